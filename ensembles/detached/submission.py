"""Handing studies over to the queue."""

import dataclasses
import getpass
import random
import time
import uuid
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cloudpickle

from tgpe.catalog.bookkeeping.detached import Detached
from tgpe.catalog.bookkeeping.failures import clear_failures
from tgpe.catalog.bookkeeping.plans import plan_path
from tgpe.catalog.bookkeeping.running import read_activities
from tgpe.catalog.format import is_catalog
from tgpe.common.wording import listed, one_line
from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.clusters.queues.commands import QueueError
from tgpe.ensembles.clusters.queues.ledger import Ledger
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.scheduling.detached_studies import refusal, rivals
from tgpe.ensembles.scheduling.driver import Driver

if TYPE_CHECKING:
    from tgpe.ensembles.detached.relay_jobs import RelayJobs


class Frozen(NamedTuple):
    """All that the drivers need, as it was: the user may edit the files meanwhile."""

    studies: list[Study]
    file: ClusterFile
    threads: int | None
    checkpoint_interval: float


def detachable(driver: Driver) -> Driver:
    """The same, with the jobs of a detached study. It writes and submits nothing."""
    if not (options := getattr(driver.cluster, "options", None)):
        raise StudyError(
            "Only a study on a batch queue can detach: name its file with --cluster. On this "
            "machine use nohup, and on Kubernetes the Helm chart."
        )
    from tgpe.ensembles.detached.relay_jobs import RelayJobs

    # All its drivers share one pair of keys, since they share the workers.
    own = options.file.options | {"security": options.security or False}
    file = options.file.with_options(options.file.name, own)
    ledger = Ledger(options.shared_directory / f".tgpe-{uuid.uuid4().hex}")
    jobs = RelayJobs(driver.cluster.plan, file, driver.cluster.threads, ledger)
    notes = [*dict.fromkeys([*driver.notes, *jobs.notes])]
    return dataclasses.replace(driver, cluster=jobs, notes=notes)


def detach(driver: Driver) -> str:
    """Returns what to tell the user. `driver` comes from `detachable`."""
    jobs: RelayJobs = driver.cluster  # type: ignore[assignment]
    storage, names = driver.storage, [study.name for study in driver.studies]
    missing = {run.run_id for run in jobs.plan.missing}
    while True:
        if is_catalog(storage) and _is_under_way(driver, missing):
            return "It is detached already, so nothing was submitted. `tgpe status` shows it."
        driver.record()
        plans = [plan_path(*pair) for pair in zip(names, jobs.plan.run_ids, strict=True)]
        folder, key = str(jobs.ledger.folder), uuid.uuid4().hex
        note = Detached(key, names, plans, getpass.getuser(), folder, time.time())
        note.write(storage)
        # Of two commands at once, at least one sees the other's note.
        if not rivals(storage, missing).keys() - {key}:
            break
        note.withdraw(storage)
        time.sleep(random.uniform(0.5, 3))
    try:
        clear_failures(storage, missing)  # the drivers leave alone what fails from now on
        job_id = _submit(driver, jobs, note)
    except BaseException:
        note.withdraw(storage)
        jobs.ledger.close(jobs.options.queue, [job["id"] for job in jobs.ledger.drivers()])
        raise
    return (
        f"Submitted its driver as job {job_id}, and you can log out. `tgpe status` follows it, and "
        f"`tgpe stop` ends it. Logs are in {jobs.options.log_directory}."
    )


def _is_under_way(driver: Driver, missing: set[str]) -> bool:
    """Raises if only a part of it is, or if it is under way at someone's keyboard."""
    found = rivals(driver.storage, missing).values()
    if missing <= {run_id for _, shared in found for run_id in shared}:
        return True
    for rival in found:
        raise refusal(*rival)
    for activity in read_activities(driver.storage):
        same = [study.name for study in driver.studies if study.name in activity.studies]
        if same and not activity.is_detached:
            raise StudyError(f"Another command is running {listed(same)}. Stop that one first.")
    return False


def _submit(driver: Driver, jobs: "RelayJobs", note: Detached) -> str:
    ledger, file = jobs.ledger, jobs.options.file
    try:
        frozen = Frozen(driver.studies, file, jobs.threads, driver.checkpoint_interval)
        pickled = cloudpickle.dumps(frozen)
    except Exception as error:  # whatever the user's code refers to may object
        raise StudyError(
            f"The study cannot be saved for its driver: {one_line(error)}. Put its experiment in a "
            'file, and name it as "file.py:Class".'
        ) from None
    jobs.make_folders()
    ledger.studies_file.write_bytes(pickled)
    ledger.open(
        jobs.options.queue,
        key=note.key,
        catalog=driver.storage.url,
        release=metadata.version("tgpe"),
        logs=str(jobs.options.log_directory.absolute()),
        folder=str(Path.cwd()),
    )
    try:
        return jobs.submit_driver(1)
    except QueueError as error:
        raise file.error(f"Cannot submit the driver's job: {error}.") from None
