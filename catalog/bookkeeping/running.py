"""The runs and jobs that drivers have under way."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from tgpe.catalog.bookkeeping.notes import Note, Notes
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.own_files import RUNNING
from tgpe.catalog.storage.storage import Storage

RUNNING_NOTES = Notes(RUNNING, {"at": int | float, "runs": list})
_SECONDS_BETWEEN_NOTES = 3


class Job(NamedTuple):
    """Of a queue."""

    id: str
    role: str
    state: str
    reason: str = ""
    seconds_left: float | None = None


class Activity(NamedTuple):
    """What a driver is doing. `waiting` says why it has no worker."""

    runs: list[str]
    studies: Sequence[str] = ()
    jobs: Sequence[Job] = ()
    waiting: str | None = None
    seconds_left: float | None = None
    is_detached: bool = False


@contextlib.contextmanager
def announcing(storage: Storage, activity: Callable[[], Activity]) -> Iterator[None]:
    """Keep a note of it. A driver that is killed leaves one that soon expires."""
    name, done = uuid.uuid4().hex, threading.Event()

    def announce() -> None:
        while not done.wait(_SECONDS_BETWEEN_NOTES):
            with contextlib.suppress(CatalogError):  # the runs will meet it too, and say so
                RUNNING_NOTES.write(storage, name, {"at": time.time(), **activity()._asdict()})

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(CatalogError):
            storage.remove(RUNNING_NOTES.path(name))


def read_activities(storage: Storage) -> list[Activity]:
    found = []
    for note in sorted(RUNNING_NOTES.read_all(storage), key=lambda note: note["at"]):
        if time.time() - note["at"] < 10 * _SECONDS_BETWEEN_NOTES:
            with contextlib.suppress(LookupError, TypeError, ValueError):  # a damaged note
                found.append(_activity(note))
    return found


def _activity(note: Note) -> Activity:
    return Activity(
        runs=[*map(str, note["runs"])],
        studies=[*map(str, note["studies"])],
        jobs=[Job._make([*map(str, job[:4]), _seconds(job[4])]) for job in note["jobs"]],
        waiting=note["waiting"] and str(note["waiting"]),
        seconds_left=_seconds(note["seconds_left"]),
        is_detached=bool(note["is_detached"]),
    )


def _seconds(value: Any) -> float | None:
    return None if value is None else float(value)


def read_running(storage: Storage) -> list[str]:
    return [run_id for activity in read_activities(storage) for run_id in activity.runs]
