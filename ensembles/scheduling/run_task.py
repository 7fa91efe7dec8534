"""A run as a Dask task: it reports progress, hears of cancellation, and saves itself on SIGTERM."""

import asyncio
import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
from distributed import Reschedule, WorkerPlugin, get_worker
from distributed.core import Status

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import is_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import one_line
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.cost import Cost
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute
from tgpe.ensembles.scheduling.outcome import Outcome
from tgpe.ensembles.scheduling.versions import release, require_same
from tgpe.ensembles.scheduling.worker_resources import WorkerResources

_SECONDS_TO_SAVE = 100
_SECONDS_TO_ANSWER = 10
_UNSAVED: set["RunTask"] = set()
# The runs of this process's own drivers, by topic, for workers that are its threads. Unpickling a
# class where it was made would freeze the globals that its methods see.
DRIVEN_HERE: dict[str, dict[str, PlannedRun]] = {}


class Orders(NamedTuple):
    """What all the tasks of one driver have in common."""

    url: str
    topic: str  # of their events, and the key of the driver's count of idle cores
    checkpoint_interval: float
    threads: int | None
    release: dict[str, Any]


class RunTask(Supervision):
    """The run travels as bytes: Dask would close a worker that fails to unpickle a message."""

    def __init__(self, run: PlannedRun, cost: Cost, orders: Orders) -> None:
        try:
            self._run_id, self._pickled = run.run_id, cloudpickle.dumps(run)
        except Exception as error:  # whatever the user's code refers to may object
            raise StudyError(
                f"The experiment {run.experiment.name} cannot be sent to the workers: "
                f'{one_line(error)}. Put it in a file, and name it as "file.py:Class".'
            ) from None
        self._cost, self._orders = cost, orders
        self.checkpoint_interval = orders.checkpoint_interval

    def __call__(self) -> Outcome:
        worker, orders = get_worker(), self._orders
        require_same(orders.release, release(), f"The worker {worker.name}")
        with (
            WorkerResources.of(worker).place(self._cost, orders.threads),
            contextlib.suppress(Stopped),
        ):
            # Not batched like the later ones: the driver must know who ran if the worker dies.
            _ask(worker.scheduler.log_event, topic=orders.topic, msg=(self._run_id, 0))
            self._take_threads()
            return self._execute()
        while self.ending.is_set() and not _is_closing(worker):  # or it would get the next run
            time.sleep(0.1)
        raise Reschedule

    def _execute(self) -> Outcome:
        own = DRIVEN_HERE.get(self._orders.topic, {}).get(self._run_id)
        run, storage = own or cloudpickle.loads(self._pickled), Storage(self._orders.url)
        if not is_catalog(storage):
            raise CatalogError(
                f"A worker cannot see the catalog {storage.url}. Put it where all workers can."
            )
        self.checkpoints = checkpoints_of(run, storage)
        _UNSAVED.add(self)
        try:
            return execute(run, storage.url, self)
        finally:
            _UNSAVED.discard(self)

    def resumed(self, evaluations: int) -> None:
        get_worker().log_event(self._orders.topic, (self._run_id, evaluations, True))

    def heartbeat(self, evaluations: int) -> bool:
        worker = get_worker()
        state = worker.state.tasks.get(worker.get_current_task())
        if state is None or state.state == "cancelled":  # Dask cannot interrupt a thread
            return False
        if _is_closing(worker):
            return False
        worker.log_event(self._orders.topic, (self._run_id, evaluations))
        self._take_threads()
        return True

    def _take_threads(self) -> None:
        if self._cost.is_large:
            worker, orders = get_worker(), self._orders
            self.threads = (
                orders.threads
                or _ask(worker.scheduler.get_metadata, keys=[orders.topic], default=0)
                or WorkerResources.of(worker).idle_slots()
            )


def _is_closing(worker: Any) -> bool:
    """It was told to, or its scheduler is gone."""
    return worker.status in (Status.closing, Status.closed)


def _ask(request: Callable[..., Any], **arguments: Any) -> Any:
    """The scheduler's answer, or None: a run goes on without one."""
    worker: Any = get_worker()
    with contextlib.suppress(Exception):
        answer = asyncio.run_coroutine_threadsafe(request(**arguments), worker.loop.asyncio_loop)
        return answer.result(_SECONDS_TO_ANSWER)
    return None


class SaveOnTermination(WorkerPlugin):
    """Holds a SIGTERM back until the running tasks have written a checkpoint."""

    name = "tgpe-save-on-termination"
    idempotent = True

    def setup(self, worker: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return  # the worker is a thread of someone else's process
        previous = signal.getsignal(signal.SIGTERM)

        def terminate(number: int, frame: Any) -> None:
            Supervision.ending.set()
            deadline = time.monotonic() + _SECONDS_TO_SAVE
            while _UNSAVED and time.monotonic() < deadline:
                time.sleep(0.01)
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
            os.kill(os.getpid(), number)

        signal.signal(signal.SIGTERM, terminate)
