"""A selection of runs, as users see it."""

import operator
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, overload

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.query.overview import shown_rows, telling_columns
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import Term
from tgpe.common import notebook_html
from tgpe.common.wording import count

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from distributed import Client

_SHOWN = 10


class Runs:
    """A selection of runs, as `Catalog.search` returns it."""

    def __init__(self, selection: Selection) -> None:
        self.selection = selection  # for tgpe's other packages; it is not public

    def search(self, /, *terms: str, **values: Any) -> "Runs":
        """Narrow the selection, as in `Catalog.search`."""
        more = [*map(Term.parse, terms), *(Term.equal(*item) for item in values.items())]
        return Runs(self.selection.narrowed(more))

    def __len__(self) -> int:
        return len(self.selection)

    def __iter__(self) -> "Iterator[xr.Dataset]":
        """Each run's dataset in turn. Large arrays are read on first use."""
        return (self.selection.contents.open(run_id, lazy=True) for run_id in self.run_ids)

    @overload
    def __getitem__(self, key: int | str) -> "xr.Dataset": ...
    @overload
    def __getitem__(self, key: slice) -> "Runs": ...
    def __getitem__(self, key: int | str | slice) -> "xr.Dataset | Runs":
        """One run's dataset, by its place or the start of its id; for a slice, those runs."""
        run_ids = self.run_ids
        if isinstance(key, slice):
            return self.search(run_id=run_ids[key])
        if isinstance(key, str):
            run_ids, start, key = [i for i in run_ids if i.startswith(key)], key, 0
            if len(run_ids) != 1:
                raise KeyError(
                    f"{len(run_ids)} of these runs have an id like {start!r}. For a column, take "
                    "to_dataframe() or to_xarray()."
                )
        if not -len(run_ids) <= operator.index(key) < len(run_ids):
            raise IndexError(f"There is no run {key} among {count(len(run_ids), 'run')}.")
        return self.selection.contents.open(run_ids[key], lazy=True)

    def __repr__(self) -> str:
        return f"<{len(self)} runs in {self.selection.contents.storage.url}>"

    def _repr_html_(self) -> str:
        runs = self.selection
        rows = shown_rows(runs.table[:_SHOWN], telling_columns(runs)) if len(runs) else []
        part = f", of which the first {_SHOWN} are shown" * (len(runs) > _SHOWN)
        heading = f"{count(len(runs), 'run')} in {runs.contents.storage.url}{part}. {runs.hint()}"
        return notebook_html.paragraph(heading.strip()) + notebook_html.table(rows)

    @property
    def run_ids(self) -> list[str]:
        """In the order of the rows of `to_dataframe`."""
        return self.selection.table["run_id"].to_pylist()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row per run: identity, parameters, scalar results and provenance."""
        return tables.to_dataframe(self.selection.table)

    def to_xarray(self) -> "xr.Dataset":
        """All data, lazily, with the swept parameters and `realization` as dimensions."""
        from tgpe.catalog.query.datasets import dataset_of, sweep_of

        return dataset_of(self.selection, sweep_of(self.selection))

    def map(
        self,
        function: "Callable[[xr.Dataset], Any]",
        client: "Client | None" = None,
        save_as: str | None = None,
        *,
        progress: bool = True,
    ) -> "xr.DataArray | xr.Dataset":
        """Apply a function to each run's dataset on Dask workers, and stack what it returns.

        It returns a number, a DataArray, or a Dataset or dict of these. With `save_as` the results
        become columns and variables of the catalog, and of these runs, and only the missing ones
        are computed. A run on which it raises brings a warning, and leaves a gap. The workers are
        those of `client`, or else a local process for each core.
        """
        from tgpe.catalog.mapping.mapper import Mapper

        mapper = Mapper(self.selection, function, save_as)
        for note in mapper.notes:
            warnings.warn(note, stacklevel=2)
        if mapper.missing:
            mapper.compute_on(client, progress=progress)
        mapper.finish()
        self.selection = mapper.runs
        messages = ["\n".join(filter(None, message)) for message in mapper.messages()]
        if len(mapper.failures) == len(self):
            raise CatalogError(messages[0])
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return mapper.stacked()
