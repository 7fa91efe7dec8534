"""The paper's Fig. 2: temperature scans through the transition."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.paper_figures.figure import Counterpart, Figure, fit_panels, fits_of, ids_of
from tgpe.analysis.plotting.captions import caption_of
from tgpe.analysis.plotting.labels import axis_label, run_title
from tgpe.analysis.plotting.panels import Layer, Panel, around
from tgpe.analysis.views.curves import ENERGY_SPLIT
from tgpe.analysis.views.survey import Survey, split

_SCANS = ("temperature-scans", "pressure-scan-128")
_PEAKS = ("specific-heat-double", "specific-heat-single")
_MOST_SCANS = 6
_COLD = 0.5


def _scans(survey: Survey, studies: Sequence[str]) -> list[tuple[str, Data]]:
    """Each scan at rest with its label, the widest and then the largest grids first."""
    rows = survey.of("equilibrium", studies)
    if "energy_error" not in rows:
        return []
    rows = rows[(rows["counterflow"] == 0) & (rows["energy_error"] > 0)]
    groups = [
        (settings, group)
        for settings, group in split(rows, survey.settings(rows, "temperature", "sampler"))
        if group["temperature"].nunique() > 3
    ]
    groups.sort(key=lambda one: (-one[1]["temperature"].nunique(), -one[1]["resolution"].max()))
    scans = []
    for settings, group in groups[:_MOST_SCANS]:
        data = survey.data(group)
        count_runs(data)
        drop_without_error(data, "energy")
        more = [name for name in settings if name not in ("resolution", "projector", "hold")]
        scans.append((run_title(group.iloc[0], "hold", *more), data))
    return scans


def _joined(scan: pd.DataFrame, label: str, colour: int) -> list[Layer]:
    x, y = scan["temperature"], scan["value"]
    bars = around(y, scan["error"])
    return [Layer("thin", x, y, "", colour), Layer("points", x, y, label, colour, bars)]


def _measured(data: Data, column: str) -> pd.DataFrame:
    """A held quantity has no error, and nor has a μ that a run failed to find."""
    errors = f"{column}_error"
    if errors in data.rows and data.rows[errors].isna().any():
        data = data.where(np.ones(len(data.rows), bool))
        data.rows = data.rows.drop(columns=errors)
    return points(data, ["temperature"], column)


def _cautions(scans: Sequence[tuple[str, Data]]) -> str:
    short, left = (
        sum(int(data.flagged(*flag).sum()) for _, data in scans)
        for flag in (("equilibrated", False), ("condensate_left_zero", True))
    )
    return f" {short} runs were too short to have equilibrated." * bool(short) + (
        f" In {left} runs the fullest mode is not k = 0." * bool(left)
    )


def _state_functions(survey: Survey, studies: Sequence[str]) -> Figure | None:
    scans, panels = _scans(survey, studies), list[Panel]()
    for column in ("density", "pressure", "chemical_potential", "condensate_fraction"):
        layers = [
            layer
            for colour, (label, data) in enumerate(scans)
            for layer in _joined(_measured(data, column), label, colour)
        ]
        panels.append(Panel("temperature T", axis_label(column), layers))
    caption = caption_of(panels)
    used = ids_of(*(data.rows for _, data in scans))
    return Figure(caption + _cautions(scans), used, panels) if scans else None


def _specific_heat(survey: Survey, studies: Sequence[str]) -> Figure | None:
    fits = fits_of(survey, "specific-heat", studies)
    panels = fit_panels(fits, "specific_heat")
    caption = caption_of(panels, {"RG form": "The line is the renormalization-group form."})
    caption += " Read the notes of the fit before quoting it."
    used = ids_of(*(selection.rows for selection, _ in fits))
    return Figure(caption, used, panels) if fits else None


def _energy_split(survey: Survey, studies: Sequence[str]) -> Figure | None:
    scans = _scans(survey, studies)
    if not scans:
        return None
    title, data = min(scans, key=lambda scan: scan[1].rows["hold"].iloc[0] != "density")
    layers = []
    for colour, (label, parts) in enumerate(ENERGY_SPLIT.items()):
        terms = [_measured(data, f"{part}_energy") for part in parts]
        # The parts are correlated, so their errors are added: an upper bound.
        total = {name: sum(term[name] for term in terms) for name in ("value", "error")}
        layers += _joined(terms[0].assign(**total), label, colour)
    temperatures = data.rows["temperature"]
    caption = f"The parts of the energy, from T = {temperatures.min():g} to {temperatures.max():g}."
    if temperatures.min() <= _COLD:
        caption += " At the cold end, phonons give e_{kin} as much as e_q + e_{int}."
    panel = Panel("temperature T", "energy", layers, title=title)
    return Figure(caption + _cautions([(title, data)]), ids_of(data.rows), [panel])


def _low_modes(survey: Survey, studies: Sequence[str]) -> Figure | None:
    scans, panels = _scans(survey, studies)[:3], []
    for title, data in scans:
        shells = [survey.open(i)["occupation"].sel(k2=slice(3)) for i in data.rows["run_id"]]
        means = pd.DataFrame([shell.to_numpy() for shell in shells], data.rows["temperature"])
        means = means.groupby("temperature").mean()
        layers = [
            layer
            for k2, column in enumerate(means)
            for layer in _joined(
                means[column].rename("value").reset_index().assign(error=np.nan), f"k² = {k2}", k2
            )
        ]
        panels.append(
            Panel("temperature T", axis_label("occupation"), layers, log_y=True, title=title)
        )
    caption = "The mean occupation of one mode in each of the lowest shells."
    if any(data.flagged("condensate_left_zero", True).any() for _, data in scans):
        caption += " Where another shell is fuller than k = 0, the condensate fraction misleads."
    return Figure(caption, ids_of(*(data.rows for _, data in scans)), panels) if scans else None


COUNTERPARTS = [
    Counterpart("fig-2ab", "Fig. 2a, b", "Temperature scans", _SCANS, _state_functions),
    Counterpart("fig-2c", "Fig. 2c", "The specific heat", _PEAKS, _specific_heat),
    Counterpart("fig-2d", "Fig. 2d", "The energy split against T", _SCANS[:1], _energy_split),
    Counterpart("low-modes", "Beside Fig. 2", "The lowest modes", _PEAKS, _low_modes),
]
