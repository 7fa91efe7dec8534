"""A selection of runs, as users see it."""

from typing import TYPE_CHECKING, Any

from tgpe.catalog.index import tables
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import Term

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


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

    def __repr__(self) -> str:
        return f"<{len(self)} runs in {self.selection.contents.storage.url}>"

    @property
    def run_ids(self) -> list[str]:
        """In the order of the rows of `to_dataframe`."""
        return self.selection.table["run_id"].to_pylist()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row per run: identity, parameters, scalar results and provenance."""
        return tables.to_dataframe(self.selection.table)

    def to_xarray(self) -> "xr.Dataset":
        """All data, lazily, with the swept parameters and `realization` as dimensions."""
        from tgpe.catalog.query.stacking import stack_runs

        storage = self.selection.contents.storage
        return stack_runs(storage, self.to_dataframe(), self.selection.parameter_names)
