"""A grid gives a cubic force exactly below half its highest wavenumber, and no other force."""

from typing import ClassVar

from tgpe.common import quantities as q
from tgpe.ensembles.checks.scale import TOLERANCE
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check, Cost
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.aliasing import aliasing, can_alias


class Aliasing(Check):
    name = "aliasing"
    results: ClassVar = {
        "aliasing": "If the force is not cubic or `kmax` is raised: the largest share of the "
        "nonlinear force that was an artefact of the grid."
    }

    def begin(self, first: Frame, duration: float) -> None:
        self._can_alias = can_alias(self.equation)

    def sample(self, frame: Frame) -> float | None:
        if not self._can_alias:
            return None
        share = aliasing(self.equation, frame.amplitudes, frame.time)
        if share > TOLERANCE:
            kmax = (self.context.scales or Scales()).shown(self.equation.kmax, q.WAVENUMBER, 6)
            raise ParameterError(
                f"The grid aliases {share:.0%} of the nonlinear force. Take resolution = "
                f"{2 * self.equation.resolution} with kmax = {kmax}, which keeps the same modes."
            )
        return share

    def report(self, series: Series, out: Results) -> None:
        if self._can_alias:
            out.add("aliasing", max([*series.samples, self.sample(series.final)]))

    @classmethod
    def result_names(cls, equation: Equation) -> set[str]:
        return super().result_names(equation) if can_alias(equation) else set()

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(30, 5 * equation.field_bytes, 30) if can_alias(equation) else Cost()
