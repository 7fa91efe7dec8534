"""Workers from a batch queue: as many jobs as the work left can use, replaced when they end.

dask-jobqueue writes and submits the jobs. Its `adapt` is not used, because that never replaces
a job that ends before it connects, and never gives up.
"""

import contextlib
import inspect
import logging
import math
import re
import shlex
import time
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
from dask_jobqueue.core import JobQueueCluster
from distributed import Client

from tgpe.common.local_workers import quiet_settings
from tgpe.common.wording import count, one_line
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.clusters.guardian import Guardian
from tgpe.ensembles.clusters.queue_options import QueueOptions
from tgpe.ensembles.clusters.queue_status import queued_jobs
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan

_SECONDS_BETWEEN_ROUNDS = (2.0, 30.0)  # they grow while nothing changes, to spare the queue
_SECONDS_WITHOUT_WORKERS = 120  # a nanny restarts a worker in much less
_ROUNDS_OF_DUDS = 3


@dataclass
class _Submitted:
    job: Any
    had_workers_at: float | None = None


class QueueJobs(Cluster):
    def __init__(self, plan: Plan, file: ClusterFile, threads: int | None) -> None:
        super().__init__(plan, threads)
        self._file, self._options = file, QueueOptions(file, plan, threads)
        self.description = f"up to {count(self._wanted(plan.task_count), f'{file.kind} job')}"
        self._jobs: dict[str, _Submitted] = {}
        self._duds = 0  # jobs in a row that brought no worker
        self._last_dud = StudyError()
        self._ever_accepted = False
        self._seen: tuple[set[str], int] = (set(), 0)
        self._pause, self._due = _SECONDS_BETWEEN_ROUNDS[0], 0.0
        self.preview()  # it finds what dask-jobqueue objects to

    def preview(self) -> str:
        job_class, arguments = self._options.cluster_class.job_cls, self._options.arguments
        of_cluster = inspect.signature(JobQueueCluster).parameters.keys()
        of_both = {"interface", "protocol", "config_name"}
        arguments = {k: v for k, v in arguments.items() if k not in of_cluster - of_both}
        logs = self._options.log_directory
        made = [folder for folder in (logs, *logs.parents) if not folder.exists()]
        try:
            with self._blaming_the_file():
                return job_class("tcp://SCHEDULER:PORT", name="NAME", **arguments).job_script()
        finally:
            for folder in filter(lambda folder: folder.exists(), made):
                folder.rmdir()

    @contextlib.contextmanager
    def _blaming_the_file(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._file.error(f"dask-jobqueue refuses it: {one_line(error)}.") from None

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        arguments = {"silence_logs": logging.CRITICAL} | self._options.arguments
        with dask.config.set(quiet_settings()), contextlib.ExitStack() as stack:
            with self._blaming_the_file():
                self._dask = stack.enter_context(self._options.cluster_class(**arguments))
            self._guardian = stack.enter_context(contextlib.closing(Guardian()))
            yield stack.enter_context(Client(self._dask, set_as_default=False))

    def _wanted(self, runs_left: int) -> int:
        return min(self._file.maximum_jobs, math.ceil(runs_left / self._options.runs_per_job))

    def tend(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        now, wanted = time.monotonic(), self._wanted(runs_left)
        job_of = {address: re.sub(r"-\d+$", "", name) for address, name in workers.items()}
        working = self._jobs.keys() & job_of.values()
        for name in working:
            if self._jobs[name].had_workers_at is None:
                self._duds = 0
            self._jobs[name].had_workers_at = now
        if (working, wanted) != self._seen:
            self._seen, self._pause, self._due = (working, wanted), _SECONDS_BETWEEN_ROUNDS[0], 0
        if now < self._due:
            return
        self._forget_ended(self._jobs.keys() - working)
        if self._duds >= _ROUNDS_OF_DUDS * wanted and not working:
            raise self._last_dud
        if len(self._jobs) > wanted:
            busy = {job_of.get(address) for address, keys in client.processing().items() if keys}
            spare = sorted(
                (name for name in self._jobs if name not in busy), key=working.__contains__
            )
            for name in spare[: len(self._jobs) - wanted]:
                self._cancel(name)
        while len(self._jobs) < wanted and self._submit():
            pass
        self._due = time.monotonic() + self._pause
        self._pause = min(1.2 * self._pause, _SECONDS_BETWEEN_ROUNDS[1])

    def _forget_ended(self, without_workers: set[str]) -> None:
        queued = queued_jobs(self._file.kind) if without_workers else None
        for name in without_workers:
            job_id, since = self._jobs[name].job.job_id, self._jobs[name].had_workers_at
            has_ended = queued is not None and job_id not in queued
            if queued and (reason := queued.get(job_id)):
                self._duds += _ROUNDS_OF_DUDS  # another would fare no better
                self._last_dud = self._file.error(f"Job {job_id} can never start: {reason}.")
            elif since is None and has_ended:
                self._duds += 1
                self._last_dud = self._ended_without_worker(job_id)
            elif not has_ended and not (
                since and time.monotonic() - since > _SECONDS_WITHOUT_WORKERS
            ):
                continue
            self._cancel(name)

    def _ended_without_worker(self, job_id: str) -> StudyError:
        error = self._file.error(
            f"Its jobs end without bringing a worker; the last was {job_id}. See that they can "
            f"import tgpe and reach this machine. Their logs are in {self._options.log_directory}."
        )
        own = re.compile(rf"(?<![\da-f]){re.escape(job_id)}(?![\da-f])")
        for path in sorted(self._options.log_directory.glob("*"), key=str):
            if own.search(path.name) and path.is_file():
                lines = path.read_text(errors="replace").splitlines()[-20:]
                error.add_note("\n".join([f"The end of {path}:", *lines] if lines else []))
        return error

    def _submit(self) -> bool:
        name = f"tgpe_{uuid.uuid4().hex[:8]}"  # its workers add -0, -1, …
        spec, scheduler = self._dask.new_spec, self._dask.scheduler
        address = scheduler.contact_address or scheduler.address

        async def submitted() -> Any:
            return await spec["cls"](address, name=name, **spec["options"])

        try:
            self._jobs[name] = _Submitted(self._dask.sync(submitted))
        except (OSError, RuntimeError, ValueError) as error:
            cause = one_line(str(error).rpartition("stderr:")[2]) or one_line(error)
            if isinstance(error, FileNotFoundError):
                cause = f"there is no command {error.filename} here. Run tgpe on a login node"
            self._last_dud = self._file.error(f"Cannot submit a job: {cause}.")
            if not self._ever_accepted:
                raise self._last_dud from None
            warnings.warn(f"{self._last_dud} It will be tried again.", stacklevel=1)
            return False
        self._ever_accepted = True
        self._entrust()
        return True

    def _cancel(self, name: str) -> None:
        self._dask.sync(self._jobs.pop(name).job.close)
        self._entrust()

    def _entrust(self) -> None:
        jobs = [submitted.job for submitted in self._jobs.values()]
        self._guardian.entrust([[*shlex.split(job.cancel_command), job.job_id] for job in jobs])
