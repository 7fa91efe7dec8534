"""The condensate as Penrose and Onsager define it."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Cost, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.condensate import penrose_onsager


class Condensate(Record):
    name, is_curve = "condensate", True
    results: ClassVar = {
        "condensate_atoms": "`condensate`: the largest eigenvalue of the mean of ψ*(x)ψ(x′).",
        "condensate_fraction": "That, over the atoms.",
    }

    def sample(self, frame: Frame) -> NDArray:
        return frame.amplitudes.astype(np.complex64)

    def report(self, series: Series, out: Results) -> None:
        samples = np.array(series.samples[series.late])
        largest, whole = penrose_onsager(samples)
        largest, whole = largest - self.context.vacuum, whole - self.context.background
        out.add_mean("condensate_atoms", largest * self.equation.volume)
        if whole.value > 0:
            out.add_mean("condensate_fraction", largest / whole)
        if largest.value < 3 * whole.value / len(samples) and len(samples) > 1:
            self.warn(
                f"The condensate is no more than {len(samples)} samples of a gas without one "
                "would show: take it as an upper bound."
            )

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=0.3, disk=8 * equation.mode_count)
