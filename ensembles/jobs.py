"""A run as a Dask task: it reports progress, hears of cancellation, and saves itself on SIGTERM."""

import contextlib
import os
import signal
import threading
import time
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.layout import is_catalog
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import Row
from tgpe.ensembles.loop import Stopped, Supervision
from tgpe.ensembles.study import Task
from tgpe.ensembles.worker import checkpoints_of, execute, failure

_SECONDS_TO_SAVE = 25
_UNSAVED: set["Job"] = set()


class Job(Supervision):
    """The task travels as bytes: Dask would close a worker that fails to unpickle a message."""

    def __init__(self, task: Task, url: str, topic: str, checkpoint_interval: float) -> None:
        self._run_id, self._pickled = task.run_id, cloudpickle.dumps(task)
        self._url, self._topic, self.checkpoint_interval = url, topic, checkpoint_interval

    def __call__(self) -> Row:
        task, storage = cloudpickle.loads(self._pickled), Storage(self._url)
        if not is_catalog(storage):
            raise CatalogError(
                f"A worker cannot see the catalog {self._url}. Put it where all workers can."
            )
        self.checkpoints = checkpoints_of(task, storage)
        _UNSAVED.add(self)
        try:
            with contextlib.suppress(Stopped):
                self.heartbeat(0)
                return execute(task, self._url, self)
        finally:
            _UNSAVED.discard(self)
        if self.ending.is_set():  # die with the worker, and Dask gives the run to another
            time.sleep(10 * _SECONDS_TO_SAVE)
        return failure(task, "It was stopped.")

    def heartbeat(self, evaluations: int) -> bool:
        worker = get_worker()
        state = worker.state.tasks.get(worker.get_current_task())
        if state is None or state.state == "cancelled":  # Dask cannot interrupt a thread
            return False
        worker.log_event(self._topic, (self._run_id, evaluations))
        return True


class SaveOnTermination(WorkerPlugin):
    """Holds a SIGTERM back until the running jobs have written a checkpoint."""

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
