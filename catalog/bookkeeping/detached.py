"""Studies that a queue drives with no one at the keyboard."""

import time
from collections.abc import Collection
from typing import NamedTuple

from tgpe.catalog.bookkeeping.notes import Notes
from tgpe.catalog.storage.own_files import DETACHED
from tgpe.catalog.storage.storage import Storage

DETACHED_NOTES = Notes(
    DETACHED,
    dict.fromkeys(("key", "user", "folder", "end"), str)
    | {"studies": list, "plans": list, "at": int | float},
)


class Detached(NamedTuple):
    """`end` says how it has ended. Its jobs are in `folder`, which only its user can read."""

    key: str
    studies: list[str]
    plans: list[str]  # their paths
    user: str
    folder: str
    at: float
    end: str = ""

    def write(self, storage: Storage) -> None:
        DETACHED_NOTES.write(storage, self.key, self._asdict())

    def finish(self, storage: Storage, end: str) -> None:
        self._replace(end=end, at=time.time()).write(storage)

    def withdraw(self, storage: Storage) -> None:
        storage.remove(DETACHED_NOTES.path(self.key))


def read_detached(storage: Storage) -> list[Detached]:
    """The earliest first."""
    found = [
        Detached(*(note[name] for name in Detached._fields))
        for note in DETACHED_NOTES.read_all(storage)
        if DETACHED.has(DETACHED_NOTES.path(note["key"])) and note["studies"]
    ]
    named = (x._replace(studies=[*map(str, x.studies)], plans=[*map(str, x.plans)]) for x in found)
    return sorted(named, key=lambda one: one.at)


def forget_ended(storage: Storage, studies: Collection[str]) -> None:
    """These run again, so how they ended before is no longer news."""
    for detached in read_detached(storage):
        if detached.end and not set(detached.studies).isdisjoint(studies):
            detached.withdraw(storage)
