"""The bunching g₂(0)."""

from typing import ClassVar

from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.measurements.g2 import SquaredDensity


class G2(Record):
    name, needs_uniform_gas = "g2", True
    averages: ClassVar = {"g2": "g₂(0) = ⟨|ψ|⁴⟩/⟨|ψ|²⟩²."}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._squares = SquaredDensity(self.equation)

    def sample(self, frame: Frame) -> tuple[float, float]:
        return self._squares.of(frame.amplitudes), frame.totals.density

    def report_average(self, series: Series, out: Results) -> None:
        square, density = map(series.mean, series.values.T)
        out.add_mean("g2", square / (density * density))
