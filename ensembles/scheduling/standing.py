"""Who is driving the studies of a catalog, and how that goes."""

from collections.abc import Sequence
from typing import NamedTuple

from tgpe.catalog.bookkeeping.detached import read_detached
from tgpe.catalog.bookkeeping.running import Activity, Job, read_activities
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.scheduling.detached_studies import look_at


class Standing(NamedTuple):
    """Of one command's studies. `detached` is None if it runs at someone's keyboard."""

    studies: Sequence[str]
    detached: str | None
    waiting: str | None
    seconds_left: float | None
    jobs: Sequence[Job]
    log: str = ""


def standings(storage: Storage) -> list[Standing]:
    activities = [activity for activity in read_activities(storage) if activity.studies]
    found = [
        Standing(x.studies, None, x.waiting, x.seconds_left, x.jobs)
        for x in activities
        if not x.is_detached
    ]
    for detached in read_detached(storage):
        seen = look_at(detached)
        own = [x for x in activities if x.is_detached and x.studies == detached.studies]
        now = own[-1] if own and seen.is_alive else Activity([])
        jobs = now.jobs if seen.jobs is None else seen.jobs
        found.append(
            Standing(detached.studies, seen.words, now.waiting, now.seconds_left, jobs, seen.log)
        )
    return found
