"""A catalog of finished runs."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from tgpe.catalog.bookkeeping.failures import read_failures
from tgpe.catalog.bookkeeping.plans import read_plans
from tgpe.catalog.bookkeeping.status import study_statuses
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import existing_catalog
from tgpe.catalog.index import tables
from tgpe.catalog.query.contents import Contents
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.stores import store_path, stored_ids
from tgpe.catalog.runs import Runs
from tgpe.common import notebook_html
from tgpe.common.wording import count

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Catalog:
    """A folder of finished runs. Each search sees it as it is then; nothing here writes to it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._storage = existing_catalog(location)

    @property
    def url(self) -> str:
        return self._storage.url

    def search(self, /, *terms: str, **values: Any) -> Runs:
        """The runs that match all terms (`"temperature<0.5"`) and values (`resolution=32`).

        A list of values matches any of them. Of a run that exists in several method versions
        only the newest is taken, unless a term names `method_version` or `run_id`.
        """
        runs = Runs(Selection.of_all(Contents.read(self._storage))).search(*terms, **values)
        if hint := runs.selection.hint():
            warnings.warn(hint, stacklevel=2)
        return runs

    def open(self, run_id: str) -> "xr.Dataset":
        """One run's data, with its row as attributes. The start of an id will do."""
        found = self.search(run_id=run_id)
        if len(found) != 1:
            raise CatalogError(f"{len(found)} runs in {self.url} have an id like {run_id!r}.")
        return found.selection.contents.open(found.run_ids[0], lazy=False)

    def failures(self) -> "pd.DataFrame":
        """A row for each run whose last attempt failed, with its parameters and the `reason`.

        An exception in an experiment's own code also has its `traceback`.
        """
        rows = read_failures(self._storage)
        failed = (row for row in rows if not self._storage.exists(store_path(row["run_id"])))
        return tables.to_dataframe(tables.from_rows(failed))

    def __repr__(self) -> str:
        return f"Catalog({self.url!r})"

    def _repr_html_(self) -> str:
        stored = stored_ids(self._storage)
        statuses = study_statuses(self._storage, stored, read_plans(self._storage))
        rows = [{"study": one.study, **one.counts} for one in statuses]
        heading = f"A catalog of {count(len(stored), 'run')} at {self.url}"
        return notebook_html.paragraph(heading) + notebook_html.table(rows)
