"""What to show of an ensemble when nobody has chosen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tgpe.analysis.fits.registry import MODELS
from tgpe.analysis.fits.wanted import runs_for
from tgpe.analysis.views.comparison import compare, means_of
from tgpe.analysis.views.curves import is_logarithmic
from tgpe.analysis.views.ensemble import MOST_GROUPS, Ensemble, Plot
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.mean_curves import mean_curves
from tgpe.analysis.views.slices import camera_panel
from tgpe.catalog.kinds import Protocol
from tgpe.catalog.run_store.rows import PROVENANCE
from tgpe.catalog.runs import Runs

_RESULTS = (
    *("escape_time", "rate", "slowdown", "parallel_velocity", "superfluid_density"),
    *("vortex_count", "winding_square", "condensate_fraction", "vortex_length", "barrier"),
    *("largest_growth_rate", "lowest_frequency", "lost_atoms", "final_energy", "energy"),
)
_CURVES = (
    *("frequency", "total_column_density", "total_momentum_distribution"),
    *("vortex_count_series", "vortex_length_series", "radius_series", "parallel_series", "g1"),
    "winding_series",
    *("occupation", "condensate_series", "condensate_fraction_series", "atoms_series"),
    *("width_x_series", "energy_series"),
)
_ROUNDING = 1e-7
_OF_THE_MEAN = 1e-4  # a curve that changes by less has nothing to show


def _varies(values: pd.Series) -> bool:
    """By more than the error of a time step."""
    return bool(values.max() - values.min() > _ROUNDING * values.abs().max())


def _users_own(ensemble: Ensemble) -> list[str]:
    """What they derived, and then the records that they added to an experiment of ours."""
    selection, own = ensemble.runs.selection, list(ensemble.derived)
    for kind in selection.kinds:
        if not kind.is_shipped and (bases := kind.shipped_bases()):
            ours = {name for base in bases for name in base.results}
            declared = kind.among(selection.contents.declarations)
            own += [name for one in declared for name in one.results if name not in ours]
    return own


def best_result(ensemble: Ensemble) -> str | None:
    """The user's own, or else the favourite that most runs have. One that varies wins."""
    results = [name for name in ensemble.results if name not in (*PROVENANCE, "time_step")]
    results = [name for name in results if _varies(pd.Series(ensemble.numbers(name)))] or results
    own = [name for name in _users_own(ensemble) if name in results]
    favourites = own or [name for name in _RESULTS if name in results]
    return min(favourites or results[:1], key=lambda x: ensemble.table[x].null_count, default=None)


def best_curve(ensemble: Ensemble) -> str | None:
    def changes(name: str) -> bool:
        variables = (run.variables.get(name) for run in ensemble.names.examples)
        curves = [one.to_numpy().astype(float) for one in variables if one is not None]
        return any(one.size and np.ptp(one) > _OF_THE_MEAN * abs(one).max() for one in curves)

    plain = [name for name, dims in ensemble.curves.items() if len(dims) == 1]
    favourites = [name for name in (*_users_own(ensemble), *_CURVES) if name in plain]
    has_escapes = any(kind.protocol == Protocol.ESCAPE for kind in ensemble.runs.selection.kinds)
    if has_escapes and "occupation" in favourites:
        favourites.remove("occupation")
    return next(filter(changes, favourites + plain), None)


def best_axes(ensemble: Ensemble, y: str, x: str = "") -> tuple[str, str]:
    """The parameter to plot a result against, unless `x` is given, and that to group by."""
    points = means_of(ensemble, y).index
    rows, swept = ensemble.distinct.loc[points], ensemble.swept(points)
    numbers = [name for name in swept if rows[name].dtype.kind in "fi" and rows[name].nunique() > 1]
    usual = [name for name in ("temperature", "resolution") if name in rows]
    x = x or (numbers or swept or usual or ["experiment"])[0]
    group = next(iter(ensemble.telling(points[rows[x].notna()], [x])), "")
    return x, group if group and 1 < rows[group].nunique() <= MOST_GROUPS else ""


def spans_decades(values: pd.Series) -> bool:
    """Whether a linear axis would crowd most of them into a corner."""
    if values.dtype.kind not in "fi" or (known := values.dropna().drop_duplicates()).empty:
        return False
    return bool(0 < 20 * known.min() < known.max() and known.median() < 0.2 * known.max())


def highlights(ensemble: Ensemble) -> list[Plot]:
    """A result against the widest sweep, and a curve."""
    plots = []
    curve = best_curve(ensemble)
    if (y := best_result(ensemble)) and (ensemble.swept() or not curve):
        x, group = best_axes(ensemble, y)
        log_x, log_y = map(spans_decades, (ensemble.distinct[x], means_of(ensemble, y)["mean"]))
        plots.append(compare(ensemble, x, y, group, log_x=log_x, log_y=log_y))
    if curve:
        plots.append(mean_curves(ensemble, curve, log_y=is_logarithmic(curve)))
    return plots


def camera_pictures(ensemble: Ensemble) -> list[Plot]:
    """Of a warm gas in three dimensions, whose picture is no curve: that of a middling setting."""
    if len(ensemble.curves.get("total_column_density", ())) != 2:
        return []
    by = ensemble.telling(ensemble.distinct.index)
    point = ensemble.distinct.sort_values(by).index[len(ensemble.distinct) // 2]
    run = ensemble.runs[str(ensemble.run_ids[ensemble.points == point][0])]
    if "camera_y" not in run:
        return []
    title = ensemble.names.settings({name: ensemble.distinct.at[point, name] for name in by})
    caption = "What a camera sees of the whole gas, in one run."
    return [Plot(camera_panel(run, title), caption, [], by, [], {})]


def saddle_pictures(ensemble: Ensemble) -> list[Plot]:
    """The field of the first run, if that is a saddle which stored it."""
    if not all(kind.protocol == Protocol.SADDLE for kind in ensemble.runs.selection.kinds):
        return []
    if "psi" not in (run := ensemble.runs[str(ensemble.run_ids[0])]):
        return []
    panels = [replace(x, title="the saddle") for x in films_of(run)["field"]().frame(0)]
    captions = "The saddle's density.", "Its phase."
    return [
        Plot(panel, text, [], [], [], {}) for panel, text in zip(panels, captions, strict=False)
    ]


def fitted_data(runs: Runs, model: str) -> list[Plot]:
    """What that model would be fitted to."""
    kind = MODELS[model]
    ensemble = Ensemble(runs_for(kind.takes, runs))
    y = next((name for name in kind.columns if name in ensemble.results), None)
    if y is None or not ensemble.swept():
        return highlights(ensemble)
    x, group = best_axes(ensemble, y)
    return [compare(ensemble, x, y, group, log_y=spans_decades(means_of(ensemble, y)["mean"]))]
