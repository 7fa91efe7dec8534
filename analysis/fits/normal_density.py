"""The normal density, from momentum against counterflow."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.fits.least_squares import Solution, Values, solve_linear
from tgpe.analysis.fits.result import Fit, finding, sentence
from tgpe.analysis.fits.wanted import BOX_EQUILIBRIA
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.solver.errors import ParameterError
from tgpe.solver.theory import low_temperature

_SPEED_POWERS = {"normal_density": 1, "cubic_coefficient": 3, "quintic_coefficient": 5}
_SLOW = 0.15  # of the speed of sound: up to it, P is taken to be proportional to w
_TEMPERATURE_POWERS = {"temperature_slope": 1, "curvature": 2, "third_order": 3}


class NormalDensity(FitModel):
    """The normal density ρ_n, from the momentum P that a counterflow w gives.

    At each temperature P = ρ_n·w + … is fitted in odd powers of w.
    Several temperatures also give ρ_n = temperature_slope·T + …. Each series gets a second term
    with three points, and a third with five. A table needs `temperature`, `counterflow` and
    `momentum`, and should have `momentum_error`.
    """

    name = "normal-density"
    takes = (BOX_EQUILIBRIA,)
    varies = ("temperature", "counterflow", "sampler")
    columns = ("temperature", "counterflow", "momentum", "momentum_error")
    needs_cube = False

    def choose_rows(self, data: Data) -> None:
        data.drop(data.numbers("counterflow") == 0, "have no counterflow")

    def fit(self, data: Data) -> Fit:
        conditions = data.conditions
        count_runs(data, "momentum")
        data.drop(data.flagged("condensate_left_zero", True), "have a condensate off k = 0")
        drop_without_error(data, "momentum")
        data.numbers("temperature", above=0)
        speeds = pd.Series(abs(data.numbers("counterflow")))
        slow = _SLOW * conditions.get("sound_speed", 2)
        is_lone = speeds.groupby(data.numbers("temperature")).transform("nunique") == 1
        data.drop(
            (is_lone & (speeds > slow)).to_numpy(),
            f"have one counterflow at their temperature, and above {slow:.2g} P/w overstates ρ_n: "
            "add a slower one",
        )
        measured = dict(
            list(points(data, ["temperature", "counterflow"], "momentum").groupby("temperature"))
        )
        lines = {temperature: _line(table, slow) for temperature, table in measured.items()}
        theory = _Theory(data, conditions)
        rows: list[dict[str, Any]] = [
            {
                "temperature": temperature,
                "speeds": len(measured[temperature]),
                "normal_density": line.parameter("normal_density"),
                "theory": theory.normal_density(temperature),
            }
            for temperature, line in lines.items()
        ]
        panels = [_momentum_panel(measured, lines, theory)]
        if len(rows) == 1:
            (solution,) = lines.values()
            conditions["temperature"] = rows[0]["temperature"]
            comparison = {"theory_normal_density": rows[0]["theory"]}
            found = finding("the normal density", solution.parameter("normal_density"))
            (table,) = measured.values()
            fitted = table[["counterflow", "value", "error"]].to_numpy().T
            panels.append(_residuals("counterflow w", solution, _SPEED_POWERS, fitted))
        else:
            solution = _trend(rows)
            found = finding("the slope dρ_n/dT at T = 0", solution.parameter("temperature_slope"))
            comparison = {"theory_temperature_slope": theory.normal_density(1.0)}
            panels.append(_density_panel(rows, solution, theory))
            fitted = _densities(rows)
            panels.append(_residuals("temperature T", solution, _TEMPERATURE_POWERS, fitted))
        (predicted,) = comparison.values()
        return Fit(
            self.name,
            len(data.rows),
            {name: solution.parameter(name) for name in solution.free},
            conditions,
            solution.goodness(),
            comparison,
            {"temperatures": rows},
            data.notes + solution.notes(),
            panels,
            sentence(found + (f", where phonons give {predicted:.4g}" if predicted else "")),
        )


class _Theory:
    """First order in T, where the runs name their model."""

    def __init__(self, data: Data, conditions: dict[str, Any]) -> None:
        self._model = data.model()
        self._hold: dict[str, Any] = {
            key: conditions[key] for key in ("hold", "hold_at") if key in conditions
        }

    def momentum(self, temperature: float, counterflow: float) -> float | None:
        if self._model is not None:
            with contextlib.suppress(ParameterError):
                settings: dict[str, Any] = {"counterflow": counterflow, **self._hold}
                return low_temperature(self._model, temperature, **settings).momentum
        return None

    def normal_density(self, temperature: float) -> float | None:
        momentum = self.momentum(temperature, 1e-4)
        return None if momentum is None else momentum / 1e-4


def _terms(powers: dict[str, int], x: NDArray, fewest: int = 1) -> dict[str, NDArray]:
    """One term, a second for three distinct points, and a third for five."""
    count = max(fewest, (len(set(np.abs(x))) + 1) // 2)
    return {name: x**power for name, power in list(powers.items())[:count]}


def _line(table: pd.DataFrame, slow: float) -> Solution:
    speeds = table["counterflow"].to_numpy()
    columns = _terms(_SPEED_POWERS, speeds, fewest=2 if abs(speeds).max() > slow else 1)
    return solve_linear(columns, table["value"].to_numpy(), table["error"].to_numpy())


def _densities(rows: list[dict[str, Any]]) -> NDArray:
    found = [(row["temperature"], *vars(row["normal_density"]).values()) for row in rows]
    return np.array(found, float).T


def _trend(rows: list[dict[str, Any]]) -> Solution:
    temperatures, values, errors = _densities(rows)
    return solve_linear(_terms(_TEMPERATURE_POWERS, temperatures), values, errors)


def _series(solution: Solution, values: Values, powers: dict[str, int], x: NDArray) -> NDArray:
    return np.sum([values[name] * x ** powers[name] for name in solution.free], axis=0)


def _residuals(label: str, solution: Solution, powers: dict[str, int], fitted: NDArray) -> Panel:
    x, values, errors = fitted
    excess = values - _series(solution, solution.values, powers, x)
    return residual_panel(label, [Misses(x, excess, errors)])


def _fitted(
    solution: Solution, x: NDArray, powers: dict[str, int], label: str, colour: int
) -> Layer:
    def curve(values: Values) -> NDArray:
        return _series(solution, values, powers, x)

    band = around(curve(solution.values), solution.errors_of(curve))
    return Layer("line", x, curve(solution.values), label, colour, band)


def _momentum_panel(
    measured: dict[float, pd.DataFrame], lines: dict[float, Solution], theory: _Theory
) -> Panel:
    layers = []
    for colour, (temperature, table) in enumerate(measured.items()):
        speeds, bars = table["counterflow"], around(table["value"], table["error"])
        span = np.linspace(min(0, speeds.min()), max(0, speeds.max()), 25)
        layers.append(
            _fitted(lines[temperature], span, _SPEED_POWERS, f"T = {temperature:g}", colour)
        )
        layers.append(Layer("points", speeds, table["value"], "", colour, bars))
        if len(set(speeds)) > 1 and theory.normal_density(temperature):
            curve = np.array([theory.momentum(temperature, speed) for speed in span], float)
            layers.append(Layer("dashes", span, curve, "first order in T", GREY))
    return Panel("counterflow w", "momentum P", layers, key="momentum")


def _density_panel(rows: list[dict[str, Any]], solution: Solution, theory: _Theory) -> Panel:
    temperatures, values, errors = _densities(rows)
    span = np.linspace(0, temperatures.max(), 40)
    layers = [
        _fitted(solution, span, _TEMPERATURE_POWERS, "fit", 0),
        Layer("points", temperatures, values, "measured", 1, around(values, errors)),
    ]
    if slope := theory.normal_density(1.0):
        layers.append(Layer("dashes", span, slope * span, "first order in T", GREY))
    return Panel("temperature T", "normal density ρ_n", layers, key="normal_density")
