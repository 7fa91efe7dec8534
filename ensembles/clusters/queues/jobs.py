"""Workers from a batch queue: as many jobs as the work left can use, replaced when they end.

dask-jobqueue's `adapt` is not used, because that never replaces a job that ends before it
connects, and never gives up.
"""

import contextlib
import logging
import math
import re
import shutil
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster

from tgpe.catalog.bookkeeping.running import Job
from tgpe.common.local_workers import (
    NO_PAGES,
    needless_tracebacks_silenced,
    run_settings,
    unless_configured,
)
from tgpe.common.waiting import Lasting, Reason
from tgpe.common.wording import count, one_line
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.clusters.queues.commands import QueueError
from tgpe.ensembles.clusters.queues.guardian import Guardian
from tgpe.ensembles.clusters.queues.keys import write_keys
from tgpe.ensembles.clusters.queues.listings import Listed
from tgpe.ensembles.clusters.queues.logs import end_of_log
from tgpe.ensembles.clusters.queues.options import QueueOptions
from tgpe.ensembles.clusters.queues.scripts import walltime_of, worker_script
from tgpe.ensembles.planning.plan import Plan

_SECONDS_BETWEEN_ROUNDS = (2.0, 30.0)  # they grow while nothing changes, to spare the queue
_SECONDS_WITHOUT_WORKERS = 900  # a nanny restarts a worker in much less
_SECONDS_OF_NEWS = 120
_ROUNDS_OF_DUDS = 3
_MOST_REASONS = 3


@dataclass
class Submitted:
    id: str
    ends_at: float | None = None
    has_worked: bool = False
    listed: Listed | None = None  # None until the queue has shown it
    unlisted_rounds: int = 0
    idle_since: float | None = None  # while it runs without a worker

    def shown(self) -> Job:
        state, reason, *_ = self.listed or Listed("waiting")
        return Job(self.id, "workers", state, reason, self.ends_at and self.ends_at - time.time())


