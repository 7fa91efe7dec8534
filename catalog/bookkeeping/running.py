"""The runs that drivers have under way."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator

from tgpe.catalog.bookkeeping.notes import Notes
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.own_files import RUNNING
from tgpe.catalog.storage.storage import Storage

RUNNING_NOTES = Notes(RUNNING, {"at": int | float, "runs": list})
_SECONDS_BETWEEN_NOTES = 3


@contextlib.contextmanager
def announcing(storage: Storage, running: Callable[[], list[str]]) -> Iterator[None]:
    """Keep a note of the runs under way. A driver that is killed leaves one that soon expires."""
    name, done = uuid.uuid4().hex, threading.Event()

    def announce() -> None:
        while not done.wait(_SECONDS_BETWEEN_NOTES):
            with contextlib.suppress(CatalogError):  # the runs will meet it too, and say so
                RUNNING_NOTES.write(storage, name, {"at": time.time(), "runs": running()})

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(CatalogError):
            storage.remove(RUNNING_NOTES.path(name))


def read_running(storage: Storage) -> list[str]:
    notes = RUNNING_NOTES.read_all(storage)
    fresh = [note for note in notes if time.time() - note["at"] < 10 * _SECONDS_BETWEEN_NOTES]
    return [str(run_id) for note in fresh for run_id in note["runs"]]
