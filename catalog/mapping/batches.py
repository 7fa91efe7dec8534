"""Feeding runs to workers in batches, which grow for as long as the function proves light."""

import asyncio
import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

from tgpe.catalog.derived.joining import Additions
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.mapping.task import Application, Failure, Value, apply_to_runs
from tgpe.common.dask_futures import deliver_when_done

_SECONDS_FOR_A_BATCH = 0.5
_SECONDS_BETWEEN_ROUNDS = 1.0
_KILLER = "It killed each worker that tried it: it ran out of memory, or crashed."

Tend = Callable[[int], None]  # told how many tasks are left, so that a queue can follow


def outcomes(
    client: Client, application: Application, runs: Mapping[str, Additions | None], tend: Tend
) -> Generator[tuple[str, Value | Failure], None, None]:
    """Yield each run's as it ends. Closing the generator stops the rest."""
    waiting, suspects = deque(runs), deque[str]()
    futures: dict[Future, list[str]] = {}
    ended: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
    size, slots, tended, is_on_trial = 1, 1, 0.0, False
    try:
        while left := len(waiting) + len(suspects) + len(futures):
            if time.monotonic() - tended > _SECONDS_BETWEEN_ROUNDS:
                tend(left)
                slots, tended = max(1, sum(client.nthreads().values())), time.monotonic()
            # Dask blames all the tasks of a worker that dies, so suspects are tried alone.
            while (waiting and len(futures) < 3 * slots) or (suspects and not futures):
                count, is_on_trial = max(1, min(size, len(waiting) // (2 * slots))), not waiting
                ids = [suspects.pop()] if is_on_trial else [waiting.popleft() for _ in range(count)]
                batch = _Batch(application, {run_id: runs[run_id] for run_id in ids})
                futures[future := client.submit(batch, key=f"derive-{uuid.uuid4().hex}")] = ids
                deliver_when_done(client, future, ended.put)
            try:
                future, result = ended.get(timeout=_SECONDS_BETWEEN_ROUNDS)
            except queue.Empty:
                continue
            ids = futures.pop(future)
            future.release()  # or Dask would recompute it if its worker died
            if isinstance(result, KilledWorker) and not is_on_trial:
                suspects += ids
            elif isinstance(result, KilledWorker):
                yield ids[0], Failure(_KILLER)
            elif isinstance(result, BaseException):
                raise result
            else:
                found, seconds = result
                size = max(1, int(_SECONDS_FOR_A_BATCH * len(found) / max(seconds, 1e-3)))
                yield from zip(ids, found, strict=True)
    except (CancelledError, asyncio.CancelledError, OSError):
        raise CatalogError(
            "The scheduler was lost. What was saved is kept, and the same command carries on."
        ) from None
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError):
                client.cancel(list(futures))


class _Batch:
    """As one object, or Dask would search the arguments for tasks."""

    def __init__(self, application: Application, runs: Mapping[str, Additions | None]) -> None:
        self._application, self._runs = application, runs

    def __call__(self) -> tuple[list[Value | Failure], float]:
        return apply_to_runs(self._application, self._runs)
