"""Hearing of Dask's results without waiting for them."""

import asyncio
from collections.abc import Callable
from typing import Any


def deliver_when_done(client: Any, future: Any, deliver: Callable[[tuple[Any, Any]], None]) -> None:
    """`deliver` gets the future with its result, or its exception.

    It runs on the client's loop, because fetching a result from a worker that has just died waits
    for a new worker, which only the caller's tending of the cluster would bring.
    """

    async def fetch() -> None:
        try:
            result = await client.gather(future, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            result = error
        deliver((future, result))

    client.loop.add_callback(fetch)
