"""The coherence g₁(r)."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.measurements.g1 import Coherence


class G1(Record):
    name, axes, is_curve = "g1", ("r",), True
    on_plane_waves = True
    results: ClassVar = {
        "g1": "The mean g₁ = Re∫ψ*(x)ψ(x + r)/∫|ψ|², over `r`.",
        "g1_series": "g₁ over `curve_time`.",
    }
    averages: ClassVar = {"g1": "g₁ = Re⟨ψ*(x)ψ(x + r)⟩/⟨|ψ|²⟩, over `r`."}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._coherence = Coherence(self.equation)
        every_mode = np.ones(self.equation.mode_count, complex)
        self._of_vacuum = context.vacuum * self._coherence.of(every_mode)

    def sample(self, frame: Frame) -> NDArray:
        return self._coherence.of(frame.waves) - self._of_vacuum

    def report(self, series: Series, out: Results) -> None:
        with np.errstate(invalid="ignore"):  # an empty start has none
            out.add("g1_series", series.values / series.values[:, :1], q.NUMBER, "curve_time", "r")
        self.report_average(series, out)

    def report_average(self, series: Series, out: Results) -> None:
        out.add_axis("r", self._coherence.r, q.LENGTH)
        means = list(map(series.mean, series.values.T))
        if means[0].value:
            out.add_curve("g1", [mean / means[0] for mean in means], "r")
