"""A selection of runs, sorted into studies and into groups that belong together."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from tgpe.analysis.fits.data import Data, rounded
from tgpe.catalog.query.runs import Runs
from tgpe.catalog.run_store.stores import open_store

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
        names = sorted(self.runs._membership["study"].unique().to_pylist()) if self.runs else []
        members = {name: self.runs.search(study=name)._selected["run_id"] for name in names}
        place = pd.Index(self.rows["run_id"])
        return {
            name: self.rows.iloc[sorted(place.get_indexer(run_ids.to_pylist()))]
            for name, run_ids in members.items()
            if len(run_ids)
        }

    def of(self, experiment: str, prefer: Sequence[str] = ()) -> pd.DataFrame:
        """The experiment's rows: only those of the studies `prefer`, if these have any."""
        if self.rows.empty:
            return self.rows
        rows = self.rows[self.rows["experiment"].isin(experiment.split(","))]
        own = [
            label for name in prefer if name in self.studies for label in self.studies[name].index
        ]
        return rows[rows.index.isin(own)] if rows.index.isin(own).any() else rows

    def data(self, rows: pd.DataFrame) -> Data:
        return Data(self.runs.search(run_id=list(rows["run_id"])), rows["experiment"].iloc[0], ())

    def open(self, run_id: str) -> "xr.Dataset":
        """Lazily, so that a large field is read only where it is shown."""
        return open_store(self.runs._storage, run_id, lazy=True)


def split(rows: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Settings, pd.DataFrame]]:
    """Groups that agree in all columns, each with the fewest settings that single it out."""
    for place, column in enumerate(columns):
        # A typed ξ and the default that it stands for differ in their last digits.
        values = {x: rounded(x) for x in rows[column].dropna().unique()} if column in rows else {}
        if len(set(values.values())) > 1:
            for value, part in rows.groupby(rows[column].map(values)):
                for settings, group in split(part, columns[place + 1 :]):
                    yield {column: value} | settings, group
            return
    yield from [({}, rows)] * bool(len(rows))


def spread_out(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many, evenly from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place * (len(items) - 1) / (most - 1))] for place in range(most)]
