"""The mean of any curve over the realizations of each setting, with a band around it."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tgpe.analysis.fits.data import rounded
from tgpe.analysis.plotting.captions import axes_text
from tgpe.analysis.plotting.labels import unit_of
from tgpe.analysis.plotting.panels import Layer, Panel, around
from tgpe.analysis.views.ensemble import MOST_GROUPS, Ensemble, Plot, count_range
from tgpe.analysis.views.stored_fields import distinct_labels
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
    """A curve for each setting. Of a family of curves it takes the one nearest to `at`, or the
    last. Without a `group`, each has its own colour."""
    labels, (*first, x) = ensemble.names, ensemble.curves[y]
    experiments = {run.attributes["experiment"] for run in labels.examples if y in run.variables}
    points = ensemble.distinct.index[ensemble.distinct["experiment"].isin(experiments)]
    by = [group] * bool(group) + ensemble.telling(points, [group] * bool(group))
    ordered = list(ensemble.distinct.loc[points].sort_values(by).index if by else points)
    has_few_colours = group and ensemble.distinct[group].nunique() < MOST_GROUPS
    chosen = spread_out(ordered, MOST_GROUPS * (2 if has_few_colours else 1))
    layers, sizes, colours, places, notes = (
        [],
        [],
        dict[tuple, int](),
        set[str](),
        dict[str, None](),
    )
    for point in chosen:
        members = np.flatnonzero(ensemble.points == point)
        if (found := _stack(ensemble, members, y)) is None:
            continue
        curves, members = found
        if first:
            place = -1 if at is None else int(abs(curves[first[0]].to_numpy() - at).argmin())
            curves = curves.isel({first[0]: place})
            places.add(family_labels(curves[first[0]].expand_dims("one"), first[0])[0])
        curves = curves.isel({x: np.s_[:: 1 + curves.sizes[x] // _MOST_POINTS]})
        mean, width, counts = _mean_and_width(curves, y, ensemble.families[members], band)
        settings = ensemble.distinct.loc[[point], by].to_dict("records")[0] if by else {}
        named = {group: settings[group]} if group else settings
        key = tuple(map(rounded, named.values()))
        label = labels.settings(named) * (key not in colours)
        hint = ensemble.hint(settings, len(members), int(ensemble.warnings[members].ne("").sum()))
        along = curves[x].to_numpy() if curves[x].dtype.kind in "fiu" else np.arange(len(mean))
        colour, kind = colours.setdefault(key, len(colours)), "line" if len(mean) > 1 else "points"
        layers.append(Layer(kind, along, mean, label, colour, around(mean, width), [hint]))  # type: ignore[arg-type]
        sizes.append(int(counts.max(initial=0)))
        if len(set(counts[counts > 0])) > 1:
            notes[
                "Some runs end before others. From there on, a mean is of those that are left."
            ] = None
        if "resampled" in curves[y].attrs:
            notes[f"The runs' curves were brought onto one axis of {x}."] = None
        if sizes[-1] < len(members) and len(set(ensemble.families[members])) < len(members):
            notes["Runs that continue the same parent count as one, by their mean."] = None
    if len(chosen) < len(ordered):
        notes[f"{len(chosen)} of the {count(len(ordered), 'setting')} are drawn."] = None
    if group and by[1:]:
        notes[f"These runs also differ in {', '.join(by[1:])}. Each setting has its own curve."] = (
            None
        )
    title = ", ".join(sorted(places)) if len(places) < 3 else "each at its nearest record"
    panel = Panel(labels.label(x), labels.label(y), layers, log_x, log_y, title=title)
    caption = _caption(panel, sizes, band)
    return Plot(
        panel, caption, [*notes, *ensemble.unit_notes(x, y)], by, [group] if group else by, colours
    )


def family_labels(values: xr.DataArray | xr.Variable, name: str) -> list[str]:
    symbol = "t" if name.endswith("time") else name.replace("_", " ")
    return distinct_labels(symbol, values.to_numpy(), unit_of(values))


def _caption(panel: Panel, sizes: Sequence[int], band: str) -> str:
    if not sizes:
        return "No run has this."
    caption = axes_text(panel) + f", {panel.title}" * bool(panel.title)
    if max(sizes) == 1:
        return f"{caption}. Each curve is one run."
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


def _mean_and_width(
    curves: xr.Dataset, name: str, families: NDArray, band: str
) -> tuple[NDArray, NDArray, NDArray]:
    """And the number of realizations at each point. A lone run has its own errors, if any."""
    values = pd.DataFrame(curves[name].to_numpy().astype(float)).groupby(families).mean()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        width = (values.sem() if band == "error" else values.std()).to_numpy()
    if len(families) == 1 and band == "error" and f"{name}_error" in curves:
        width = curves[f"{name}_error"].to_numpy()[0]
    return values.mean().to_numpy(), width, values.count().to_numpy()
