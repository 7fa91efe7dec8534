"""The superfluid density, from the fluctuations of the current."""

from typing import ClassVar

from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Plan, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.measurements.superfluid_density import Currents


class SuperfluidDensity(Record):
    name, power, needs_uniform_gas = "superfluid_density", 2, True
    averages: ClassVar = {
        "superfluid_density": "The longitudinal less the transverse current correlation as k → 0."
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._currents = Currents(self.equation)

    @classmethod
    def check(cls, plan: Plan) -> None:
        if not plan.temperature:
            raise ValueError(
                "superfluid_density is measured from fluctuations: give a temperature above 0."
            )

    def sample(self, frame: Frame) -> NDArray:
        return self._currents.of(frame.amplitudes)

    def report_average(self, series: Series, out: Results) -> None:
        assert self.context.steady_bath
        temperature = self.context.steady_bath.temperature
        density = self._currents.superfluid_density(series.values, temperature, series.mean)
        out.add_mean(self.name, density, q.Dimension(length=-self.equation.dimension))
