"""In equilibrium with a bath, the mean of ψ*(ℒ − μ − w·p)ψ is k_B·T for each mode."""

import math
from typing import Any, ClassVar

from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.records.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.solver.statistics.estimates import Estimate, correlation_time

_FEWEST_INDEPENDENT = 10

EQUIPARTITION_RESULTS = {
    "equipartition_temperature": "Mean of G + 2Q − μ·density − w·momentum. Without bias it is T.",
}


class Equipartition(Check):
    name = "equipartition"
    results: ClassVar = {
        "equipartition_temperature": "In a steady bath, with no loss: the temperature from "
        "⟨∫ψ*(ℒ − μ + iw∂)ψ⟩/𝒩. In equilibrium it is T."
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        is_steady = not (self.equation.is_driven or self.equation.is_lossy)
        self._bath = context.steady_bath if is_steady else None

    def sample(self, frame: Frame) -> tuple[float, float] | None:
        """The temperature that this field tells, and its atoms."""
        if not self._bath:
            return None
        equation, totals, mu = self.equation, frame.totals, self._bath.chemical_potential
        stepper: Any = frame.stepper
        mu = stepper.chemical_potential if mu is None else mu
        momentum = totals.momentum * equation.volume / equation.reported_volume
        energy = totals.atoms * (totals.chemical_potential - mu) - self._bath.counterflow * momentum
        return energy / (equation.mode_count * equation.thermal_energy(1.0)), totals.atoms

    def report(self, series: Series, out: Results) -> None:
        if not self._bath:
            return
        temperature, (temperatures, atoms) = self._bath.temperature, series.values[series.late].T
        if self.context.in_box_units:
            out.variables |= equipartition(self.context.run, temperatures, temperature)
            return
        if not temperature:
            return
        mean = Estimate.mean(temperatures)
        out.add_mean("equipartition_temperature", mean, q.TEMPERATURE)
        if 1 < atoms.size < 2 * correlation_time(atoms) * _FEWEST_INDEPENDENT:
            out.drop_errors()
            self.warn(
                f"The atoms have under {_FEWEST_INDEPENDENT} independent values in this run, so "
                "its means have no errors. Raise duration, or average over realizations."
            )
        is_stirred = self._bath.counterflow and not self.equation.is_uniform
        allowed = 0.02 * temperature + 5 * (mean.error() or math.inf)
        if abs(mean.value - temperature) > allowed and not is_stirred:
            self.warn("The gas is over 2% off the bath's T: raise duration, or lower time_step.")


def equipartition(run: Run, series: NDArray, temperature: float) -> Variables:
    mean = Estimate.mean(series)
    error = mean.error()
    trusted = error is not None and series.size >= 50 and temperature > 0
    if trusted and abs(mean.value - temperature) > 0.01 * temperature + 4 * (error or 0):
        run.warn("The equipartition identity is off by over 1%: lower time_step.")
    return with_errors({"equipartition_temperature": mean})
