"""The mean of any curve over the realizations of each setting, with a band around it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tgpe.analysis.fits.data import rounded
from tgpe.analysis.plotting.captions import axes_text
from tgpe.analysis.plotting.panels import Layer, Panel, around
from tgpe.analysis.views.ensemble import MOST_GROUPS, SIBLINGS, Ensemble, Plot, count_range
from tgpe.analysis.views.stored_fields import family_labels
from tgpe.analysis.views.survey import spread_out
from tgpe.catalog.query.datasets import read_all
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.stacking import stacked
from tgpe.catalog.query.sweep import RUN, Sweep
from tgpe.catalog.run_store.reading import Stored
from tgpe.common.wording import count

BANDS = {"error": "the standard error of the mean", "spread": "the standard deviation"}
_MOST_KEPT, _MOST_POINTS = 10_000, 2000

# Runs never change, so as new ones land only those are read.
_kept: dict[tuple, Stored] = {}


def mean_curves(
    ensemble: Ensemble,
    y: str,
    group: str = "",
    *,
    at: float | None = None,
    band: str = "error",
    log_x: bool = False,
    log_y: bool = False,
) -> Plot:
    """A curve for each setting. Of a family of curves it takes the one nearest to `at`.

    Without a `group`, each has its own colour.
    """
    names, x = ensemble.names, ensemble.curves[y][-1]
    experiments = {run.attributes["experiment"] for run in names.examples if y in run.variables}
    rows = ensemble.distinct[ensemble.distinct["experiment"].isin(experiments)]
    by = [group] * bool(group) + ensemble.telling(rows.index, [group] * bool(group))
    coloured_by, ordered = [group] if group else by, list(rows.sort_values(by).index)
    has_few_colours = group and rows[group].nunique() < MOST_GROUPS
    chosen = spread_out(ordered, MOST_GROUPS * (2 if has_few_colours else 1))
    means = {point: mean for point in chosen if (mean := _mean(ensemble, point, y, at, band))}
    layers, colours = [], dict[tuple, int]()
    for point, mean in means.items():
        settings = {name: rows.at[point, name] for name in by}
        named = {name: settings[name] for name in coloured_by}
        label = names.settings(named) * (
            (key := tuple(map(rounded, named.values()))) not in colours
        )
        colour, span = colours.setdefault(key, len(colours)), around(mean.y, mean.width)
        kind: Any = "line" if len(mean.y) > 1 else "points"
        hint = ensemble.hint(
            settings, len(mean.runs), int(ensemble.warnings[mean.runs].ne("").sum())
        )
        layers.append(Layer(kind, mean.x, mean.y, label, colour, span, [hint]))
    notes = list(dict.fromkeys(note for mean in means.values() for note in mean.notes))
    if len(chosen) < len(ordered):
        notes.append(f"{len(chosen)} of the {count(len(ordered), 'setting')} are drawn.")
    if lacking := len(chosen) - len(means):
        notes.append(f"Left out: {count(lacking, 'setting')} with no {y} over {x}.")
    if group and by[1:]:
        notes.append(f"These runs also differ in {', '.join(by[1:])}. Each has its own curve.")
    places = sorted({mean.place for mean in means.values()})
    title = " or ".join(places) if len(places) < 3 else "each at its nearest record"
    panel = Panel(names.label(x), names.label(y), layers, log_x, log_y, title=title)
    caption = _caption(panel, [mean.realizations for mean in means.values()], band)
    return Plot(panel, caption, notes + ensemble.unit_notes(x, y), by, coloured_by, colours)


def usual_place(dim: str) -> int:
    """In a family of curves: the last time, or else the first value."""
    return -1 if dim.endswith("time") else 0


class _Mean(NamedTuple):
    """`runs` are places in the ensemble, and `place` names the curve within a family."""

    x: NDArray
    y: NDArray
    width: NDArray
    runs: NDArray
    realizations: int
    place: str
    notes: list[str]


def _mean(ensemble: Ensemble, point: int, name: str, at: float | None, band: str) -> _Mean | None:
    if (found := _stack(ensemble, np.flatnonzero(ensemble.points == point), name)) is None:
        return None
    (curves, members), (*first, x), place = found, ensemble.curves[name], ""
    for dim in first:
        nearest = usual_place(dim) if at is None else abs(curves[dim].to_numpy() - at).argmin()
        curves = curves.isel({dim: nearest})
        (place,) = family_labels(curves[dim], dim)
    curves = curves.isel({x: np.s_[:: 1 + curves.sizes[x] // _MOST_POINTS]})
    values = pd.DataFrame(curves[name].to_numpy().astype(float))
    values = values.groupby(ensemble.families[members]).mean()
    width, counts = values.sem() if band == "error" else values.std(), values.count().to_numpy()
    if len(members) == 1 and band == "error" and f"{name}_error" in curves:
        width = pd.Series(curves[f"{name}_error"].to_numpy()[0])
    cautions = {
        "Some runs end before others. From there on, a mean is of those that are left.": (
            len(set(counts[counts > 0])) > 1
        ),
        f"The runs' curves were brought onto one axis of {x}.": "resampled" in curves[name].attrs,
        SIBLINGS: len(values) < len(members),
    }
    along = curves[x].to_numpy() if curves[x].dtype.kind in "fiu" else np.arange(len(counts))
    notes = [note for note, holds in cautions.items() if holds]
    mean = values.mean().to_numpy()
    return _Mean(along, mean, width.to_numpy(), members, len(values), place, notes)


def _caption(panel: Panel, sizes: Sequence[int], band: str) -> str:
    if not sizes:
        return "No run has this."
    caption = axes_text(panel) + f", {panel.title}" * bool(panel.title)
    if max(sizes) == 1:
        return f"{caption}. Each curve is one realization."
    return (
        f"{caption}. Each curve is the mean of {count_range(sizes)} realizations, and its band is "
        f"{BANDS[band]}."
    )


def _read(runs: Selection, run_ids: Sequence[str], name: str) -> dict[str, Stored]:
    """Of those that have it."""
    version = runs.contents.storage.url, name, *(one.key for one in runs.contents.derivations)
    found = {i: part for i in run_ids if (part := _kept.get((i, version))) is not None}
    missing = [i for i in run_ids if i not in found]
    if len(_kept) + len(missing) > _MOST_KEPT:
        _kept.clear()
    for run_id, run in zip(missing, read_all(runs, missing), strict=True):
        if name in run.variables:
            found[run_id] = _kept[run_id, version] = run.only({name, f"{name}_error"})
    return found


def _stack(ensemble: Ensemble, members: NDArray, name: str) -> tuple[xr.Dataset, NDArray] | None:
    """With those of the members that have such a curve."""
    parts = _read(ensemble.runs.selection, list(ensemble.run_ids[members]), name)
    dims = ensemble.curves[name]
    parts = {
        i: x for i, x in parts.items() if x.variables[name].dims == dims and x.variables[name].size
    }
    if not parts:
        return None
    members = members[[i in parts for i in ensemble.run_ids[members]]]
    row = Sweep({RUN: np.arange(len(members))}, np.arange(len(members))[:, None], {})
    curves = stacked(row, [parts[i] for i in ensemble.run_ids[members]])
    return curves.compute(scheduler="synchronous"), members
