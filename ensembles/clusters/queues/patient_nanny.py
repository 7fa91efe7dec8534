"""A preload for Dask's nannies, which on SIGTERM would kill a saving worker after 8 s."""

import contextlib
import os
import signal
import sys
from typing import Any

_NANNIES: list[Any] = []


def dask_setup(nanny: Any) -> None:
    _NANNIES.append(nanny)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: nanny.loop.asyncio_loop.call_soon_threadsafe(_pass_on))


def _pass_on() -> None:
    if not any(nanny.worker_address for nanny in _NANNIES):  # no run has begun
        sys.exit()
    for nanny in _NANNIES:
        nanny.close_gracefully()  # it closes when its worker has ended
        with contextlib.suppress(ProcessLookupError, TypeError):  # or has no process just now
            os.kill(nanny.pid, signal.SIGTERM)
