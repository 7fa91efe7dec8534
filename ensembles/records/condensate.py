"""The condensate as Penrose and Onsager define it."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.condensate import penrose_onsager
from tgpe.solver.statistics.estimates import Estimate

_FEWEST_SAMPLES = 16


class Condensate(Record):
    """Over time. A gas that `is_in_equilibrium` gets it from its ensemble instead."""

    name, is_curve = "condensate", True
    results: ClassVar = {
        "condensate_atoms": "`condensate`: the largest eigenvalue of the mean of ψ*(x)ψ(x′).",
        "condensate_fraction": "That, over all atoms.",
    }

    def sample(self, frame: Frame) -> NDArray | None:
        return None if self.context.is_in_equilibrium else frame.amplitudes.astype(np.complex64)

    def report(self, series: Series, out: Results) -> None:
        context = self.context
        if context.is_in_equilibrium or (context.is_warm and not self._is_long_enough(series, out)):
            return
        samples, total = np.array(series.samples[series.late]), None
        if "total_atoms" in out.variables:
            density = (abs(samples) ** 2).sum(axis=1, dtype=float) - context.background
            lacking = out["lacking_atoms"] if "lacking_atoms" in out.variables else 0.0
            total = Estimate.mean(density * self.equation.volume + lacking)
        own = Results(out.scales)
        add_condensate(context, samples, total, own)
        if context.is_warm and not context.has_bath:
            own.drop_errors()  # one isolated field does not show how its ensemble scatters
        out.variables |= own.variables

    def _is_long_enough(self, series: Series, out: Results) -> bool:
        """Any one field is fully coherent. Its thermal part averages out only as the atoms move."""
        times, scales = series.times[series.late], self.context.scales or Scales()
        crossing = out["crossing_time"] / scales.time if "crossing_time" in out.variables else 0.0
        if len(times) >= _FEWEST_SAMPLES and np.ptp(times) >= 2 * math.pi * crossing:
            return True
        self.warn(
            "There is no condensate, as this run is too short to tell it from the thermal atoms. "
            f"Take a duration of {scales.shown(3 * math.pi * crossing, q.TIME)} or more, with "
            f"{2 * _FEWEST_SAMPLES} records or more."
        )
        return False

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=0.3, disk=8 * equation.mode_count)


def add_condensate(
    context: Context,
    samples: NDArray,
    total: Estimate | None,
    out: Results,
    shift: Estimate | None = None,
) -> None:
    """From samples of the amplitudes, plus a `shift`. With no `total` there is no fraction."""
    largest, _, doubt = penrose_onsager(samples)
    atoms = (largest - context.vacuum) * context.equation.volume + (shift or 0.0)
    doubt *= context.equation.volume
    found = {"condensate_atoms": (atoms, doubt)}
    if total and total.value > 0:
        found["condensate_fraction"] = atoms / total, doubt / total.value
    for name, (mean, bias) in found.items():
        out.add_mean(name, mean)
        out.add(f"{name}_error", math.hypot(out[f"{name}_error"], bias))
