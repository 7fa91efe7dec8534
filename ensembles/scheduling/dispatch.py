"""Feeding runs to a Dask client, a window at a time."""

import asyncio
import contextlib
import queue
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker

from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.storage import Storage
from tgpe.common.dask_futures import deliver_when_done
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.cost import Cost
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.scheduling.connected_workers import LOST_SCHEDULER, ConnectedWorkers
from tgpe.ensembles.scheduling.execute import checkpoints_of
from tgpe.ensembles.scheduling.outcome import Blocked, Outcome
from tgpe.ensembles.scheduling.progress import Progress
from tgpe.ensembles.scheduling.run_task import DRIVEN_HERE, Orders, RunTask, SaveOnTermination
from tgpe.ensembles.scheduling.versions import release
from tgpe.ensembles.scheduling.worker_resources import TooLargeError

# Enough to keep the workers busy, and few enough that the scheduler stays small.
_WINDOW = 1000
_KILLER = (
    "It killed each worker that tried it: it ran out of memory, crashed, or ended its process."
)
_SECONDS_BETWEEN_ROUNDS = 1.0


_Ended = tuple[int, PlannedRun, Outcome | BaseException]


class Dispatch:
    def __init__(
        self,
        client: Client,
        cluster: Cluster,
        storage: Storage,
        progress: Progress,
        checkpoint_interval: float,
    ) -> None:
        self._client, self._cluster = client, cluster
        self._storage, self._progress = storage, progress
        topic = f"tgpe-{uuid.uuid4().hex}"
        self._orders = Orders(storage.url, topic, checkpoint_interval, cluster.threads, release())
        self._waiting: deque[tuple[int, PlannedRun]] = deque()
        self._children: dict[str, list[tuple[int, PlannedRun]]] = defaultdict(list)  # by parent
        self._ranks: dict[int, float] = {}  # of those that go before their place
        planned = {run.run_id for run in cluster.plan.missing}
        for place, run in enumerate(cluster.queued_runs()):
            awaited = run.awaited_id
            (self._children[awaited] if awaited in planned else self._waiting).append((place, run))
        self._handed_out: dict[int, Cost] = {}  # by the run's place in the queue
        self._futures: dict[int, Future] = {}
        self._ended: queue.SimpleQueue[_Ended] = queue.SimpleQueue()
        self._saves_at_last_loss: dict[str, int] = {}
        self._idle_cores: int | None = None
        self._workers = ConnectedWorkers(client)

    def outcomes(self) -> Generator[Outcome | Blocked, None, None]:
        """Yield each run's as it ends. Closing the generator stops the rest."""
        client, topic, tended = self._client, self._orders.topic, 0.0
        self._workers.check_all(self._cluster.plan)
        client.subscribe_topic(topic, lambda event: self._progress.advanced(*event[1]))
        client.register_plugin(SaveOnTermination())
        DRIVEN_HERE[topic] = {run.run_id: run for run in self._cluster.plan.missing}
        try:
            while runs_left := len(self._waiting) + len(self._handed_out):
                if time.monotonic() - tended > _SECONDS_BETWEEN_ROUNDS:
                    self._cluster.tend(client, self._workers.update(), runs_left)
                    tended = time.monotonic()
                self._hand_out()
                try:
                    place, run, ended = self._ended.get(timeout=_SECONDS_BETWEEN_ROUNDS)
                except queue.Empty:
                    continue
                self._futures.pop(place).release()  # or Dask would recompute it if its worker died
                outcome = (
                    self._retry(place, run, ended) if isinstance(ended, BaseException) else ended
                )
                if outcome:
                    del self._handed_out[place]
                    self._progress.finished(run, failed=isinstance(outcome, Failure))
                    yield outcome
                    if isinstance(outcome, Failure):
                        yield from self._block_children(run)
                    else:
                        self._release_children(place, run)
        finally:
            del DRIVEN_HERE[topic]
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.cancel(list(self._futures.values()))
                    client.unsubscribe_topic(topic)

    def _release_children(self, place: int, parent: PlannedRun) -> None:
        """They go before the runs that were queued after their parent."""
        rank = self._ranks.pop(place, place)
        children = self._children.pop(parent.run_id, [])
        self._ranks |= {own_place: rank for own_place, _ in children}
        self._waiting.extendleft(reversed(children))

    def _block_children(self, parent: PlannedRun) -> Iterator[Blocked]:
        for _, child in self._children.pop(parent.run_id, []):
            self._progress.blocked(child)
            yield Blocked(child.run_id)
            yield from self._block_children(child)

    def _hand_out(self) -> None:
        batch, window = [], _WINDOW + 2 * self._workers.slots
        while self._waiting and len(self._handed_out) < window:
            place, run = self._waiting[0]
            cost = self._cluster.plan.costs[run.experiment]
            if not self._cluster.admits(cost, self._handed_out.values()):
                break
            self._handed_out[place] = cost
            batch.append(self._waiting.popleft())
        if (cores := self._cluster.idle_cores(len(self._handed_out))) != self._idle_cores:
            self._client.set_metadata([self._orders.topic], cores)
            self._idle_cores = cores
        for place, run in batch:
            self._submit(place, run)

    def _submit(self, place: int, run: PlannedRun, workers: list[str] | None = None) -> None:
        if self._client.status != "running":
            raise StudyError(LOST_SCHEDULER)
        self._progress.submitted(run)
        self._futures[place] = future = self._client.submit(
            RunTask(run, self._handed_out[place], self._orders),
            key=f"{run.experiment.name}-{uuid.uuid4().hex}",
            priority=-self._ranks.get(place, place),
            workers=workers,
            allow_other_workers=workers is not None,
        )
        deliver_when_done(self._client, future, lambda done: self._ended.put((place, run, done[1])))

    def _retry(self, place: int, run: PlannedRun, error: BaseException) -> Failure | None:
        """Submit the run again, or return its failure."""
        if isinstance(error, CatalogError | StudyError):
            raise error
        if isinstance(error, CancelledError | asyncio.CancelledError):
            raise StudyError(LOST_SCHEDULER)
        workers = None
        if isinstance(error, TooLargeError):
            if not (workers := self._workers.holding(self._handed_out[place].memory)):
                return Failure(run.heading(), str(error))
        elif not isinstance(error, KilledWorker):
            return Failure(run.heading(), f"{type(error).__name__}: {error}")
        elif not self._deserves_another_try(run):
            return Failure(run.heading(), _KILLER)
        self._submit(place, run, workers)
        return None

    def _deserves_another_try(self, run: PlannedRun) -> bool:
        """Dask gives a task up after four lost workers, even if it only waited on them. A walltime
        is not the run's fault, so it is set aside only if it loses four more and saves nothing."""
        if run.run_id not in self._progress.running():
            return True
        saves = checkpoints_of(run, self._storage).count()
        before = self._saves_at_last_loss.get(run.run_id)
        self._saves_at_last_loss[run.run_id] = saves
        return saves != before
