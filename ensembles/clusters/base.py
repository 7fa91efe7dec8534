"""What the driver needs of any cluster."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from tgpe.catalog.bookkeeping.running import Job
from tgpe.common.waiting import Reason, Waiting
from tgpe.ensembles.planning.cost import Cost
from tgpe.ensembles.planning.plan import Plan
from tgpe.ensembles.planning.study import PlannedRun

if TYPE_CHECKING:
    from distributed import Client


class Cluster(ABC):
    """`threads` is what the user asked for each large run, or None for the idle cores."""

    description: str  # completes "computing 200 on …"
    is_detached = False

    def __init__(self, plan: Plan, threads: int | None) -> None:
        self.plan, self.threads = plan, threads
        self.notes: list[str] = []  # for the user to hear before anything starts
        self.waiting = Waiting()

    @abstractmethod
    def connected(self) -> AbstractContextManager["Client"]:
        """Leaving it releases whatever it started."""

    def preview(self) -> str:
        """What would be submitted."""
        return ""

    def tend(self, client: "Client", workers: dict[str, str], runs_left: int) -> None:
        """Called every second or so, with each fit worker's name by its address."""
        self._manage(client, workers, runs_left)
        self.waiting.update(self._why_no_worker, has_workers=bool(workers))

    def _manage(self, client: "Client", workers: dict[str, str], runs_left: int) -> None:  # noqa: B027
        """Start and release workers. Raises StudyError if none will ever come."""

    @abstractmethod
    def _why_no_worker(self) -> Reason: ...

    def jobs(self) -> list[Job]:
        """As they were last seen. Another thread calls it."""
        return []

    def queued_runs(self) -> list[PlannedRun]:
        """The missing runs, in the order in which they are handed out."""
        return self.plan.missing

    def admits(self, cost: Cost, handed_out: Collection[Cost]) -> bool:
        """Whether another run may join these. Workers mind their own memory in any case."""
        return True

    def idle_cores(self, handed_out: int) -> int | None:
        """Threads for each large run, where the driver knows better than the run's worker."""
        return None


def open_door(how: str) -> str:
    return (
        f"warning: {how} turns TLS off. Anyone who can reach the scheduler or a worker, such as "
        "another user of the cluster, can then run code as you."
    )


def silenced() -> AbstractContextManager[object]:
    """Dask logs each lost connection with a traceback, and the driver deals with those."""
    from distributed.utils import silence_logging_cmgr

    return silence_logging_cmgr(logging.CRITICAL)
