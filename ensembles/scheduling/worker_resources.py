"""The memory and the slots of one worker, shared among the runs that Dask starts on it."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any, ClassVar

from distributed import Reschedule
from distributed.system import MEMORY_LIMIT

from tgpe.ensembles.planning.cost import USABLE_MEMORY, Capacity, Cost

_SECONDS_TO_WAIT = 5  # then Dask may find the run a worker that has come free


class TooLargeError(Exception):
    """The run does not fit this worker even alone."""


class WorkerResources:
    _BY_WORKER: ClassVar[dict[str, "WorkerResources"]] = {}

    def __init__(self, slots: int, memory: float) -> None:
        self._slots, self._memory = slots, memory
        self._capacity = Capacity(USABLE_MEMORY * memory, slots)
        self._runs: list[Cost] = []
        self._changed = threading.Condition()

    @classmethod
    def of(cls, worker: Any) -> "WorkerResources":
        memory = worker.memory_manager.memory_limit or MEMORY_LIMIT
        return cls._BY_WORKER.setdefault(worker.id, cls(worker.state.nthreads, memory))

    @contextlib.contextmanager
    def place(self, cost: Cost, threads: int | None) -> Iterator[None]:
        if cost.memory > self._memory:
            raise TooLargeError(
                f"It needs about {cost.memory / 1e9:.3g} GB of memory, and its worker has "
                f"{self._memory / 1e9:.3g} GB."
            )
        with self._changed:
            if not self._changed.wait_for(lambda: self._fits(cost, threads), _SECONDS_TO_WAIT):
                raise Reschedule
            self._runs.append(cost)
        try:
            yield
        finally:
            with self._changed:
                self._runs.remove(cost)
                self._changed.notify_all()

    def _fits(self, cost: Cost, threads: int | None) -> bool:
        return not self._runs or self._capacity.holds([cost, *self._runs], threads)

    def idle_slots(self) -> int:
        """Each large run's share of the slots that the small ones leave."""
        with self._changed:
            large = sum(cost.is_large for cost in self._runs)
            return max(1, (self._slots - (len(self._runs) - large)) // max(1, large))
