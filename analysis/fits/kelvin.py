"""The paper's law for the thermal slowdown of a ring."""

import numpy as np
import pandas as pd

from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import Solution, solve_linear
from tgpe.analysis.fits.realizations import columns_of, drop_unmeasured, scatter_means
from tgpe.analysis.fits.result import Fit, Parameter
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.solver.theory.rings import kelvin_slowdown

_RING = ["resolution", "kmax", "coherence_length", "initial_radius"]


class Kelvin(FitModel):
    """Δv_L/u_i = prefactor·2θ/(πρξ(2α)²L), across temperatures, radii and resolutions.

    A prefactor of 1 is the paper's law. Errors come from the scatter between realizations.
    A table needs `resolution`, `temperature`, `mean_radius` (in ξ) and `slowdown`, a row per run.
    """

    name = "kelvin"
    experiment = "ring"
    varies = ("temperature", *_RING)
    columns = ("resolution", "temperature", "mean_radius", "slowdown")

    def choose_rows(self, data: Data) -> None:
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0")
        if data.has("counterflow") and not (flowing := data.numbers("counterflow") != 0).all():
            data.drop(flowing, "have a counterflow")

    def fit(self, data: Data) -> Fit:
        data.count_streams_once("duration")
        drop_unmeasured(data, "slowdown")
        slowdowns, radii = data.numbers("slowdown"), data.numbers("mean_radius", above=1)
        law = [
            kelvin_slowdown(model, temperature, radius * model.coherence_length)
            for model, temperature, radius in zip(
                data.models(), data.numbers("temperature"), radii, strict=True
            )
        ]
        values = pd.DataFrame({"slowdown": slowdowns, "law": law, "mean_radius": radii})
        means = scatter_means(columns_of(data, [*_RING, "temperature"]), values, data.notes)
        solution = _proportion(means)
        rings = dict(list(means.groupby([key for key in _RING if key in means])))
        return Fit(
            self.name,
            len(data.rows),
            {"prefactor": solution.parameter("prefactor")},
            data.conditions,
            solution.goodness(),
            {"paper_prefactor": 1.0},
            {"rings": [_ring_row(part) for part in rings.values()], "points": _point_rows(means)},
            data.notes + solution.notes(),
            _panels(list(rings.values()), means, solution),
        )


def _proportion(means: pd.DataFrame) -> Solution:
    law, slowdown, error = means[["law", "slowdown", "error"]].to_numpy().T
    return solve_linear({"prefactor": law}, slowdown, error)


def _label(ring: pd.DataFrame) -> str:
    radius = ring.get("initial_radius", ring["mean_radius"]).mean()
    return f"{ring['resolution'].iloc[0]:g}³, R = {radius:.3g}ξ"


def _ring_row(ring: pd.DataFrame) -> dict:
    solution = _proportion(ring)
    found = {"prefactor": solution.parameter("prefactor"), "p_value": solution.p_value}
    return {"ring": _label(ring), "runs": int(ring["runs"].sum()), **found}


def _point_rows(means: pd.DataFrame) -> list[dict]:
    return [
        {
            "resolution": int(row.resolution),
            "mean_radius": row.mean_radius,
            "temperature": row.temperature,
            "runs": row.runs,
            "slowdown": Parameter.of(row.slowdown, row.error),
            "law": row.law,
        }
        for row in means.itertuples()
    ]


def _panels(rings: list[pd.DataFrame], means: pd.DataFrame, solution: Solution) -> list[Panel]:
    prefactor, span = solution.parameter("prefactor"), np.array([0, 1.05 * means["law"].max()])
    band = around(prefactor.value * span, (prefactor.error or np.nan) * span)
    by_law = [
        Layer("line", span, prefactor.value * span, f"prefactor {prefactor}", GREY, band),
        Layer("dashes", span, span, "the paper's law", GREY),
    ]
    by_temperature, misses = [], []
    for colour, ring in enumerate(rings):
        bars, label = around(ring["slowdown"], ring["error"]), _label(ring)
        by_law.append(Layer("points", ring["law"], ring["slowdown"], "", colour, bars))
        excess = ring["slowdown"] - prefactor.value * ring["law"]
        misses.append(Misses(ring["law"], excess, ring["error"], "", colour))
        law = np.append(0, ring["temperature"]), np.append(0, ring["law"])
        by_temperature += [
            Layer("points", ring["temperature"], ring["slowdown"], label, colour, bars),
            Layer("dashes", *law, "the paper's law" * (colour == len(rings) - 1), colour),
        ]
    return [
        Panel("temperature T", "slowdown Δv/u", by_temperature, key="slowdown"),
        Panel("slowdown by the law", "slowdown Δv/u", by_law),
        residual_panel("slowdown by the law", misses),
    ]
