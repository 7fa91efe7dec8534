"""In equilibrium with a bath, the mean of ψ*(ℒ − μ − w·p)ψ is k_B·T for each mode."""

import math
from typing import Any, ClassVar

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results
from tgpe.solver.bath import Bath
from tgpe.solver.statistics.estimates import FEWEST_INDEPENDENT, Estimate, is_too_short

_FEWEST_SAMPLES = 50
EQUIPARTITION_RESULTS = {
    "equipartition_temperature": "Mean of G + 2Q − μ·density − w·momentum. Without bias it is T.",
}


class Equipartition(Check):
    name = "equipartition"
    results: ClassVar = {
        "equipartition_temperature": "In a steady bath, with no loss: the temperature from "
        "⟨∫ψ*(ℒ − μ + iw∂)ψ⟩/𝒩. In equilibrium it is T."
    }
    averages: ClassVar = EQUIPARTITION_RESULTS

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        is_steady = not (self.equation.is_driven or self.equation.is_lossy)
        self._bath = None
        if (bath := context.steady_bath) and is_steady:
            temperature, counterflow, self._mu = bath
            self._bath = Bath(self.equation, temperature, counterflow, "chemical_potential", 0.0)

    def sample(self, frame: Frame) -> tuple[float, float] | None:
        """The temperature that this field tells, and its atoms."""
        if not self._bath:
            return None
        stepper: Any = frame.stepper
        mu = stepper.chemical_potential if self._mu is None else self._mu
        return self._bath.equipartition(frame.totals, mu), frame.totals.atoms

    def most_samples(self, evaluations: float) -> float:
        return math.inf

    def report_average(self, series: Series, out: Results) -> None:
        """The identity holds at the sampled μ, so it is not reweighted."""
        assert self._bath
        temperature, values = self._bath.temperature, series.values[series.late, 0]
        out.add_mean("equipartition_temperature", mean := Estimate.mean(values), q.TEMPERATURE)
        allowed = 0.01 * temperature + 4 * (mean.error() or 0)
        if (
            values.size >= _FEWEST_SAMPLES
            and temperature > 0
            and abs(mean.value - temperature) > allowed
        ):
            self.warn("The equipartition identity is off by over 1%: lower time_step.")

    def report(self, series: Series, out: Results) -> None:
        if not self._bath:
            return
        if self.context.in_box_units:
            self.report_average(series, out)
        elif self._bath.temperature:
            self._report_of_gas(self._bath, series, out)

    def _report_of_gas(self, bath: Bath, series: Series, out: Results) -> None:
        temperature, (temperatures, atoms) = bath.temperature, series.values[series.late].T
        mean = Estimate.mean(temperatures)
        out.add_mean("equipartition_temperature", mean, q.TEMPERATURE)
        if is_too_short(atoms):
            out.drop_errors()
            self.warn(
                f"The atoms have under {FEWEST_INDEPENDENT} independent values in this run, so "
                "its means have no errors. Raise duration, or average over realizations."
            )
        is_stirred = bath.counterflow and not self.equation.is_uniform
        allowed = 0.02 * temperature + 5 * (mean.error() or math.inf)
        if abs(mean.value - temperature) > allowed and not is_stirred:
            self.warn("The gas is over 2% off the bath's T: raise duration, or lower time_step.")
