"""One view of the catalog for all browser tabs, read again in the background as runs land."""

import threading
import time
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from tgpe.analysis.views.selections import Selection, analyses
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.views.troubles import Trouble, warnings_of
from tgpe.analysis.web.dashboard.page import problem_text
from tgpe.catalog.bookkeeping.plans import read_plans
from tgpe.catalog.bookkeeping.status import StudyStatus, study_statuses
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import is_catalog
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.run_store.stores import stored_ids
from tgpe.catalog.storage.own_files import DERIVED, PLANS, RUNS
from tgpe.catalog.storage.storage import Storage

_SECONDS_BETWEEN_LOOKS = 2
_IDLE_PER_BUSY = 10  # a large catalog is looked at less often
_PATIENCE = 20  # seconds that a page waits for the first reading


class Counts(NamedTuple):
    """What the overview shows. It comes from file names alone, and so is quick to get."""

    runs: int
    studies: list[StudyStatus]
    exists: bool = True


class Contents:
    def __init__(self, survey: Survey, unreadable: int) -> None:
        self.survey, self.unreadable = survey, unreadable

    @cached_property
    def analyses(self) -> dict[str, list[Selection]]:
        return analyses(self.survey)

    @cached_property
    def latest_study(self) -> str:
        """Where the explorer opens, if there are several: all at once rarely make one plot."""
        studies, plans = self.survey.studies, self.survey.runs.selection.contents.plans
        return next(x.study for x in plans[::-1] if x.study in studies) if len(studies) > 1 else ""

    @cached_property
    def warnings(self) -> dict[str, list[Trouble]]:
        return {name: warnings_of(rows) for name, rows in self.survey.studies.items()}


class Watch:
    """`contents` is None until the runs have been read, and the same object until they change.

    `version` changes with anything that a page may show.
    """

    def __init__(self, storage: Storage) -> None:
        self._storage, self.url = storage, storage.url
        self._listing: tuple[list[str], list[str], list[str | bytes]] = [], [], []
        self._read_listing: object = None
        self._problems = dict.fromkeys((self._count, self._read), "")
        self._wanted = {look: threading.Event() for look in self._problems}
        self._has_read = threading.Event()
        self.contents: Contents | None = None
        self.models: list[str] = []  # the fits that have runs
        self.counts, self.version = Counts(0, [], exists=False), ""
        self._count()

    def start(self) -> None:
        self.keep_fresh()
        for look in self._wanted:
            threading.Thread(target=self._repeat, args=[look], daemon=True).start()

    def keep_fresh(self) -> None:
        """Each tab calls this again and again. With no tab open, nothing is read."""
        for wanted in self._wanted.values():
            wanted.set()

    def read_contents(self) -> Contents:
        if self.counts.exists:
            self._has_read.wait(_PATIENCE)
        if self.contents is None:
            state = "are being read" if self.counts.exists else "have not begun to land"
            raise CatalogError(f"The runs {state}. This page will show them by itself.")
        return self.contents

    @property
    def failures(self) -> dict[str, Row]:
        return {row["run_id"]: row for study in self.counts.studies for row in study.failures}

    @property
    def warnings(self) -> list[str]:
        found = [f"This is not up to date. {text}" for text in {*self._problems.values()} if text]
        if self.contents and (unreadable := self.contents.unreadable):
            found.append(f"Files or folders that cannot be read: {unreadable}. See `tgpe verify`.")
        return found

    def _announce(self) -> None:
        self.version = uuid.uuid4().hex

    def _repeat(self, look: Callable[[], None]) -> None:
        while self._wanted[look].wait():
            started, problem = time.thread_time(), ""
            try:
                look()
            except Exception as error:
                problem = problem_text(error)
                self._has_read.set()
            if problem != self._problems[look]:
                self._problems[look] = problem
                self._announce()
            self._wanted[look].clear()
            time.sleep(max(_SECONDS_BETWEEN_LOOKS, _IDLE_PER_BUSY * (time.thread_time() - started)))

    def _count(self) -> None:
        storage, counts = self._storage, Counts(0, [], exists=False)
        stored = stored_ids(storage) if (exists := is_catalog(storage)) else []
        if exists:
            counts = Counts(len(stored), study_statuses(storage, stored, read_plans(storage)))
            # A function's note is written anew when its name comes to stand for other code.
            notes = [(x.endswith(".json") and storage.read(x)) or x for x in storage.paths(DERIVED)]
            self._listing = stored, storage.paths(PLANS), notes
        if counts != self.counts:
            self.counts = counts
            self._announce()

    def _read(self) -> None:
        if not self.counts.exists and self.contents is not None:
            self.contents, self.models, self._read_listing = None, [], None
            self._announce()
        if not self.counts.exists or (listing := self._listing) == self._read_listing:
            return
        survey = Survey(Catalog(self.url).search())
        read = survey.runs.selection.contents
        unreadable = len(set(listing[0]) - set(read.run_ids))
        unreadable += len(set(listing[1]) - {plan.path for plan in read.plans})
        unreadable += len(self._storage.listing(RUNS.folder).unlisted)
        self.contents, self._read_listing = Contents(survey, unreadable), listing
        self._has_read.set()
        try:
            self.models = list(self.contents.analyses)
        finally:
            self._announce()
