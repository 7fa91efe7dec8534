"""The runs whose last attempt failed."""

from collections.abc import Iterable
from dataclasses import dataclass

from tgpe.catalog.bookkeeping.notes import Notes
from tgpe.catalog.run_store.rows import Heading, Row, encodable, free_name
from tgpe.catalog.storage.own_files import FAILURES
from tgpe.catalog.storage.storage import Storage

FAILURE_NOTES = Notes(FAILURES, {"run_id": str, "reason": str})


@dataclass(frozen=True)
class Failure:
    """`traceback` is that of an exception which tgpe did not expect, such as a user's."""

    heading: Heading
    reason: str
    traceback: str | None = None

    def columns(self) -> Row:
        given = self.heading.columns()
        own = {"reason": self.reason, "traceback": self.traceback}
        moved = {name: free_name(name, given, "parameter_") for name in own}
        row = {moved.get(name, name): value for name, value in given.items()}
        return row | {name: encodable(text) for name, text in own.items() if text is not None}


def record_failure(storage: Storage, failure: Failure) -> None:
    FAILURE_NOTES.write(storage, failure.heading.run_id, failure.columns())


def clear_failures(storage: Storage, run_ids: Iterable[str]) -> None:
    if recorded := set(storage.paths(FAILURES)):
        for path in recorded.intersection(map(FAILURE_NOTES.path, run_ids)):
            storage.remove(path)


def read_failures(storage: Storage) -> list[Row]:
    return FAILURE_NOTES.read_all(storage)
