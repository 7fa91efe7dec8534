"""Any result against any parameter, with error bars over realizations."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.data import rounded
from tgpe.analysis.plotting.captions import axes_text
from tgpe.analysis.plotting.labels import value_text
from tgpe.analysis.plotting.panels import Layer, Panel, around
from tgpe.analysis.views.ensemble import MOST_GROUPS, SIBLINGS, Ensemble, Plot, count_range
from tgpe.analysis.views.survey import spread_out
from tgpe.catalog.query.terms import NONE
from tgpe.common.wording import count
from tgpe.solver.terms import OPTIONAL_KEYS

_WARNING_COLOUR, _BOUND_COLOUR = 4, 6


def compare(
    ensemble: Ensemble, x: str, y: str, group: str = "", *, log_x: bool = False, log_y: bool = False
) -> Plot:
    """A point for each setting of all parameters: runs of different settings are never pooled."""
    points, labels = means_of(ensemble, y), ensemble.names
    along = _axis_values(ensemble, x).loc[points.index].dropna()
    points, settings = points.loc[along.index], ensemble.distinct.loc[along.index]
    is_number = along.dtype.kind in "fi"
    names = [] if is_number else sorted(set(along), key=str)
    points["x"] = along if is_number else along.map(names.index)
    given = list(dict.fromkeys([x, group or x]))
    others = ensemble.telling(points.index, given)
    points["hint"] = [
        ensemble.hint(values, runs, warned) + ("; only a lower bound" if censored else "")
        for values, runs, warned, censored in zip(
            settings[given + others].to_dict("records"),
            points["runs"],
            points["warned"],
            points["censored"],
            strict=True,
        )
    ]
    parts = list(points.groupby(settings[group], dropna=False)) if group else [(None, points)]
    drawn, log_x = spread_out(parts, MOST_GROUPS), log_x and is_number
    layers = [
        Layer(
            "points",
            part["x"],
            part["mean"],
            labels.settings({group: value}) if group else "",
            colour,
            around(part["mean"], part["error"]),
            list(part["hint"]),
            list(part["run_id"]),
        )
        for colour, (value, part) in enumerate(drawn)
    ]
    shown = pd.concat([points[:0], *(part for _, part in drawn)])
    if len(warned := shown[shown["warned"] > 0]):
        layers.append(Layer("rings", warned["x"], warned["mean"], "has warnings", _WARNING_COLOUR))
    if len(bounds := shown[shown["censored"] > 0]):
        label = "only a lower bound"
        layers.append(Layer("rings", bounds["x"], bounds["mean"], label, _BOUND_COLOUR))
    notes = [f"{len(drawn)} of the {len(parts)} groups are drawn."] * (len(drawn) < len(parts))
    if others:
        notes.append(
            f"These runs also differ in {', '.join(others)}. Each setting has its own point."
        )
    for axis, column, log in (("x", "x", log_x), ("y", "mean", log_y)):
        if log and (hidden := int((shown[column] <= 0).sum())):
            notes.append(f"A logarithmic axis leaves out {count(hidden, 'point')} with {axis} ≤ 0.")
    panel = Panel(
        labels.label(x),
        labels.label(y),
        layers,
        log_x,
        log_y,
        x_range=(-0.5, len(names) - 0.5) if names else None,
        x_names=[value_text(name) for name in names],
    )
    colours = {(rounded(value),) * bool(group): colour for colour, (value, _) in enumerate(drawn)}
    notes += _cautions(ensemble, y) + ensemble.unit_notes(x, y)
    return Plot(
        panel, _caption(panel, shown), notes, given[1:] + others, [group] * bool(group), colours
    )


def _axis_values(ensemble: Ensemble, x: str) -> pd.Series:
    """Of each setting. A gas's term is text even if it is a number, and is empty if that is 0."""
    values = ensemble.distinct[x]
    if x not in OPTIONAL_KEYS or not all(kind.is_gas for kind in ensemble.runs.selection.kinds):
        return values
    numbers = pd.to_numeric(values.astype(object).fillna(0), errors="coerce")
    return values.fillna(NONE) if numbers.hasnans else numbers


@lru_cache(maxsize=4)  # choosing the axes needs it too
def means_of(ensemble: Ensemble, y: str) -> pd.DataFrame:
    """By setting. The error is that of the mean from the scatter, or else a lone run's own."""
    own = ensemble.numbers(f"{y}_error")
    rows = pd.DataFrame(
        {"point": ensemble.points, "value": ensemble.numbers(y), "run_id": ensemble.run_ids}
        | {"own": np.nan if own is None else own, "warned": (ensemble.warnings != "").to_numpy()}
        | {"family": ensemble.families, "censored": _censored(ensemble, y)}
    ).dropna(subset="value")
    runs = rows.groupby("point").agg(
        runs=("value", "size"),
        warned=("warned", "sum"),
        censored=("censored", "sum"),
        run_id=("run_id", "first"),
        own=("own", "first"),
    )
    if "family_id" in ensemble.table.column_names:
        rows = rows.groupby(["point", "family"], as_index=False)["value"].mean()
    points = runs.join(rows.groupby("point")["value"].agg(["mean", "sem", "size"]))
    error = points["sem"].where(points["runs"] > 1, points["own"])
    return points.assign(error=error.mask(points["censored"] > 0))


def _censored(ensemble: Ensemble, y: str) -> NDArray[np.bool_]:
    """Which runs ended before they had this result."""
    fates = ensemble.numbers("escaped") if y == "escape_time" else None
    return np.zeros(len(ensemble.run_ids), bool) if fates is None else fates == 0


def _caption(panel: Panel, points: pd.DataFrame) -> str:
    if points.empty:
        return "No run has both of these."
    means, lone = points[points["size"] > 1], points[points["runs"] == 1]
    caption = f"{axes_text(panel)}."
    if len(means):
        caption += " Each point is the mean" if len(means) == len(points) else " Some are means"
        caption += f" of {count_range(means['size'])} realizations, with the standard error."
    if lone["error"].gt(0).any():
        caption += " A single run has its own error."
    elif len(lone):
        caption += " A single run has no error bar."
    if points["censored"].any():
        caption += " Where some runs never escaped, the point is only a lower bound."
    return caption


def _cautions(ensemble: Ensemble, y: str) -> list[str]:
    notes = []
    if len(set(ensemble.families)) < len(ensemble.families):
        notes.append(SIBLINGS)
    if stayed := int(_censored(ensemble, y).sum()):
        notes.append(
            f"{count(stayed, 'run')} never escaped, and count with their max_time. So some means "
            "are only lower bounds, with no error bar; the fit lifetime allows for that."
        )
    return notes
