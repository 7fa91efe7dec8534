"""From a guess down to a stationary state of a gas, by preconditioned conjugate gradients."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.gas import Gas
from tgpe.solver.state import State

_MOST_ITERATIONS = 20_000
_VANISHED = 1e-14  # of the first guess's atoms


class NoAtomsError(ParameterError):
    """At this μ there is no ground state but the vacuum."""


def no_atoms() -> NoAtomsError:
    return NoAtomsError(
        "At this chemical_potential the ground state has no atoms, as it is below the lowest "
        'level of the potential. Raise it, or take start = "thermal" or "empty".'
    )


@dataclass(frozen=True)
class GroundState:
    """`residual` is ‖(L − μ)ψ‖/‖ψ‖ with L = −½∇² + V + g|ψ|², over the gas's own energy scale:
    μ above the bottom of the potential, plus the energy of the box's longest wave."""

    state: State
    chemical_potential: float
    residual: float


def _dot(first: NDArray, second: NDArray) -> float:
    return float(np.einsum("i,i", first, second))  # BLAS would round by its number of threads


class Descent:
    """With so many atoms, or else at that μ. Its fields are amplitudes as pairs of reals."""

    def __init__(
        self, gas: Gas, atoms: float | None, chemical_potential: float | None, bottom: float
    ) -> None:
        self._gas, self._atoms, self._chemical_potential = gas, atoms, chemical_potential or 0.0
        self._kinetic, self._bottom = np.repeat(gas.modes.k2 / 2, 2), bottom
        self._height = max(gas.evaluator().potential_range()[1] - bottom, 0.0)
        # Of the field's norm. A long stride could leap the barrier that holds off a collapse.
        self._longest_stride = 0.05 if gas.interaction < 0 and gas.dimension > 1 else math.inf

    def energy_scale(self, chemical_potential: float) -> float:
        return abs(chemical_potential - self._bottom) + self._gas.box.smallest_wavenumber**2 / 2

    def from_guess(self, guess: State, tolerance: float) -> GroundState:
        field = self._sized(guess.amplitudes.view(float))
        size, (gradient, mu) = _dot(field, field), self._gradient(field)
        direction, last, last_product, reach = np.zeros_like(field), gradient, math.inf, 1.0
        for _ in range(_MOST_ITERATIONS):
            scale, norm = self.energy_scale(mu), _dot(field, field)
            if not norm > _VANISHED * size:
                raise no_atoms()
            if (residual := math.sqrt(_dot(gradient, gradient) / norm) / scale) <= tolerance:
                return GroundState(State(self._gas, field.view(complex)), mu, residual)
            # Between the cloud's energy and the walls', both of which the kinetic part leaves out.
            descent = gradient / (self._kinetic + math.sqrt(scale * (scale + self._height)))
            memory = max(0.0, _dot(descent, gradient - last) / last_product)
            direction = memory * direction - descent
            last, last_product = gradient, _dot(descent, gradient)
            if _dot(direction, gradient) >= 0:
                direction = -descent
            if self._atoms is not None:
                direction -= field * (_dot(field, direction) / norm)
            whole = math.sqrt(norm / _dot(direction, direction))
            field, gradient, mu, reach = self._line_minimum(
                field, gradient, direction, min(reach, 0.5 * whole), self._longest_stride * whole
            )
        cure = "If the potential is far higher than μ somewhere, limit it with minimum(…, ceiling)."
        if self._gas.interaction < 0:
            cure = f"An attractive cloud keeps sliding unless a well holds it: add one. {cure}"
        raise ConvergenceError(f"The ground state's residual is still {residual:.1g}. {cure}")

    def _sized(self, field: NDArray) -> NDArray:
        if self._atoms is None:
            return field
        return field * math.sqrt(self._atoms / (self._gas.volume * _dot(field, field)))

    def _gradient(self, field: NDArray) -> tuple[NDArray, float]:
        """(L − μ)ψ and μ."""
        gas, amplitudes = self._gas, field.view(complex)
        out = np.empty_like(amplitudes)
        pull = gas.force(amplitudes, out).view(float)
        pull += self._kinetic * field
        mu = self._chemical_potential
        if self._atoms is not None:
            mu = _dot(field, pull) / _dot(field, field)
        return pull - mu * field, mu

    def _line_minimum(
        self, field: NDArray, gradient: NDArray, direction: NDArray, reach: float, farthest: float
    ) -> tuple[NDArray, NDArray, float, float]:
        """By slopes alone: differences of the energy are lost in rounding long before they are."""
        first = _dot(gradient, direction)
        (near, near_slope), (far, far_slope) = (0.0, first), (math.inf, 0.0)
        for _ in range(12):
            tried = reach = min(reach, farthest)
            moved = self._sized(field + reach * direction)
            gradient, mu = self._gradient(moved)
            slope = _dot(gradient, direction)
            if abs(slope) < -0.05 * first or (slope < 0 and reach == farthest):
                break
            if slope > 0:
                far, far_slope = reach, slope
            else:
                near, near_slope = reach, slope
            if far < math.inf:
                reach = near + (far - near) * max(0.02, near_slope / (near_slope - far_slope))
            else:
                reach *= first / min(first - slope, first / 4)
        return moved, gradient, mu, tried
