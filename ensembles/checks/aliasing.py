"""A grid gives a cubic force exactly below half its highest wavenumber, and no other force."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.checks.cutoff import tail
from tgpe.ensembles.checks.scale import TOLERANCE, WORTH_SAYING, EnergyScale
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check, Cost, transforms
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.aliasing import aliases_and_force, can_alias
from tgpe.solver.totals import occupations

# What a finer grid with the same modes changes, over the aliases' share of the force: in a cold
# gas's density 0.1 to 2.7 times that share, and in a warm gas's means up to 0.14 times.
_EFFECT_IF_COLD, _EFFECT_IF_WARM = 1.5, 0.1
_STRIDE = 13  # of the records, as one measurement takes as long as many steps
_SMOOTH_TAIL = 1e-4  # of the energy, next to the cutoff: with less, aliases are harmless


class Aliasing(Check):
    name = "aliasing"
    results: ClassVar = {
        "aliasing": "If the force is not cubic or `kmax` is raised: the largest share of the "
        "nonlinear force that was an artefact of the grid."
    }

    def begin(self, first: Frame, duration: float) -> None:
        equation = self.equation
        self._is_needed = can_alias(equation)
        if self._is_needed:
            self._scale = EnergyScale(first)
        is_closed = equation.is_uniform and not (self.context.has_bath or equation.is_lossy)
        self._momentum = _momentum(first) if self._is_needed and is_closed else None

    def sample(self, frame: Frame) -> tuple[float, float]:
        is_due = self._is_needed and (
            round(frame.time / self.context.keys["record_interval"]) % _STRIDE == 0
            or self._is_rough(frame)
        )
        return self._measured(frame) if is_due else (math.nan, math.nan)

    def _is_rough(self, frame: Frame) -> bool:
        """Only with a raised cutoff can a passing peak of aliases outweigh the cutoff's error."""
        is_exposed = self.context.is_cold and not self.equation.basis.is_dealiased
        return is_exposed and frame.shared(tail).outer > _SMOOTH_TAIL * self._scale(frame)

    def _measured(self, frame: Frame) -> tuple[float, float]:
        """The aliases' share of the force, and roughly that by which they change the results."""
        aliases, force = aliases_and_force(self.equation, frame.amplitudes, frame.time)
        atoms, scale = frame.totals.atoms, self._scale(frame)
        if not (force and atoms > 0):
            return 0.0, 0.0
        strength = min(1.0, 2 * force * math.sqrt(atoms * self.equation.volume) / scale)
        effect = _EFFECT_IF_COLD if self.context.is_cold else _EFFECT_IF_WARM
        if (error := effect * strength * aliases / force) > TOLERANCE:
            raise self._failure(f"{aliases / force:.1%} of the nonlinear force is aliased")
        # However weak they are, they drag on a moving gas for as long as it runs.
        if self._momentum is not None:
            drift = np.linalg.norm(_momentum(frame) - self._momentum)
            if drift > TOLERANCE * math.sqrt(2 * atoms * scale):
                raise self._failure("aliases of the nonlinear force change the gas's momentum")
        return aliases / force, error

    def _failure(self, cause: str) -> ParameterError:
        return ParameterError(f"The grid is too coarse for these modes: {cause}. {self._cure()}")

    def _cure(self) -> str:
        if self.equation.oscillator:
            return 'Take basis = "plane_waves", whose grid can be refined.'
        kmax = (self.context.scales or Scales()).shown(self.equation.kmax, q.WAVENUMBER, digits=6)
        return f"Take resolution = {2 * self.equation.resolution} with kmax = {kmax}."

    def report(self, series: Series, out: Results) -> None:
        if not self._is_needed:
            return
        shares, errors = np.transpose([*series.samples, self._measured(series.final)])
        out.add("aliasing", float(np.nanmax(shares)))
        error = np.nanmax(errors) if self.context.is_cold else np.nanmean(errors[series.late])
        if error > WORTH_SAYING:
            self.warn(f"Aliasing may change the results by up to about {error:.1%}. {self._cure()}")

    @classmethod
    def result_names(cls, equation: Equation) -> set[str]:
        return super().result_names(equation) if can_alias(equation) else set()

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        if not can_alias(equation):
            return Cost()
        return Cost(transforms(12 / _STRIDE, equation), 5 * equation.field_bytes, 30, 2e-5)


def _momentum(frame: Frame) -> NDArray:
    """Along each axis."""
    equation, filling = frame.context.equation, occupations(frame.amplitudes)
    return equation.volume * np.array([(k * filling).sum() for k in equation.modes.components])
