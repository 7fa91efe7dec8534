"""One view of the catalog for all browser tabs, read again in the background as runs land."""

import threading
import time
from dataclasses import dataclass, replace

from tgpe.analysis.gallery.progress import Progress, study_progress
from tgpe.analysis.gallery.selections import Selection, selections
from tgpe.analysis.gallery.survey import Survey
from tgpe.analysis.models import MODELS
from tgpe.catalog import records
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.runs import Catalog
from tgpe.catalog.stores import stored_ids

_SECONDS_BETWEEN_LOOKS = 2
_IDLE_PER_BUSY = 10  # a large or distant catalog is looked at less often


@dataclass(frozen=True)
class Snapshot:
    survey: Survey
    analyses: dict[str, list[Selection]]
    progress: list[Progress]
    warnings: list[str]


class Watch:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog, self.url = catalog, catalog.url
        self._listing: tuple[list[str], list[str]] | None = None
        self._wanted = threading.Event()
        self._snapshot: Snapshot
        self._look()

    def latest(self) -> Snapshot:
        """At once. Asking is what keeps it fresh: with no tab open, nothing is read."""
        self._wanted.set()
        return self._snapshot

    def start(self) -> None:
        threading.Thread(target=self._keep_looking, daemon=True).start()

    def _keep_looking(self) -> None:
        while self._wanted.wait():
            started = time.thread_time()
            try:
                self._look()
            except (CatalogError, OSError) as error:
                self._listing = None
                problem = f"This is no longer up to date. {error}"
                self._snapshot = replace(self._snapshot, warnings=[problem])
            busy = time.thread_time() - started
            self._wanted.clear()
            time.sleep(max(_SECONDS_BETWEEN_LOOKS, _IDLE_PER_BUSY * busy))

    def _look(self) -> None:
        storage = self._catalog._storage
        stored = stored_ids(storage)
        progress = study_progress(storage, stored)
        listing = stored, storage.names("studies", ".parquet")
        if listing == self._listing:
            self._snapshot = replace(self._snapshot, progress=progress)
            return
        survey = Survey(Catalog(self.url).search())
        analyses = {name: found for name in MODELS if (found := selections(survey, name))}
        unread = len(set(stored) - set(survey.runs._index["run_id"].to_pylist()))
        unread += len(records.unreadable_plans(storage))
        warnings = [f"Files that cannot be read: {unread}. See `tgpe verify`."] * bool(unread)
        self._snapshot, self._listing = Snapshot(survey, analyses, progress, warnings), listing
