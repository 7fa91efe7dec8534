"""One view of the catalog for all browser tabs, read again in the background as runs land."""

import threading
import time
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from tgpe.analysis.web.dashboard.parts import problem_text
from tgpe.catalog.bookkeeping.plans import read_plans
from tgpe.catalog.bookkeeping.status import StudyStatus, study_statuses
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.run_store.stores import stored_ids
from tgpe.catalog.storage.own_files import DERIVED, PLANS, RUNS
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    from tgpe.analysis.views.selections import Selection
    from tgpe.analysis.views.survey import Survey

_SECONDS_BETWEEN_LOOKS = 2
_IDLE_PER_BUSY = 10  # a large catalog is looked at less often


class Counts(NamedTuple):
    """What the overview shows. It comes from file names alone, and so is quick to get."""

    runs: int
    studies: list[StudyStatus]


class Contents(NamedTuple):
    survey: "Survey"
    analyses: "dict[str, list[Selection]]"
    unreadable: int


class Watch:
    """`contents` is None until the runs have been read, and the same object until they change."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self.url = catalog, catalog.url
        self._storage = Storage(catalog.url)
        self._listing: tuple[list[str], list[str], list[str | bytes]] = [], [], []
        self._read_listing: object = None
        self._problems: dict[object, str] = {}
        self._wanted = {look: threading.Event() for look in (self._count, self._read)}
        self.contents: Contents | None = None
        self._count()

    def start(self) -> None:
        self.keep_fresh()
        for look in self._wanted:
            threading.Thread(target=self._repeat, args=[look], daemon=True).start()

    def keep_fresh(self) -> None:
        """Each tab calls this again and again. With no tab open, nothing is read."""
        for wanted in self._wanted.values():
            wanted.set()

    @property
    def warnings(self) -> list[str]:
        found = [f"This is not up to date. {text}" for text in {*self._problems.values()} if text]
        if self.contents and (unreadable := self.contents.unreadable):
            found.append(f"Files or folders that cannot be read: {unreadable}. See `tgpe verify`.")
        return found

    def _repeat(self, look: Callable[[], float]) -> None:
        while self._wanted[look].wait():
            try:
                busy, self._problems[look] = look(), ""
            except Exception as error:
                busy, self._problems[look] = 0, problem_text(error)
            self._wanted[look].clear()
            time.sleep(max(_SECONDS_BETWEEN_LOOKS, _IDLE_PER_BUSY * busy))

    def _count(self) -> float:
        """Returns the seconds of work, as `_read` does."""
        started, storage = time.thread_time(), self._storage
        stored = stored_ids(storage)
        self.counts = Counts(len(stored), study_statuses(storage, stored, read_plans(storage)))
        # A function's note is written anew when its name comes to stand for other code.
        derived = [(x.endswith(".json") and storage.read(x)) or x for x in storage.paths(DERIVED)]
        self._listing = stored, storage.paths(PLANS), derived
        return time.thread_time() - started

    def _read(self) -> float:
        # These take seconds to import, which the first page does not wait for.
        from tgpe.analysis.views.selections import analyses
        from tgpe.analysis.views.survey import Survey

        import_module("tgpe.analysis.plotting.screen")
        started, listing = time.thread_time(), self._listing
        if listing != self._read_listing:
            survey = Survey(self._catalog.search())
            read = survey.runs.selection.contents
            unreadable = len(set(listing[0]) - set(read.run_ids))
            unreadable += len(set(listing[1]) - {plan.path for plan in read.plans})
            unreadable += len(self._storage.listing(RUNS.folder).unlisted)
            self.contents = Contents(survey, analyses(survey), unreadable)
            self._read_listing = listing
        return time.thread_time() - started
