"""The density as a camera sees it."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import MOST_VALUES, Cost, Record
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
        axes = self._add_axes(out)
        out.add(self.name, series.values, q.Dimension(length=-len(axes)), "curve_time", *axes)

    def _add_axes(self, out: Results) -> list[str]:
        lines = list(self.equation.box.positions().items())
        axes = dict(lines[:-1] or lines)
        for axis, places in axes.items():
            out.add_axis(axis, places, q.LENGTH)
        return list(axes)

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=1, disk=4 * math.prod(equation.shape[:-1] or equation.shape))


class MeanColumnDensity(ColumnDensity):
    """Of a chain. A run in time keeps each of its pictures, even if it has an ensemble."""

    power = 1
    averages: ClassVar = {
        "column_density": "The mean ∫|ψ|² along the last axis. In 1D the density itself. That of a "
        "gas in 3D has no errors."
    }

    def report_average(self, series: Series, out: Results) -> None:
        axes = self._add_axes(out)
        unit, shape = q.Dimension(length=-len(axes)), series.values.shape[1:]
        means = list(map(series.mean, series.values.reshape(len(series.times), -1).T))
        if len(axes) == 1:
            out.add_curve(self.name, means, axes[0], unit)
        else:
            out.add(self.name, np.reshape([mean.value for mean in means], shape), unit, *axes)

    def most_samples(self, evaluations: float) -> float:
        pixels = math.prod(self.equation.shape[:-1] or self.equation.shape)
        return min(super().most_samples(evaluations), max(100, MOST_VALUES / pixels))
