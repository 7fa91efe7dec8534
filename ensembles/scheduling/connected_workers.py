"""The workers that a client has now, each checked once for its version."""

import asyncio
from concurrent.futures import Future
from typing import Any

from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan
from tgpe.ensembles.scheduling.versions import check_scheduler, checked_workers

LOST_SCHEDULER = (
    "The scheduler was lost, or it cancelled the runs. Finished runs and checkpoints are kept, "
    "and the same command carries on."
)
_SECONDS_TO_ANSWER = 120


class ConnectedWorkers:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._workers: dict[str, dict[str, Any]] = {}
        self._checked: set[str] = set()
        self._checking: Future[None] | None = None
        self.slots = 0

    def check_all(self, plan: Plan) -> None:
        """Before the first run. Workers may be yet to come, or have no memory limit."""
        check_scheduler(self._client)
        self.update()
        if self._checking:
            self._checking.result()
        limits = [worker["memory_limit"] for worker in self._workers.values()]
        if limits and all(limits):
            plan.require_memory(max(limits), "the largest worker")

    def update(self) -> dict[str, str]:
        """The names of the workers that have passed the check, by address."""
        self._list()
        if self._checking and self._checking.done():
            self._checking.result()
            self._checking = None
        names = {address: str(worker["name"]) for address, worker in self._workers.items()}
        new = {address: name for address, name in names.items() if address not in self._checked}
        if new and not self._checking:  # in the background: a new worker imports for seconds
            loop = self._client.loop.asyncio_loop
            self._checking = asyncio.run_coroutine_threadsafe(self._check(new), loop)
        return {address: name for address, name in names.items() if address not in new}

    def holding(self, memory: float) -> list[str]:
        self._list()
        return [a for a, worker in self._workers.items() if (worker["memory_limit"] or 0) >= memory]

    def _list(self) -> None:
        try:
            scheduler = self._client.scheduler
            self._workers = self._client.sync(scheduler.identity, n_workers=-1)["workers"]
        except (OSError, RuntimeError, AttributeError):  # the last when the client has closed
            raise StudyError(LOST_SCHEDULER) from None
        self.slots = sum(worker["nthreads"] for worker in self._workers.values())

    async def _check(self, names: dict[str, str]) -> None:
        try:
            answered = checked_workers(self._client, names)
            self._checked.update(await asyncio.wait_for(answered, _SECONDS_TO_ANSWER))
        except OSError:  # the next round asks again
            return
