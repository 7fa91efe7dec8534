"""n(k), and the correlation length that its peak gives."""

from typing import ClassVar

from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.momentum_distribution import Shells


class _OverShells(Record):
    is_curve = True
    on_plane_waves = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shells = Shells(self.equation)

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return super().cost(equation)._replace(evaluations=1, memory=equation.field_bytes)


class MomentumDistribution(_OverShells):
    name, axes, power = "momentum_distribution", ("wavenumber",), 1
    results: ClassVar = {
        "momentum_distribution": "n(k), the mean atoms in one mode, over `wavenumber`.",
        "momentum_distribution_series": "n(k) over `curve_time`.",
    }
    averages: ClassVar = {
        "momentum_distribution": "If in `record`, as are the next: n(k), the mean |A_k|² of one "
        "mode, over `wavenumber`."
    }

    def sample(self, frame: Frame) -> NDArray:
        means = self._shells.sums(frame.waves)[0] / self._shells.counts
        return self.equation.reported_volume * (means - self.context.vacuum)

    def report(self, series: Series, out: Results) -> None:
        out.add(f"{self.name}_series", series.values, q.NUMBER, "curve_time", "wavenumber")
        self.report_average(series, out)

    def report_average(self, series: Series, out: Results) -> None:
        out.add_axis("wavenumber", self._shells.k, q.WAVENUMBER)
        out.add_curve(self.name, list(map(series.mean, series.values.T)), "wavenumber")


class CorrelationLength(_OverShells):
    name, needs_uniform_gas = "correlation_length", True
    averages: ClassVar = {"correlation_length": "ℓ of n(k) ∝ 1/(1 + k²ℓ²) at small k."}

    def sample(self, frame: Frame) -> NDArray:
        return self._shells.sums(frame.waves)

    def report_average(self, series: Series, out: Results) -> None:
        if length := self._shells.correlation_length(series.values, series.mean):
            out.add_mean(self.name, length, q.LENGTH)
        else:
            self.warn("n(k) has no peak of finite width at k = 0, so no correlation_length.")
