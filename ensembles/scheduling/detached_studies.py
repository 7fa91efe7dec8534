"""Looking at detached studies, and stopping them."""

import getpass
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from tgpe.catalog.bookkeeping.detached import Detached, read_detached
from tgpe.catalog.bookkeeping.plans import read_plan
from tgpe.catalog.bookkeeping.running import Job
from tgpe.catalog.storage.own_files import PLANS
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import count, listed, shortened, suggestion
from tgpe.ensembles.clusters.queues.commands import QueueError
from tgpe.ensembles.clusters.queues.ledger import Ledger
from tgpe.ensembles.errors import StudyError

_SECONDS_TO_SUBMIT = 150
_CARRY_ON = "Finished runs and checkpoints are kept, and the same command carries on."
STOPPED = f"It was stopped. {_CARRY_ON}"


class Sighting(NamedTuple):
    """`jobs` is None where the queue cannot be asked."""

    is_alive: bool
    words: str
    jobs: Sequence[Job] | None = None
    log: str = ""


def look_at(detached: Detached) -> Sighting:
    if detached.end:
        words, _, log = detached.end.partition("\n")
        return Sighting(False, words, [], log)
    if not (ledger := Ledger(detached.folder)).belongs_to(detached.key):
        return Sighting(True, f"{detached.user} has detached it; its queue cannot be asked here.")
    try:
        jobs = ledger.jobs()
    except QueueError as error:
        return Sighting(True, f"It is detached, and the queue does not answer: {error}.")
    except KeyError:  # it has ended this moment
        return Sighting(False, "It has ended.", [])
    is_new = not ledger.drivers() and time.time() - detached.at < _SECONDS_TO_SUBMIT
    if is_new or any(job.role == "driver" and job.state != "stuck" for job in jobs):
        return Sighting(True, "It is detached, and `tgpe stop` ends it.", jobs)
    words = f"Its driver's job has failed, or was cancelled. {_CARRY_ON}"
    return Sighting(False, words, jobs, ledger.last_words())


def rivals(storage: Storage, run_ids: Collection[str]) -> dict[str, tuple[Detached, set[str]]]:
    """The living detached studies that have some of these runs, and which. It buries the dead."""
    found = {}
    for detached in read_detached(storage):
        paths = [path for path in detached.plans if PLANS.has(path) and not detached.end]
        plans = filter(None, (read_plan(storage, path) for path in paths))
        if shared := {run_id for plan in plans for run_id in plan.run_ids}.intersection(run_ids):
            if look_at(detached).is_alive:
                found[detached.key] = detached, shared
            else:
                _stop(storage, detached)
    return found


def refusal(detached: Detached, shared: Collection[str]) -> StudyError:
    return StudyError(
        f"{listed(detached.studies)} is detached already, with {count(len(shared), 'run')} of "
        f"these. `tgpe status` shows it, and `tgpe stop {detached.studies[0]}` ends it."
    )


def require_not_detached(storage: Storage, run_ids: Collection[str]) -> None:
    for rival in rivals(storage, run_ids).values() if run_ids else ():
        raise refusal(*rival)


def stop(storage: Storage, names: Sequence[str]) -> list[str]:
    """With no names, all of this user's. Returns a sentence on each."""
    going = [detached for detached in read_detached(storage) if not detached.end]
    known = sorted({name for detached in going for name in detached.studies})
    for name in (name for name in names if name not in known):
        hint = suggestion(name, known) if known else "Ctrl-C stops one that is not."
        raise StudyError(f"No study {shortened(name)} is detached in {storage.url}. {hint}")
    user = getpass.getuser()
    chosen = [x for x in going if (set(names) & set(x.studies) if names else x.user == user)]
    others = [f"Left {listed(x.studies)} of {x.user} alone." for x in going if x.user != user]
    return [_stop(storage, detached) for detached in chosen] + others * (not names)


def _stop(storage: Storage, detached: Detached) -> str:
    names = listed(detached.studies)
    later = f"The driver of {names} will read in the catalog that it must stop."
    if not (ledger := Ledger(detached.folder)).belongs_to(detached.key):
        detached.finish(storage, STOPPED)
        return f"Its queue cannot be asked here. {later}"
    queue = ledger.queue
    try:
        jobs = ledger.jobs()
        detached.finish(storage, STOPPED)
        ledger.cancel_drivers()
    except QueueError as error:
        detached.finish(storage, STOPPED)
        return f"The queue does not answer: {error}. {later}"
    ledger.close(queue, [])
    return f"Stopped {names}, and cancelled {count(len(jobs), 'job')}. {_CARRY_ON}"
