"""What the report shows of a study of modes."""

from typing import TYPE_CHECKING

import numpy as np

from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.views import modes
from tgpe.analysis.views.ensemble import Ensemble, Plot
from tgpe.analysis.views.highlights import best_axes
from tgpe.analysis.views.survey import spread_out
from tgpe.catalog.kinds import Protocol

if TYPE_CHECKING:
    import xarray as xr

_MOST_RUNS, _PANELS = 100, 6


def mode_plots(ensemble: Ensemble) -> list[Plot]:
    """The spectrum along the sweep if there is one, and the shapes in the least stable run."""
    if {kind.protocol for kind in ensemble.runs.selection.kinds} != {Protocol.MODES}:
        return []
    growth = ensemble.numbers("largest_growth_rate")
    place = int(np.nan_to_num(growth).argmax()) if growth is not None else 0
    run = _opened(ensemble, place)
    if not modes.has_modes(run):
        return []
    by = ensemble.telling(ensemble.distinct.index)
    settings = ensemble.names.settings({x: ensemble.settings[x].iloc[place] for x in by})
    where = f" At {settings}." if settings else ""
    shown = [(x, modes.SPECTRUM_CAPTION) for x in _along_sweep(ensemble)]
    shown = shown or [(x, modes.SPECTRUM_CAPTION + where) for x in modes.spectrum_panels(run)]
    if len(shown) > 1:
        shown[1] = shown[1][0], "Their growth rates."
    order = np.lexsort((~run["anomalous"].to_numpy(), -run["growth_rate"].to_numpy()))
    caption = f"The change δn of the density in single modes, over its peak.{where}"
    for mode in sorted(order[: _PANELS - len(shown)].tolist()):
        shown.append((modes.telling_shape(run, mode), caption))
    return [Plot(panel, text, [], by, [], {}) for panel, text in shown]


def _opened(ensemble: Ensemble, place: int) -> "xr.Dataset":
    return ensemble.runs.selection.contents.open(str(ensemble.run_ids[place]), lazy=True)


def _along_sweep(ensemble: Ensemble) -> list[Panel]:
    """Only if one number tells the settings apart, as the modes of several would mingle."""
    if not ensemble.swept():
        return []
    x, _ = best_axes(ensemble, "zero_modes")
    values = ensemble.numbers(x)
    if values is None or ensemble.telling(ensemble.distinct.index, [x]):
        return []
    places = spread_out(np.unique(values, return_index=True)[1].tolist(), _MOST_RUNS)
    runs = [_opened(ensemble, place) for place in places]
    counts = [run.sizes["mode"] for run in runs]
    kinds = np.concatenate([modes.mode_kinds(run) for run in runs])
    along, panels = np.repeat(values[places], counts), []
    for name in ("frequency", "growth_rate") if "unstable" in kinds else ("frequency",):
        rates = np.concatenate([run[name].to_numpy() for run in runs])
        layers = modes.marked_points(along, rates, kinds)
        panels.append(Panel(ensemble.names.label(x), modes.rate_label(runs[0], name), layers))
    return panels
