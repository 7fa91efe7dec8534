"""The paper's Figs. 6 and 7: with strong dispersion, a thermal spectrum ends before kmax."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.result import Fit
from tgpe.analysis.fits.self_truncation import spectral_tails as tails
from tgpe.analysis.fits.self_truncation.fit import SelfTruncation
from tgpe.analysis.paper_figures.figure import Counterpart, Figure, ids_of
from tgpe.analysis.paper_figures.taylor_green import ladder
from tgpe.analysis.plotting.captions import caption_of
from tgpe.analysis.plotting.labels import run_title
from tgpe.analysis.plotting.panels import GREY, Layer, Panel
from tgpe.analysis.views.curves import ENERGY_SPLIT, energies_panel, power_law, spectrum
from tgpe.analysis.views.selections import Selection, selections
from tgpe.analysis.views.stored_fields import time_title
from tgpe.analysis.views.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_STUDIES = ("self-truncation-sgle", "self-truncation-taylor-green")
_KINETIC = ENERGY_SPLIT["e_{kin}"]
_PAPER_TIME = 17.4  # of its Fig. 6b
_DEFAULTS = SelfTruncation.model_validate({})


def _shells(run: "xr.Dataset", values: NDArray) -> NDArray | None:
    return tails.window(values, _DEFAULTS.min_wavenumber, run.attrs["kmax"], _DEFAULTS.depth)


def _kinetic(run: "xr.Dataset") -> NDArray:
    return np.sum([run[f"{part}_spectrum"].to_numpy() for part in _KINETIC], axis=0)


def _spectrum_panel(layers: list[Layer], title: str) -> Panel:
    top = max(np.max(layer.y) for layer in layers if layer.colour != GREY)
    values = np.concatenate([np.asarray(layer.y) for layer in layers])
    limits = (values[values > 1e-6 * top].min() / 3, 3 * top)
    return Panel("wavenumber k", "e_{kin}(k)", layers, True, True, title=title, y_range=limits)


def _across_grids(runs: "Sequence[xr.Dataset]") -> Panel:
    time = min(_PAPER_TIME, *(float(run["time"][-1]) for run in runs))
    layers = [
        Layer("line", *spectrum(run, _KINETIC, time), run_title(run.attrs), colour)
        for colour, run in enumerate(runs)
    ]
    k, values = spectrum(runs[0], _KINETIC, time)
    return _spectrum_panel([*layers, power_law(k[3:], values[3:], 2)], time_title(time))


def _in_time(run: "xr.Dataset") -> Panel:
    times, spectra, layers = run["time"].to_numpy(), _kinetic(run), []
    for colour, place in enumerate(np.unique(np.linspace(0, len(times) - 1, 4).astype(int))):
        k, values = spectrum(run, _KINETIC, times[place])
        layers.append(Layer("line", k, values, time_title(times[place]), colour + 2))
        if not place:
            layers.append(power_law(k[len(k) // 4 :], values[len(k) // 4 :], -3))
        elif (shells := _shells(run, spectra[place])) is not None:
            fitted = tails.fit_tail("gaussian", spectra[place], shells).values
            curve = np.exp(tails.log_spectrum("gaussian", fitted, 1.0 * shells))
            layers.append(Layer("dashes", shells, curve, "", colour + 2))
    return _spectrum_panel(layers, run_title(run.attrs))


def _cutoffs(runs: "Sequence[xr.Dataset]") -> Panel:
    layers = []
    for colour, run in enumerate(runs):
        found = np.array([tails.gaussian_cutoff(one, _shells(run, one)) for one in _kinetic(run)])
        # Far beyond kmax the spectrum hardly bends, and the fit means nothing.
        found[found > 2 * run.attrs["kmax"]] = np.nan
        layers.append(Layer("line", run["time"], found, run_title(run.attrs), colour))
    return Panel("time t", "k_c of the Gaussian tail", layers)


def _one_field(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if len(rows := ladder(survey, studies, "coherence_length")) < 2:
        return None
    runs = [survey.open(run_id) for run_id in rows["run_id"][-3:]]
    titles = [
        f"{run_title(row)}, ξk_{{max}} = {row['dispersion']:g}" for _, row in rows[-3:].iterrows()
    ]
    panels = [*map(energies_panel, runs, titles), _across_grids(runs), _in_time(runs[-1])]
    is_fitted = any(x.kind == "dashes" and x.colour != GREY for x in panels[-1].layers)
    panels.append(_cutoffs(runs))
    caption = (
        f"One Taylor–Green field, with ξ = {rows['coherence_length'].iloc[0]:.3g}, on {len(runs)} "
        f"grids. {caption_of(panels)} k_c comes from a fit of k² times a Gaussian"
        f"{' (coloured dashes)' * is_fitted}, which holds only once the vortices have gone."
    )
    return Figure(caption, ids_of(rows[-3:]), panels)


def _growth(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if not (found := selections(survey, SelfTruncation.name)):
        return None
    selection = found[0]
    if present := [name for name in studies if name in survey.studies]:
        rows = survey.taken_by(SelfTruncation.takes, present)
        selection = Selection(SelfTruncation.name, {"study": ",".join(present)}, rows)
    if not isinstance(fit := selection.fit(survey), Fit):
        return None
    names = {
        one.colour: one.label
        for panel in fit.panels
        if panel.key == "gaussian_cutoff"
        for one in panel.layers
    }
    panels = [
        replace(panel, layers=[replace(x, label=names.get(x.colour, "")) for x in panel.layers])
        for panel in fit.panels
        if panel.key == "integral_cutoff"
    ]
    panels += [panel for panel in fit.panels if panel.key == "growth_rate"]
    texts = {
        "integral_cutoff": "The cutoff k_c = √(5⟨k²⟩/3) of the kinetic spectrum",
        "growth_rate": "Its rate of growth. For k_c ∝ t^{ζ} this would have the slope 1 − 1/ζ",
    }
    caption = caption_of(panels, describe=lambda panel: texts[panel.key])
    return Figure(caption, ids_of(selection.rows), panels)


COUNTERPARTS = [
    Counterpart("fig-6", "Fig. 6", "Self-truncation", _STUDIES[1:], _one_field),
    Counterpart("fig-7", "Fig. 7", "The growth of the cutoff", _STUDIES, _growth),
]
