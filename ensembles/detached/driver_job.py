"""What the driver's job runs: `python -m … FOLDER TURN`.

It submits its successor first, to start when it has ended. So the study also outlives a driver
that is killed without warning.
"""

import contextlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from importlib import metadata

from tgpe.catalog.bookkeeping.detached import Detached, read_detached
from tgpe.catalog.bookkeeping.failures import read_failures
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.own_files import CHECKPOINTS, id_in
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import count, in_time
from tgpe.ensembles.clusters.queues.commands import QueueError
from tgpe.ensembles.clusters.queues.ledger import Ledger
from tgpe.ensembles.clusters.queues.signals import listen_for_the_end
from tgpe.ensembles.clusters.queues.walltime import job_start, time_to_save
from tgpe.ensembles.detached.relay_jobs import RelayJobs
from tgpe.ensembles.detached.submission import Frozen
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan, make_plan
from tgpe.ensembles.scheduling.driver import Driver
from tgpe.ensembles.scheduling.execute import checkpoints_of

_BARREN_TURNS = 3
_SECONDS_IN_THE_QUEUE = 7 * 86400  # that it may wait for workers
_SECONDS_BETWEEN_LOOKS = 10
_OWN_ID = {"slurm": "SLURM_JOB_ID", "pbs": "PBS_JOBID", "sge": "JOB_ID", "lsf": "LSB_JOBID"}


class _HandOver(Exception):
    """This driver's turn is over."""


class _Stop(Exception):
    """The user has ended the study."""


