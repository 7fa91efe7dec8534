"""The density as a camera sees it."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Cost, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation


class ColumnDensity(Record):
    name, is_curve = "column_density", True
    results: ClassVar = {
        "column_density": "∫|ψ|² along the last axis, over `curve_time`. In 1D the density itself."
    }

    def sample(self, frame: Frame) -> NDArray:
        density, spacing = frame.density, self.equation.box.spacing
        return (density.sum(axis=-1) * spacing if density.ndim > 1 else density).astype(np.float32)

    def report(self, series: Series, out: Results) -> None:
        lines = list(self.equation.box.positions().items())
        axes = dict(lines[:-1] or lines)
        for axis, places in axes.items():
            out.add_axis(axis, places, q.LENGTH)
        out.add(self.name, series.values, q.Dimension(length=-len(axes)), "curve_time", *axes)

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=1, disk=4 * math.prod(equation.shape[:-1] or equation.shape))
