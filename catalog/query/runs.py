"""A catalog, and selections of its runs."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.bookkeeping import records
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import is_catalog
from tgpe.catalog.index import tables
from tgpe.catalog.index.fragments import read_index
from tgpe.catalog.query.terms import Term
from tgpe.catalog.run_store.stores import open_store
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# These columns come last, after the results of all experiments.
_PROVENANCE = (
    *("warnings", "automatic_time_step", "mode_count", "kernel", "threads", "evaluations"),
    *("wall_time", "finished_at", "cpu", "tgpe_version", "versions"),
    *("method_version", "lineage_id", "stream_id", "source_id", "path"),
)


class Catalog:
    """A folder of finished runs. Each search sees it as it is then; nothing here writes to it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._storage = Storage(location)
        if not is_catalog(self._storage):
            raise CatalogError(
                f"There is no catalog at {self.url}. `tgpe run STUDY` makes one, and --catalog "
                "names one that lies elsewhere."
            )

    @property
    def url(self) -> str:
        return self._storage.url

    def search(self, *terms: str, **values: Any) -> "Runs":
        """The runs that match all terms (`"temperature<0.5"`) and values (`resolution=32`).

        A list of values matches any of them. Of a run that exists in several method versions
        only the newest is taken, unless a term names `method_version` or `run_id`.
        """
        everything = Runs(
            self._storage, read_index(self._storage), records.read_membership(self._storage)
        )
        return everything.search(*terms, **values)

    def open(self, run_id: str) -> "xr.Dataset":
        """One run's data, with its row as attributes. The start of an id will do."""
        found = self.search(run_id=run_id).run_ids
        if len(found) != 1:
            raise CatalogError(f"{len(found)} runs in {self.url} have an id like {run_id!r}.")
        return open_store(self._storage, found[0], lazy=False)

    def failures(self) -> "pd.DataFrame":
        """A row for each run whose last attempt failed, with its parameters and the `reason`."""
        return tables.from_rows(records.read_failures(self._storage)).to_pandas()

    def __repr__(self) -> str:
        return f"Catalog({self.url!r})"


class Runs:
    """A selection of runs, as `Catalog.search` returns it."""

    def __init__(
        self, storage: Storage, index: pa.Table, membership: pa.Table, terms: tuple[Term, ...] = ()
    ) -> None:
        self._storage, self._index, self._membership = storage, index, membership
        self._terms = terms
        selected = np.ones(len(index), bool)
        for term in terms if len(index) else ():
            selected &= self._in_study(term) if term.column == "study" else term.matches(index)
        if len(index) and not {"method_version", "run_id"} & {term.column for term in terms}:
            selected &= _is_newest(index)
        self._selected = index.filter(selected)

    def _in_study(self, term: Term) -> np.ndarray:
        """A study also owns the later method versions of its runs."""
        index, excluded = self._index, term.relation == "!="
        term = Term("study", "=", term.values) if excluded else term
        members = self._membership["run_id"].filter(term.matches(self._membership))
        lineages = index["lineage_id"].filter(pc.is_in(index["run_id"], members.combine_chunks()))
        return np.asarray(pc.is_in(index["lineage_id"], lineages.combine_chunks())) != excluded

    def search(self, *terms: str, **values: Any) -> "Runs":
        """Narrow the selection, as in `Catalog.search`."""
        more = (*map(Term.parse, terms), *(Term.equal(*item) for item in values.items()))
        return Runs(self._storage, self._index, self._membership, self._terms + more)

    def __len__(self) -> int:
        return len(self._selected)

    def __repr__(self) -> str:
        return f"<{len(self)} runs in {self._storage.url}>"

    @property
    def run_ids(self) -> list[str]:
        """In the order of the rows of `to_dataframe`."""
        return self._table["run_id"].to_pylist()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row per run: identity, parameters, scalar results and provenance."""
        return self._table.to_pandas()

    def to_xarray(self) -> "xr.Dataset":
        """All data, lazily, with the swept parameters and `realization` as dimensions."""
        from tgpe.catalog.query.stacking import stack_runs

        return stack_runs(self._storage, self.to_dataframe(), self._parameter_names)

    def _everything(self) -> "Runs":
        return Runs(self._storage, self._index, self._membership)

    def _open(self, run_id: str) -> "xr.Dataset":
        return open_store(self._storage, run_id, lazy=False)

    @cached_property
    def _parameter_names(self) -> list[str]:
        lists = pc.unique(self._selected["parameter_names"]).to_pylist() if len(self) else []
        names = dict.fromkeys(name for text in sorted(lists) for name in text.split(","))
        return [name for name in names if self._selected[name].null_count < len(self)]

    @cached_property
    def _table(self) -> pa.Table:
        """Sorted, with the `study` column, and without the columns of other experiments."""
        table = self._selected
        if not len(table):
            return table.drop_columns({"parameter_names"} & set(table.column_names))
        filled = {name for name in table.column_names if table[name].null_count < len(table)}
        kept = [name for name in table.column_names if name.removesuffix("_error") in filled]
        front = ["run_id", "experiment", "realization", "seed", *self._parameter_names]
        sortable = [n for n in self._parameter_names if not pa.types.is_nested(table[n].type)]
        order = ["experiment", *sortable, "seed", "realization", "method_version"]
        kept.sort(key=lambda name: name in _PROVENANCE)
        table = table.select([n for n in dict.fromkeys(front + kept) if n != "parameter_names"])
        table = table.sort_by([(name, "ascending") for name in order])
        return table.add_column(1, "study", self._study_names(table["run_id"]))

    def _study_names(self, run_ids: pa.ChunkedArray) -> pa.Array:
        pairs = self._membership.group_by(["study", "run_id"]).aggregate([]).sort_by("study")
        lists = pairs.group_by("run_id", use_threads=False).aggregate([("study", "list")])
        names = pc.binary_join(lists["study_list"], ", ")
        return names.take(pc.index_in(run_ids, lists["run_id"].combine_chunks()))


def _is_newest(index: pa.Table) -> np.ndarray:
    versions = index["method_version"].to_numpy()
    lineages = index["lineage_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    newest = np.zeros(len(index), versions.dtype)
    np.maximum.at(newest, lineages, versions)
    return versions == newest[lineages]
