"""Any result against any parameter, with error bars over realizations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tgpe.analysis.fits.pooling import are_cubes
from tgpe.analysis.plotting.labels import axis_label, settings_text, value_text
from tgpe.analysis.plotting.panels import Layer, Panel, around
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.ancestry import is_label, is_parents_method
from tgpe.catalog.runs import Runs

MOST_GROUPS = 12
_IDENTITY = ("realization", "seed", "method_version")
_GRID_DEFAULTS = ("kmax", "coherence_length", "time_step")


@dataclass(frozen=True)
class Columns:
    """Of a selection. The parameters that vary come first, the widest sweep leading."""

    parameters: list[str]
    varying: list[str]
    results: list[str]

    @classmethod
    def of(cls, runs: Runs) -> "Columns":
        rows = settings_of(runs)
        counts = rows.nunique()
        order = sorted(rows, key=lambda name: (name in _GRID_DEFAULTS, -counts[name]))
        results = [
            name
            for name in runs.selection.table.column_names
            if name not in (*rows, *_IDENTITY, "automatic_time_step")
            and not (name.endswith("_error") or is_label(name) or is_parents_method(name))
            and _numbers(runs.selection.table[name]) is not None
        ]
        return cls(order, [name for name in order if counts[name] > 1], results)


def _numbers(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """Where other runs hold text in the same column, theirs count as empty."""
    if column.type == tables.MIXED:
        values = [
            float(x) if isinstance(x, int | float) else None for x in tables.values_of(column)
        ]
        column = pa.chunked_array([tables.column_of(values)])
    return column if str(column.type) in ("double", "int64", "bool") else None


def settings_of(runs: Runs) -> pd.DataFrame:
    """What was asked of each run. An automatic time step is a result, and may vary by chance."""
    names = ["experiment", *runs.selection.setting_names]
    table = runs.selection.table
    rows = tables.to_dataframe(table.select(names))
    for name in names:
        if pa.types.is_list(kind := table[name].type) or kind == tables.MIXED:
            rows[name] = [None if x is None else str(x) for x in tables.values_of(table[name])]
    if "time_step" in rows:
        automatic = runs.selection.table["automatic_time_step"].to_pandas().eq(True)
        rows["time_step"] = rows["time_step"].mask(automatic)
    return rows.dropna(axis=1, how="all")


def compare(
    runs: Runs, x: str, y: str, group: str | None, *, log_x: bool = False, log_y: bool = False
) -> tuple[Panel, list[str]]:
    """A point for each setting of all parameters: runs of different settings are never pooled."""
    points = _means(runs, y).dropna(subset=[x, group or x])
    notes = _cautions(runs, points, x, y, group)
    names = (
        []
        if pd.api.types.is_float_dtype(points[x]) or points[x].dtype.kind == "i"
        else sorted(set(points[x]))
    )
    points["_x"] = points[x].map(names.index) if names else points[x]
    parts = list(points.groupby(group)) if group else [(None, points)]
    if len(parts) > MOST_GROUPS:
        notes.append(f"Only the first {MOST_GROUPS} of {len(parts)} groups are drawn.")
    layers = [
        Layer(
            "points",
            part["_x"],
            part["_mean"],
            settings_text({group: value}, of_cubes=bool(are_cubes(points).all())) if group else "",
            colour,
            around(part["_mean"], part["_error"]),
        )
        for colour, (value, part) in enumerate(parts[:MOST_GROUPS])
    ]
    for axis, column, log in (("x", "_x", log_x and not names), ("y", "_mean", log_y)):
        if log and (hidden := int((points[column] <= 0).sum())):
            notes.append(f"{hidden} points with {axis} ≤ 0 do not fit on a logarithmic axis.")
    counts = sorted({points["_runs"].min(), points["_runs"].max()})
    title = f"means of {' to '.join(map(str, counts))} runs" if counts[-1] > 1 else "single runs"
    return Panel(
        axis_label(x),
        axis_label(y),
        layers,
        log_x and not names,
        log_y,
        title=title if len(points) else "no run has these columns",
        x_range=(-0.5, len(names) - 0.5) if names else None,
        x_names=[value_text(name) for name in names],
    ), notes


def _means(runs: Runs, y: str) -> pd.DataFrame:
    """The error is that of the mean from the scatter, or else a lone run's own."""
    table, rows = runs.selection.table, settings_of(runs)
    rows["_version"] = table["method_version"].to_numpy()
    keys = list(rows)
    for name, column in (("_value", y), ("_own", f"{y}_error")):
        values = _numbers(table[column]) if column in table.column_names else None
        rows[name] = np.nan if values is None else values.cast("double", safe=False).to_numpy()
    if "family_id" in table.column_names:
        rows = _families(rows, keys, table["family_id"].to_pandas())
    groups = rows.dropna(subset="_value").groupby(keys, dropna=False)
    points = groups.agg(
        _mean=("_value", "mean"),
        _error=("_value", "sem"),
        _runs=("_value", "size"),
        _own=("_own", "first"),
    ).reset_index()
    return points.assign(_error=points["_error"].where(points["_runs"] > 1, points["_own"]))


def _families(rows: pd.DataFrame, keys: list[str], families: pd.Series) -> pd.DataFrame:
    """Siblings are correlated, so they count as one, by their mean."""
    rows = rows.assign(_family=families.fillna(families.index.to_series().astype(str)))
    return rows.groupby([*keys, "_family"], dropna=False).mean().reset_index()


def _cautions(runs: Runs, points: pd.DataFrame, x: str, y: str, group: str | None) -> list[str]:
    notes, shown = [], list(dict.fromkeys([x, group or x]))
    if points.duplicated(shown).any():
        others = [name for name in points if name not in shown and not name.startswith("_")]
        differing = points.groupby(shown)[others].nunique(dropna=False).max() > 1
        names = ", ".join(differing.index[differing]) or "method_version"
        notes.append(f"These runs also differ in {names}. Each setting has a point of its own.")
    table = runs.selection.table
    if "family_id" in table.column_names:
        notes.append("Runs that continue the same parent count as one, by their mean.")
    fates = tables.values_of(table["escaped"]) if "escaped" in table.column_names else []
    if y == "escape_time" and (stayed := sum(fate is False for fate in fates)):
        notes.append(
            f"{stayed} runs never escaped and count with their max_time, so some means are too "
            "low. The fit arrhenius allows for them."
        )
    return notes
