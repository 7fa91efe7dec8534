"""The paper's Table I and Fig. 1: the SGLE beside the TGPE."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.fits.reference_values import PAPER_TABLE_ENERGIES
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.paper_figures.figure import Counterpart, Figure
from tgpe.analysis.plotting.captions import caption_of
from tgpe.analysis.plotting.labels import axis_label, run_title
from tgpe.analysis.plotting.panels import GREY, Layer, Panel
from tgpe.analysis.views.curves import histogram_layer
from tgpe.analysis.views.survey import Survey, split, spread_out
from tgpe.solver.model import CUBE_PARAMETERS, Model
from tgpe.solver.theory import low_temperature

_STUDIES = ("table-1-sgle", "table-1-tgpe")
_SAME_ENERGY = 0.01
_COLDEST = 0.15  # up to which the density is close to Gaussian


def _states(survey: Survey, studies: Sequence[str]) -> tuple[list[pd.Series], pd.DataFrame]:
    """A sampled run at each temperature of one model, and that model's TGPE runs."""
    sampled, dynamics = (survey.of(name, studies) for name in ("equilibrium", "microcanonical"))
    if sampled.empty:
        return [], dynamics
    at_rest = (sampled["counterflow"] == 0) & (sampled["temperature"] > 0)
    sampled = sampled[at_rest & (sampled["hold"] == "density") & (sampled["hold_at"] == 1)]
    for _, rows in split(sampled, survey.settings(sampled, "temperature", "sampler")):
        model = rows.iloc[0][list(CUBE_PARAMETERS)]
        same = dynamics[(dynamics[model.index] == model).all(axis=1)]
        longest = rows.sort_values(["temperature", "evaluations"]).groupby("temperature").tail(1)
        states = [row for _, row in longest.iterrows()]
        if survey.studies.keys().isdisjoint(studies[:1]):
            states = [row for row in states if _twin(same, row["energy"]) is not None]
        if states:
            return states, same
    return [], dynamics


def _twin(dynamics: pd.DataFrame, energy: float | None) -> pd.Series | None:
    if dynamics.empty or energy is None:
        return None
    misses = (dynamics["energy"] / energy - 1).abs()
    return dynamics.loc[misses.idxmin()] if misses.min() < _SAME_ENERGY else None


def _model(row: pd.Series) -> Model:
    return Model.described_by(row.to_dict())


def _measured(row: pd.Series | None, column: str) -> Parameter | None:
    return None if row is None else Parameter.of(row[column], row.get(f"{column}_error"))


def _table(survey: Survey, studies: Sequence[str]) -> Figure | None:
    states, dynamics = _states(survey, studies)
    table, used = [], []
    for state in states:
        model, theirs = _model(state), Model(32, projector="double")
        is_theirs = model.settings == theirs.settings
        printed = PAPER_TABLE_ENERGIES.get(state["temperature"]) if is_theirs else None
        twin, at_printed = _twin(dynamics, state["energy"]), _twin(dynamics, printed)
        used += [row["run_id"] for row in (state, twin, at_printed) if row is not None]
        table.append(
            {
                "T": float(state["temperature"]),
                "H, the paper": printed,
                "H, sampled": _measured(state, "energy"),
                "H, TGPE": None if twin is None else float(twin["energy"]),
                "T, TGPE": _measured(twin, "measured_temperature"),
                "T, TGPE at the paper's H": _measured(at_printed, "measured_temperature"),
                "|A₀|²/ρ, sampled": _measured(state, "condensate_fraction"),
                "|A₀|²/ρ, TGPE": _measured(twin, "condensate_fraction"),
            }
        )
    if not table:
        return None
    caption = f"The energy H of the Gibbs state at each T, at {run_title(states[0])} and density 1."
    if any(row["H, TGPE"] is not None for row in table):
        caption += " The TGPE starts from the same energy, to within 1%."
    return Figure(caption, list(dict.fromkeys(used)), [], table)


def _histograms(survey: Survey, studies: Sequence[str]) -> Figure | None:
    states, dynamics = _states(survey, studies)
    panels, used = [], []
    for state in spread_out(states, 4):
        sampler = state["sampler"].upper()
        layers = [
            histogram_layer(survey.open(state["run_id"])["density_histogram"], "line", sampler, 0)
        ]
        used.append(state["run_id"])
        if (twin := _twin(dynamics, state["energy"])) is not None:
            layers.append(
                histogram_layer(
                    survey.open(twin["run_id"])["density_histogram"], "dashes", "TGPE", 1
                )
            )
            used.append(twin["run_id"])
        if state["temperature"] <= _COLDEST:
            variance = low_temperature(_model(state), state["temperature"]).density_variance
            density = np.asarray(layers[0].x)
            normal = np.exp(-((density - 1) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            layers.append(Layer("thin", density, normal, "phonons", GREY))
        title = f"{run_title(state, 'temperature')}, H = {state['energy']:.3g}"
        panels.append(
            Panel(axis_label("local_density"), "probability density", layers, title=title)
        )
    others = {
        "TGPE": "Dashes are the TGPE's, at the same energy.",
        "phonons": "The theory of phonons gives the grey Gaussian, with no free parameter.",
    }
    caption = caption_of(panels, others, lambda _: "The histogram of the Gibbs state's density")
    return Figure(caption, used, panels) if panels else None


COUNTERPARTS = [
    Counterpart("table-1", "Table I", "Energy and temperature", _STUDIES, _table),
    Counterpart("fig-1", "Fig. 1", "Density histograms", _STUDIES, _histograms),
]
