"""A temperature scan, with the low-temperature theory drawn over it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.fits.least_squares import Solution, Values, solve_linear
from tgpe.analysis.fits.result import Fit, finding, sentence
from tgpe.analysis.fits.wanted import BOX_EQUILIBRIA
from tgpe.analysis.plotting.labels import axis_label
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.solver.errors import ParameterError
from tgpe.solver.theory import low_temperature

_QUANTITIES = ("energy", "condensate_fraction", "density", "pressure", "chemical_potential")
_SPLIT = ("kinetic", "compressible", "incompressible", "quantum", "internal")


class LowTemperature(FitModel):
    """The slope at T = 0 of each quantity of a scan, beside the theory of phonons.

    Its change from T = 0 is fitted by a polynomial, of degree 3 with four temperatures or more.
    The figure shows the whole scan. A table needs `resolution`, `projector`, `temperature` and a
    quantity.
    """

    name = "low-temperature"
    takes = (BOX_EQUILIBRIA,)
    varies = ("temperature", "sampler")
    columns = ("resolution", "temperature", *_QUANTITIES)
    needs_cube = False

    max_temperature: float = Field(0.8, gt=0, description="Fit the temperatures up to this.")

    def fit(self, data: Data) -> Fit:
        conditions = data.conditions
        count_runs(data, next(filter(data.has, _QUANTITIES), "energy"))
        drop_without_error(data, "energy")
        theory = self._theory(data, conditions)
        hold = conditions.get("hold", "density")
        scans = {
            name: points(data, ["temperature"], name)
            for name in _QUANTITIES
            if name != hold and data.has(name)
        }
        if not scans:
            raise FitError(f"There is nothing to fit: add a column of {', '.join(_QUANTITIES)}.")
        parameters, notes, panels, misses = {}, [], [], []
        rows: list[dict[str, Any]] = []
        for colour, (name, scan) in enumerate(scans.items()):
            cold = scan[(scan["temperature"] > 0) & (scan["temperature"] <= self.max_temperature)]
            if len(cold) < 2:
                raise FitError(f"A slope needs two temperatures up to {self.max_temperature:g}.")
            temperatures, values, errors = cold.to_numpy().T
            powers = {f"power{n}": temperatures**n for n in range(1, 4 if len(cold) > 3 else 3)}
            solution = solve_linear(powers, values - theory["cold"][name], errors)
            parameters[f"{name}_slope"] = slope = solution.parameter("power1")
            expected = {method: theory[method][name] for method in ("lattice", "continuum")}
            rows.append({"quantity": name, "slope": slope, **expected, "p_value": solution.p_value})
            notes += [f"{name}: {note}" for note in solution.notes()]
            excess = values - theory["cold"][name] - _rise(solution.values, temperatures)
            misses.append(Misses(temperatures, excess, errors, name.replace("_", " "), colour))
            panels.append(_panel(name, scan, theory, solution, temperatures.max()))
        temperatures = data.numbers("temperature")
        fitted = (temperatures > 0) & (temperatures <= self.max_temperature)
        data.notes += [
            f"{(~fitted).sum()} of {fitted.size} runs are at T = 0 or above max_temperature. They "
            "are drawn, but not fitted."
        ] * (not fitted.all())
        first = rows[0]
        name = f"the slope of the {first['quantity'].replace('_', ' ')} at T = 0"
        return Fit(
            self.name,
            int(fitted.sum()),
            parameters,
            conditions | self.model_dump(),
            {},
            {},
            {"slopes": rows},
            data.notes + notes,
            [*panels, residual_panel("temperature T", misses), *_split_panels(data)],
            sentence(f"{finding(name, first['slope'])}, where phonons give {first['lattice']:.4g}"),
        )

    def _theory(self, data: Data, conditions: dict[str, Any]) -> dict[str, dict[str, float]]:
        """Each quantity's value at T = 0, and its slope by either method."""
        model = data.models()[0]
        bath = {k: conditions[k] for k in ("hold", "hold_at", "counterflow") if k in conditions}
        try:
            found = {"cold": vars(low_temperature(model, 0, **bath))}
            for method in ("lattice", "continuum"):
                warm = vars(low_temperature(model, 1, **bath, method=method))
                found[method] = {name: warm[name] - found["cold"][name] for name in _QUANTITIES}
        except ParameterError as error:
            raise FitError(str(error)) from None
        return found


def _measured(scan: pd.DataFrame, label: str, colour: int) -> Layer:
    bars = around(scan["value"], scan["error"])
    return Layer("points", scan["temperature"], scan["value"], label, colour, bars)


def _rise(coefficients: Values, temperatures: NDArray) -> NDArray:
    return np.polynomial.polynomial.polyval(temperatures, [0, *coefficients.values()])


def _panel(
    name: str, scan: pd.DataFrame, theory: dict[str, Values], solution: Solution, warmest: float
) -> Panel:
    window = np.linspace(0, warmest, 30)
    fitted = theory["cold"][name] + _rise(solution.values, window)
    band = around(fitted, solution.errors_of(lambda values: _rise(values, window)))
    span = np.array([0, scan["temperature"].max()])
    lattice, continuum = (
        theory["cold"][name] + theory[m][name] * span for m in ("lattice", "continuum")
    )
    layers = [
        Layer("line", window, fitted, "fit", 0, band),
        Layer("dashes", span, lattice, "phonons, lattice sum", 2),
        Layer("dashes", span, continuum, "phonons, continuum", GREY),
        _measured(scan, "measured", 1),
    ]
    return Panel("temperature T", axis_label(name), layers)


def _split_panels(data: Data) -> list[Panel]:
    if not all(data.has(f"{part}_energy") for part in _SPLIT):
        return []
    parts = {part: points(data, ["temperature"], f"{part}_energy") for part in _SPLIT}
    quantum, internal = parts.pop("quantum"), parts.pop("internal")
    parts["quantum + internal"] = quantum.assign(
        value=quantum["value"] + internal["value"], error=np.nan
    )
    layers = [_measured(scan, part, colour) for colour, (part, scan) in enumerate(parts.items())]
    return [Panel("temperature T", "energy", layers)]
