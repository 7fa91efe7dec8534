"""The jobs of a detached study. Those of the workers pass from one driver to the next."""

import contextlib
from collections.abc import Callable, Iterator

from distributed import Client

from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.clusters.queues.jobs import QueueJobs, Submitted
from tgpe.ensembles.clusters.queues.ledger import Ledger
from tgpe.ensembles.clusters.queues.scripts import driver_script, walltime_of
from tgpe.ensembles.planning.plan import Plan

_DRIVER_JOB = "tgpe.ensembles.detached.driver_job"


class RelayJobs(QueueJobs):
    """`each_round` may raise, to end this driver's turn."""

    is_detached = True
    each_round: Callable[[], None]

    def __init__(self, plan: Plan, file: ClusterFile, threads: int | None, ledger: Ledger) -> None:
        super().__init__(plan, file, threads)
        self.ledger, self._folder, self._address = ledger, ledger.folder, ledger.address_file
        self._driver = self.options.of_driver()
        self._scheduler_options = self._driver.scheduler_options
        self.notes += self._driver.notes if "walltime" in file.options.get("driver", ()) else []
        # A local job of HTCondor has no walltime, and so needs no successor.
        self.driver_walltime = None if file.kind == "htcondor" else walltime_of(self._driver)
        self._ever_accepted = True  # the queue took the driver, so a refusal may pass
        self.has_only_queued = True

    def driver_script(self, turn: int, after: str | None) -> str:
        return driver_script(self._driver, ["-m", _DRIVER_JOB, str(self._folder), str(turn)], after)

    def preview(self) -> str:
        workers = super().preview().rstrip()
        return f"# The driver\n{self.driver_script(1, None).rstrip()}\n\n# The workers\n{workers}"

    def submit_driver(self, turn: int, after: str | None = None) -> str:
        job_id = self._queue.submit(self.driver_script(turn, after))
        self.ledger.write(f"driver-{turn}", {"id": job_id})
        return job_id

    @contextlib.contextmanager
    def _keeping_jobs(self, address: str) -> Iterator[None]:
        # One that began between two drivers may have left for want of one, and is no dud.
        for name, job in self.ledger.read("workers").items():
            self._jobs[name] = Submitted(job["id"], job["ends_at"], has_worked=True)
        self.ledger.announce(address)
        try:
            yield
        finally:
            self.ledger.announce("")  # the workers save, and wait for the next address

    def _jobs_changed(self) -> None:
        jobs = {name: {"id": job.id, "ends_at": job.ends_at} for name, job in self._jobs.items()}
        self.ledger.write("workers", jobs)

    def _manage(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        self.has_only_queued &= not (workers or self._duds)
        self.each_round()
        super()._manage(client, workers, runs_left)
