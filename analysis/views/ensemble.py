"""Some runs as an ensemble: what they sweep, what they measure, and which are realizations of one
setting."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tgpe.analysis.plotting.naming import Names
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.views.curves import POINT_LISTS
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.ancestry import is_label, is_parents_method, own_name
from tgpe.catalog.runs import Runs
from tgpe.common.wording import count

MOST_GROUPS = 12
SIBLINGS = "Runs that continue the same parent count as one, by their mean."
_IDENTITY = ("realization", "seed", "method_version", "automatic_time_step")
# These usually follow from others, or set only a run's length.
_FOLLOWERS = (
    *("kmax", "coherence_length", "time_step", "hold_at", "record_interval", "duration"),
    *("burn_in", "samples", "max_time", "store_field", "constant_units"),
)
_FIELDS = ("psi", "snapshots", "density_slices")


class Plot(NamedTuple):
    """A view of an ensemble. The parameters `by` tell its curves apart.

    `colours` are by the rounded values of those `coloured_by`.
    """

    panel: Panel
    caption: str
    notes: list[str]
    by: list[str]
    coloured_by: list[str]
    colours: dict[tuple, int]


class Ensemble:
    def __init__(self, runs: Runs) -> None:
        self.runs, self.table, self.names = runs, runs.selection.table, Names(runs.selection)

    @cached_property
    def settings(self) -> pd.DataFrame:
        """What was asked of each run. An automatic time step is a result, and varies by chance."""
        names, table = ["experiment", *self.runs.selection.setting_names], self.table
        rows = tables.to_dataframe(table.select(names))
        for name in names:
            if pa.types.is_list(kind := table[name].type) or kind == tables.MIXED:
                rows[name] = [None if x is None else str(x) for x in tables.values_of(table[name])]
        for name, is_constant in self.runs.selection.constants_among_results.items():
            rows[name] = rows[name].where(is_constant)
        if "time_step" in rows:
            automatic = table["automatic_time_step"].to_pandas().eq(True)
            rows["time_step"] = rows["time_step"].mask(automatic)
        rows["method_version"] = table["method_version"].to_numpy()
        return rows.dropna(axis=1, how="all")

    @cached_property
    def points(self) -> NDArray[np.int_]:
        """For each run, the number of its setting."""
        rows = self.settings
        varying = [name for name in rows if rows[name].nunique(dropna=False) > 1]
        if not varying:
            return np.zeros(len(rows), int)
        return rows.groupby(varying, dropna=False, sort=False).ngroup().to_numpy()

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """A row for each setting, by its number."""
        numbers, firsts = np.unique(self.points, return_index=True)
        return self.settings.iloc[firsts].set_axis(numbers)

    @cached_property
    def run_ids(self) -> NDArray:
        return self.table["run_id"].to_numpy()

    @cached_property
    def warnings(self) -> pd.Series:
        if "warnings" not in self.table.column_names:
            return pd.Series([""] * len(self.table))
        return self.table["warnings"].fill_null("").to_pandas()

    @cached_property
    def families(self) -> NDArray:
        """Runs that go back to one parent are correlated, so they count as one."""
        if "family_id" not in self.table.column_names:
            return self.run_ids
        return self.table["family_id"].to_pandas().fillna(pd.Series(self.run_ids)).to_numpy()

    def numbers(self, name: str) -> NDArray | None:
        """Of a column. Where other runs hold text in it, theirs count as empty."""
        if name not in self.table.column_names:
            return None
        if (column := self.table[name]).type == tables.MIXED:
            cells = tables.values_of(column)
            return np.array([x if isinstance(x, int | float) else np.nan for x in cells], float)
        is_number = str(column.type) in ("double", "int64", "bool")
        return column.cast("double", safe=False).to_numpy() if is_number else None

    @cached_property
    def results(self) -> list[str]:
        """One number a run."""
        return [
            name
            for name in self.table.column_names
            if name not in (*self.settings, *_IDENTITY)
            and not (name.endswith("_error") or is_label(name) or is_parents_method(name))
            and self.numbers(name) is not None
        ]

    @cached_property
    def curves(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each. Of two, the first chooses a curve."""
        return {
            name: tuple(map(str, one.dims))
            for run in self.names.examples
            for name, one in sorted(run.variables.items())
            if one.ndim in (1, 2)
            and one.dtype.kind in "fiub"
            and name not in run.coordinates
            and not ({*one.dims} & {*POINT_LISTS} or name.endswith("_error") or name in _FIELDS)
        }

    @cached_property
    def derived(self) -> list[str]:
        found = (one.results for one in self.runs.selection.contents.derivations)
        return [name for names in found for name in names if name in (*self.results, *self.curves)]

    def swept(self, points: pd.Index | None = None) -> list[str]:
        """The parameters that vary among these settings, the widest sweep leading."""
        rows = self.distinct if points is None else self.distinct.loc[points]
        counts = rows.nunique(dropna=rows["experiment"].nunique() > 1)
        order = sorted(rows, key=lambda name: (own_name(name) in _FOLLOWERS, -counts[name]))
        return [name for name in order if counts[name] > 1]

    def telling(self, points: pd.Index, given: Sequence[str] = ()) -> list[str]:
        """The fewest parameters that, with those `given`, tell these settings apart."""
        rows, chosen = self.distinct.loc[points], list(given)

        def kinds(names: list[str]) -> int:
            return len(rows[names].drop_duplicates()) if names else 1

        for name in [*self.swept(points), *rows]:
            if (known := kinds(chosen)) == len(rows):
                break
            chosen += [name] * (name not in chosen and kinds([*chosen, name]) > known)
        return chosen[len(given) :]

    def hint(self, settings: dict[str, Any], runs: int, warned: int) -> str:
        parts = [self.names.settings(settings, 6), count(runs, "run")]
        return "; ".join(filter(None, parts)) + f", {warned:,} with warnings" * bool(warned)

    def unit_notes(self, *names: str) -> list[str]:
        mixed = [name for name in names if len(self.names.units(name)) > 1]
        return [f"These runs have {name} in different units. Choose one kind." for name in mixed]


def count_range(counts: Sequence[int] | pd.Series) -> str:
    return " to ".join(f"{number:,}" for number in sorted({min(counts), max(counts)}))
