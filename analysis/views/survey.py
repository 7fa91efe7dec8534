"""A selection of runs, sorted into studies and into groups that belong together."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from tgpe.analysis.fits.data import Data, rounded
from tgpe.analysis.fits.pooling import are_cubes, may_be_pooled, physical_parameters
from tgpe.analysis.fits.wanted import Wanted, are_of, kinds_in, taken_by
from tgpe.catalog.kinds import Kind
from tgpe.catalog.runs import Runs
from tgpe.solver.basis.box import BOX_PARAMETERS
from tgpe.solver.model import CUBE_PARAMETERS

if TYPE_CHECKING:
    import xarray as xr

Settings = dict[str, Any]


class Survey:
    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.rows = runs.to_dataframe()
        self.fits: dict[Any, Any] = {}  # each is made once, however many figures show it

    @cached_property
    def studies(self) -> dict[str, pd.DataFrame]:
        """The rows of each study that has some here."""
        names = self.runs.selection.contents.studies if self.runs else []
        members = {name: self.runs.search(study=name).selection.unsorted_ids for name in names}
        place = pd.Index(self.rows["run_id"])
        return {
            name: self.rows.iloc[sorted(place.get_indexer(run_ids))]
            for name, run_ids in members.items()
            if len(run_ids)
        }

    @cached_property
    def cubes(self) -> "Survey":
        """Without the runs in any other box."""
        if (chosen := are_cubes(self.rows)).all():
            return self
        return Survey(self.runs.search(run_id=list(self.rows["run_id"][chosen])))

    def of(self, experiment: str, prefer: Sequence[str] = ()) -> pd.DataFrame:
        """The shipped experiment's rows: only those of the studies `prefer`, if these have any."""
        return self._chosen(lambda kind: kind.is_shipped and kind.experiment == experiment, prefer)

    def taken_by(self, takes: Sequence[Wanted], prefer: Sequence[str] = ()) -> pd.DataFrame:
        """The same for the rows that a fit takes."""
        return self._chosen(taken_by(takes, self.runs.selection.contents.declarations), prefer)

    def _chosen(self, test: Callable[[Kind], bool], prefer: Sequence[str]) -> pd.DataFrame:
        if self.rows.empty:
            return self.rows
        rows = self.rows[are_of(self.rows, test)]
        if len(rows):  # another experiment's text, under the same name, must not change their types
            rows = rows.infer_objects().astype(
                dict.fromkeys(rows.columns[rows.isna().all()], float)
            )
            rows = rows.copy()  # in one piece again, or pandas warns of each added column
        own = [
            label for name in prefer if name in self.studies for label in self.studies[name].index
        ]
        return rows[rows.index.isin(own)] if rows.index.isin(own).any() else rows

    def settings(self, rows: pd.DataFrame, *varying: str) -> list[str]:
        """The other physical parameters of these rows, those of the model first."""
        names = physical_parameters(self.runs.selection, rows)
        apart = [] if may_be_pooled(kinds_in(rows)) else ["experiment"]
        return [
            name
            for name in dict.fromkeys([*apart, *BOX_PARAMETERS, *CUBE_PARAMETERS, *names])
            if name not in varying
        ]

    def data(self, rows: pd.DataFrame) -> Data:
        return Data(self.runs.search(run_id=list(rows["run_id"])), (), ())

    def open(self, run_id: str) -> "xr.Dataset":
        """Lazily, so that a large field is read only where it is shown."""
        return self.runs.selection.contents.open(run_id, lazy=True)


def split(rows: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Settings, pd.DataFrame]]:
    """Groups that agree in all columns, each with the fewest settings that single it out."""
    for place, column in enumerate(columns):
        # No term can single out a list. A fit refuses runs that differ in one, and names it.
        if column not in rows or not _is_scalar(cells := rows[column].dropna()):
            continue
        # A typed ξ and the default that it stands for differ in their last digits.
        values = {x: rounded(x) for x in cells.unique()}
        # An empty cell is a setting too, unless another experiment lacks the parameter.
        has_empty = len(cells) < len(rows) and rows["experiment"].nunique() == 1
        if len(set(values.values())) + has_empty > 1:
            parts: list[tuple[Any, pd.DataFrame]] = list(rows.groupby(rows[column].map(values)))
            if has_empty:
                parts.append((None, rows[rows[column].isna()]))
            for value, part in parts:
                for settings, group in split(part, columns[place + 1 :]):
                    yield {column: value} | settings, group
            return
    yield from [({}, rows)] * bool(len(rows))


def _is_scalar(cells: pd.Series) -> bool:
    return cells.dtype != object or all(map(pd.api.types.is_scalar, cells))


def spread_out(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many, evenly from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place * (len(items) - 1) / (most - 1))] for place in range(most)]