class Turn:
    """One driver's time."""

    def __init__(self, ledger: Ledger, number: int, is_told: Callable[[], bool]) -> None:
        self._ledger, self._number, self._is_told = ledger, number, is_told
        self._site, self._queue = ledger.read("site"), ledger.queue
        self._storage = Storage(self._site["catalog"])
        self._own_id = os.environ.get(_OWN_ID.get(self._queue.kind, ""))
        self._successor: str | None = None
        self._refusal: QueueError | None = None
        self._looked_at = time.monotonic()
        self._pace = ledger.read("pace") or {"barren": 0, "mark": None, "at": time.time()}

    def take(self) -> int:
        try:
            end, status = self._drive(), 0
        except _HandOver:
            _say(f"Handing over to job {self._successor}.")
            return 0
        except _Stop:
            end, status = "", 0
        except (StudyError, CatalogError) as error:
            end, status = "\n".join([f"It gave up. {error}", *getattr(error, "__notes__", ())]), 2
        _say(end or "It was stopped.")
        with contextlib.suppress(_Stop, CatalogError):
            if end:
                self._note().finish(self._storage, end.strip())
        self._ledger.close(self._queue, [*filter(None, [self._successor])])
        return status

    def _drive(self) -> str:
        if (release := metadata.version("tgpe")) != self._site["release"]:
            raise StudyError(f"tgpe has changed to {release}. Run the same command again.")
        frozen: Frozen = pickle.loads(self._ledger.studies_file.read_bytes())
        self._jobs = RelayJobs(Plan([], 0, [], {}), frozen.file, frozen.threads, self._ledger)
        walltime = self._jobs.driver_walltime
        self._deadline = time_to_save(walltime)
        self._ledger.write(
            f"began-{self._number}", {"ends_at": walltime and job_start() + walltime}
        )
        self._count_turn(1)  # until it has shown progress, as it may yet be killed
        if self._pace["barren"] <= _BARREN_TURNS + 1:
            self._submit_successor()
        try:
            return self._compute(frozen)
        except CatalogError as error:  # a full disk or an outage may pass
            if not self._successor:
                raise
            _say(f"{error} The next driver will try again.")
            until = min(self._deadline, time.time() + frozen.file.patience)
            while time.time() < until and not self._is_told():
                time.sleep(1)
            raise _HandOver from None

    def _compute(self, frozen: Frozen) -> str:
        self._note()
        whole = make_plan(frozen.studies, self._storage)
        failed = {row["run_id"] for row in read_failures(self._storage)}
        failed &= {run.run_id for run in whole.missing}
        plan = whole.without(failed)
        self._require_progress(plan)
        self._jobs = jobs = RelayJobs(plan, frozen.file, frozen.threads, self._ledger)
        jobs.each_round = self._each_round
        _say(f"Driver {self._number}: {len(plan.missing):,} of {count(plan.total, 'run')} to do.")
        try:
            driver = Driver(frozen.studies, jobs, self._storage, [], frozen.checkpoint_interval)
            summary = driver.compute()
        except _HandOver:
            self._count_turn(-jobs.has_only_queued)
            if not (self._successor or self._submit_successor()):
                why = self._refusal or "this queue starts none"
                raise StudyError(f"Its driver had to end, and has no successor: {why}.") from None
            raise
        for message in summary.messages():
            _say("\n".join(filter(None, message)))
        if lacking := len(failed) + len(summary.failures) + summary.blocked:
            return f"It has finished, but for {count(lacking, 'run')} that failed or were blocked."
        return "It has finished."

    def _require_progress(self, plan: Plan) -> None:
        """Progress is a run that has ended, or a checkpoint."""
        begun = {id_in(path) for path in self._storage.paths(CHECKPOINTS)}
        under_way = (run for run in plan.missing if run.run_id in begun)
        mark = [len(plan.missing), sum(checkpoints_of(x, self._storage).count() for x in under_way)]
        if mark != self._pace["mark"]:
            self._pace = {"barren": 1, "mark": mark, "at": time.time()}
            self._ledger.write("pace", self._pace)
        elif self._pace["barren"] > _BARREN_TURNS:
            raise StudyError(
                f"{_BARREN_TURNS} drivers in a row saw no run end and no checkpoint. Give the jobs "
                f"a longer walltime or more memory, and see their logs in {self._site['logs']}."
            )

    def _count_turn(self, step: int) -> None:
        self._pace["barren"] += step
        self._ledger.write("pace", self._pace)

    def _submit_successor(self) -> bool:
        if self._own_id:
            try:
                self._successor = self._jobs.submit_driver(self._number + 1, self._own_id)
            except QueueError as error:
                self._refusal = error
        return bool(self._successor)

    def _note(self) -> Detached:
        for note in read_detached(self._storage):
            if note.key == self._site["key"] and not note.end:
                return note
        raise _Stop

    def _each_round(self) -> None:
        is_over = self._is_told() or time.time() > self._deadline
        if is_over or time.monotonic() - self._looked_at > _SECONDS_BETWEEN_LOOKS:
            self._looked_at = time.monotonic()
            self._note()
            if not self._successor and self._refusal and self._refusal.may_pass:
                self._submit_successor()
        waited = time.time() - self._pace["at"]
        if (
            waited > _SECONDS_IN_THE_QUEUE
            and self._jobs.has_only_queued
            and self._jobs.waiting.reason
        ):
            reason = self._jobs.waiting.reason.text
            raise StudyError(f"It has made no progress for {in_time(waited)}. {reason}")
        if is_over:
            raise _HandOver


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _forget_own_job() -> None:
    """Jobs inherit the environment in which they are submitted."""
    kept = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
    for name in [*os.environ]:
        if name == "TMPDIR" or (name.startswith("SLURM_") and not name.startswith(kept)):
            del os.environ[name]


def main(folder: str, number: str) -> int:
    is_told, ledger = listen_for_the_end(), Ledger(folder)
    if not (ledger.is_own() and ledger.claim(int(number))):
        _say(f"Nothing to do: the study has ended, or this node cannot see {folder}.")
        return 0
    os.chdir(ledger.read("site")["folder"])  # PBS starts a job in the home folder
    turn = Turn(ledger, int(number), is_told)
    _forget_own_job()
    return turn.take()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
