"""A cold gas must lose the same atoms on a finer grid. Its energy may not show that it does not."""

import math

import numpy as np

from tgpe.ensembles.checks.cutoff import finer_grid
from tgpe.ensembles.checks.scale import TOLERANCE, WORTH_SAYING
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check, Cost, transforms
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import gas_of
from tgpe.solver.measurements.absorption import LossError, has_shaped_loss

_EFFECT = 0.5  # of the `LossError`: 0.1 to 0.8 for edges, slits and beams in 1D and 2D
_LEAST_LOSS = 1e-6  # of the atoms. With less, it only takes what the cutoff scatters into it


class Absorption(Check):
    name = "absorption"

    def begin(self, first: Frame, duration: float) -> None:
        is_needed = self.context.is_cold and duration and has_shaped_loss(self.equation)
        self._error = LossError(gas_of(self.equation, "This check")) if is_needed else None
        self._least = _LEAST_LOSS * first.totals.atoms

    def _rates(self, frame: Frame) -> tuple[float, float]:
        """The atoms lost per time, and their error. The start knows of no loss, and has neither."""
        if self._error is None or not frame.time:
            return 0.0, 0.0
        rate, error = self._error(frame.amplitudes, frame.time)
        return rate, _EFFECT * error

    def watch(self, frame: Frame) -> None:
        """It fails early if the present is far off, and typical of all the loss so far."""
        rate, error = frame.shared(self._rates)
        if error > 3 * TOLERANCE * rate and rate * frame.time > frame.lost_atoms / 2 > self._least:
            raise self._failure(error / rate)

    def sample(self, frame: Frame) -> tuple[float, float]:
        return frame.shared(self._rates)

    def report(self, series: Series, out: Results) -> None:
        rate, error = np.sum([*series.samples, self.sample(series.final)], axis=0)
        if not (rate > 0 and series.final.lost_atoms > self._least):
            return
        if error > TOLERANCE * rate:
            raise self._failure(error / rate)
        if error > WORTH_SAYING * rate:
            self.warn(
                f"The cutoff limits the precision of lost_atoms to about {error / rate:.1%}. A "
                "higher resolution improves it."
            )

    def _failure(self, share: float) -> ParameterError:
        factor = 2 ** math.ceil(math.log2(share / TOLERANCE) / 3)  # it falls as kmax⁻³ at an edge
        return ParameterError(
            "The loss is too sharp and strong for this grid to give the atoms that it takes. Try "
            f"{finer_grid(self.context, factor * self.equation.resolution)}, or let the rate rise "
            "over several spacings."
        )

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        if not has_shaped_loss(equation):
            return Cost()
        points = 1 if equation.basis.is_dealiased else 2**equation.dimension
        return Cost(transforms(3 * points, equation), 4 * points * equation.field_bytes, 30, 5e-5)