class QueueJobs(Cluster):
    def __init__(self, plan: Plan, file: ClusterFile, threads: int | None) -> None:
        super().__init__(plan, threads)
        self.options = QueueOptions(file, plan, threads)
        self.notes += self.options.notes
        self._file, self._queue = file, self.options.queue
        self._scheduler_options = self.options.scheduler_options
        self._walltime = walltime_of(self.options)
        self.description = f"up to {count(self._wanted(plan.task_count), f'{file.kind} job')}"
        self._folder = self.options.shared_directory / f".tgpe-{uuid.uuid4().hex}"
        self._address: str | Path = f"{'tls' if self.options.security else 'tcp'}://SCHEDULER:PORT"
        self._jobs: dict[str, Submitted] = {}
        self._duds, self._last_dud = 0, Reason("")  # jobs in a row that brought no worker
        self._last_dud_at = 0.0
        self._refusal: QueueError | None = None
        self._silence: QueueError | None = None
        self._ever_accepted = False
        self._is_hopeless = Lasting(file.patience)
        self._seen: tuple[set[str], int] = (set(), 0)
        self._pause, self._due = _SECONDS_BETWEEN_ROUNDS[0], 0.0

    def preview(self) -> str:
        return worker_script(self.options, "NAME", self._folder, self._address)

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        security, given = self.options.security, self._scheduler_options
        options: dict[str, Any] = {"protocol": self.options.arguments.get("protocol")}
        options |= {"dashboard": "dashboard_address" in given, "dashboard_address": "127.0.0.1:0"}
        if "host" not in given:
            options["interface"] = self.options.arguments["interface"]
        options |= given | ({"security": security, "protocol": "tls://"} if security else {})
        pages = {} if options["dashboard"] else unless_configured(NO_PAGES)
        quiet = self.options.arguments.get("silence_logs", logging.CRITICAL)
        with dask.config.set(run_settings() | pages), contextlib.ExitStack() as stack:
            stack.enter_context(needless_tracebacks_silenced())
            try:
                scheduler = {"cls": Scheduler, "options": options}
                cluster = SpecCluster(scheduler=scheduler, security=security, silence_logs=quiet)
            except Exception as error:
                cause = one_line(error.__cause__ or error)
                raise self._file.error(
                    f"The scheduler cannot start: {cause}. Check interface and scheduler_options."
                ) from None
            stack.enter_context(cluster)
            address = cluster.scheduler.contact_address or cluster.scheduler.address
            stack.enter_context(self._keeping_jobs(address))
            yield stack.enter_context(Client(cluster, set_as_default=False))

    def make_folders(self) -> None:
        try:
            self.options.log_directory.mkdir(parents=True, exist_ok=True)
            self._folder.mkdir(0o700, parents=True)
            if self.options.security:
                write_keys(self.options.security, self._folder)
        except OSError as error:
            raise self._file.error(
                f"Cannot write {error.filename}: {error.strerror}. Name a folder that the jobs "
                "can see, as log_directory or shared_temp_directory."
            ) from None

    @contextlib.contextmanager
    def _keeping_jobs(self, address: str) -> Iterator[None]:
        """They end with the driver, however that ends."""
        self._address = address
        with contextlib.closing(Guardian()) as self._guardian:
            self._jobs_changed()
            try:
                self.make_folders()
                yield
            finally:
                shutil.rmtree(self._folder, ignore_errors=True)

    def _jobs_changed(self) -> None:
        cancel = [self._queue.cancel_command(job.id) for job in self._jobs.values()]
        self._guardian.entrust([["rm", "-r", str(self._folder)], *cancel])

    def jobs(self) -> list[Job]:
        return [job.shown() for job in [*self._jobs.values()]]

    def _wanted(self, runs_left: int) -> int:
        return min(self._file.maximum_jobs, math.ceil(runs_left / self.options.runs_per_job))

    def _manage(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        wanted = self._wanted(runs_left)
        job_of = {address: re.sub(r"-\d+$", "", name) for address, name in workers.items()}
        working = self._jobs.keys() & job_of.values()
        for job in map(self._jobs.__getitem__, working):
            self._duds *= job.has_worked
            job.has_worked, job.idle_since = True, None
        if (working, wanted) != self._seen:
            self._seen, self._pause, self._due = (working, wanted), _SECONDS_BETWEEN_ROUNDS[0], 0
        if time.monotonic() < self._due:
            return
        self._look(working)
        if reason := self._reason_to_give_up(wanted, has_workers=bool(working)):
            raise reason.on(self._file.error(reason.text))
        if len(self._jobs) > wanted:
            busy = {job_of.get(address) for address, keys in client.processing().items() if keys}
            spare = sorted(self._jobs.keys() - busy, key=working.__contains__)
            for name in spare[: len(self._jobs) - wanted]:
                self._cancel(name)
        while len(self._jobs) < wanted and self._submit():
            pass
        self._jobs_changed()
        self._due = time.monotonic() + self._pause
        growth = 2 if self._duds >= _ROUNDS_OF_DUDS * wanted else 1.2
        self._pause = min(growth * self._pause, _SECONDS_BETWEEN_ROUNDS[1])

    def _look(self, working: set[str]) -> None:
        """Learn each job's state, and forget those that will bring no more workers."""
        try:
            listing, self._silence = self._queue.listing([x.id for x in self._jobs.values()]), None
        except QueueError as error:
            self._silence = error
            return
        needs_reason = not working
        for name, job in [*self._jobs.items()]:
            if (listed := listing.get(job.id)) is None:
                job.unlisted_rounds += 1  # a listing may lag behind a submission
                if name not in working and (job.listed or job.unlisted_rounds > 1):
                    self._ended(name, "")
                continue
            if listed.state == "stuck" or (listed.state == "waiting" and needs_reason):
                listed, needs_reason = self._queue.with_reason(job.id, listed), False
            job.listed = listed
            if listed.state == "stuck":
                self._ended(name, listed.reason)
            elif listed.state == "waiting":  # perhaps once more, after it was preempted
                job.ends_at = job.idle_since = None
            else:
                if left := listed.seconds_left or (None if job.ends_at else self._walltime):
                    job.ends_at = time.time() + left
                if name not in working:
                    job.idle_since = job.idle_since or time.monotonic()
                    if time.monotonic() - job.idle_since > _SECONDS_WITHOUT_WORKERS:
                        self._ended(name, "")

    def _ended(self, name: str, reason: str) -> None:
        if not (job := self._jobs[name]).has_worked:
            logs = self.options.log_directory
            advice = f"See that they can import tgpe and reach this machine. Logs are in {logs}"
            text = f"Its jobs end without bringing a worker. {reason or advice}."
            self._duds, self._last_dud = self._duds + 1, Reason(text, end_of_log(logs, job.id))
            self._last_dud_at = time.monotonic()
        self._cancel(name)

    def _reason_to_give_up(self, wanted: int, *, has_workers: bool) -> Reason | None:
        seen = [job.listed for job in self._jobs.values() if job.listed]
        final, reason = [listed for listed in seen if listed.is_final], None
        if self._duds >= _ROUNDS_OF_DUDS * wanted:
            reason = self._last_dud
        elif final and all(
            one.state == "waiting" and (one.is_final or not one.reason) for one in seen
        ):
            reason = Reason(f"Its jobs can never start: {final[0].reason}.")
        elif self._refusal and not (self._refusal.may_pass or self._jobs):
            reason = Reason(f"Cannot submit a job: {self._refusal}.")
        return reason if self._is_hopeless(reason and not has_workers) else None

    def _why_no_worker(self) -> Reason:
        if self._silence:
            return Reason(f"The queue does not answer: {self._silence}.")
        if self._duds and time.monotonic() - self._last_dud_at < _SECONDS_OF_NEWS:
            return self._last_dud
        if self._refusal and not self._jobs:
            return Reason(f"Cannot submit a job: {self._refusal}. It is tried again.")
        for job in self._jobs.values():
            if job.listed and job.listed.state == "running":
                log = end_of_log(self.options.log_directory, job.id)
                return Reason(f"Job {job.id} runs, but its workers have not connected.", log)
        reasons = Counter(
            job.reason.partition(", expected")[0] for job in self.jobs() if job.reason
        )
        why = "; ".join(reason for reason, _ in reasons.most_common(_MOST_REASONS))
        jobs = count(len(self._jobs), "job")
        return Reason(f"The queue has not started {jobs}: {why or 'it gives no reason'}.")

    def _submit(self) -> bool:
        name = f"tgpe_{uuid.uuid4().hex[:8]}"  # its workers add -0, -1, …
        script = worker_script(self.options, name, self._folder, self._address)
        try:
            self._jobs[name] = Submitted(self._queue.submit(script))
        except QueueError as error:
            if not (self._ever_accepted or error.may_pass):
                raise self._file.error(f"Cannot submit a job: {error}.") from None
            self._refusal = error
            return False
        self._ever_accepted, self._refusal = True, None
        self._jobs_changed()
        return True

    def _cancel(self, name: str) -> None:
        self._queue.cancel(self._jobs.pop(name).id)
