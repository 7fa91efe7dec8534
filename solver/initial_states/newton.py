"""Steady states of any equation: the solutions of (ε + U − μ − w·ħk)ψ = 0 at t = 0."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ConvergenceError
from tgpe.solver.linearisation import linearised_force
from tgpe.solver.state import State

TOLERANCE = 1e-10
_MOST_NEWTON_STEPS = 25
_FIRST_ACCURACY = 1e-2  # of a Newton step: more would wander along waves that cost next to nothing
_MOST_LINE_STEPS = 12
_FLAT_ENOUGH = 0.1  # of a line's first slope
_WIDEST_CHANGE = 1e14  # of the atoms: beyond it the gas has vanished, or grows without end
_blas = cache(ThreadpoolController)  # finding the libraries takes milliseconds


def _one_thread() -> Any:
    """Sums then have one order."""
    return _blas().limit(limits=1)


def newton_memory(equation: Equation) -> float:
    """Bytes: a few fields and some forty vectors, all in float64."""
    return 16 * (5 * equation.box.points + 40 * equation.mode_count)


@dataclass(frozen=True)
class SteadyState:
    """A state that keeps its shape, and moves along the last axis at `speed`.

    `residual` is the norm of the steady equation over that of ψ, in units of the state's own energy
    scale. That is about μ above the bottom of the potential, plus the energy of the longest wave.
    """

    state: State
    speed: float
    chemical_potential: float
    residual: float


class _Point(NamedTuple):
    """A field that meets the constraints, as the amplitudes' real and imaginary parts.

    The `multipliers` are μ and w. The `normals` of the constraints are orthonormal.
    """

    field: NDArray
    gradient: NDArray
    multipliers: NDArray
    normals: NDArray

    def along_constraints(self, vector: NDArray) -> NDArray:
        return vector - (self.normals @ vector) @ self.normals if len(self.normals) else vector


class SteadyProblem:
    """The stationary points of E − μN − wP near a start, which must be in float64.

    The start's atoms are held, unless a `chemical_potential` is. With them a `momentum` may be
    held, in the units of `Totals`; otherwise the `speed` is. `bottom` is the potential's lowest
    value, where the grid's own would mislead. At a given μ, the field may also be `held` along some
    orthonormal directions, which are rows of real and imaginary parts.
    """

    def __init__(
        self,
        start: State,
        *,
        chemical_potential: float | None = None,
        momentum: float | None = None,
        speed: float = 0.0,
        bottom: float | None = None,
        held: NDArray | None = None,
    ) -> None:
        self._equation = equation = start.model
        field = start.amplitudes.view(float)
        floor = equation.basis.bottom
        self._energies = np.repeat(equation.mode_energies() - floor, 2)
        self._momenta = np.repeat(equation.mode_momenta(), 2)
        self._density = float(np.einsum("i,i", field, field))
        self._momentum = None if momentum is None else momentum / equation.reported_volume
        self._holds_atoms, self._held = chemical_potential is None, held
        self._given = np.array([chemical_potential or 0.0, speed])
        self._shifted = self._energies + (floor - self._given[0]) - speed * self._momenta
        lowest, highest = np.add(equation.evaluator().potential_range(), floor).tolist()
        self._bottom = lowest if bottom is None else bottom
        self._height = max(highest - self._bottom, 0.0)
        self._softest = equation.softest_energy
        with _one_thread():
            self._point = self._at(field)

    @property
    def steady_state(self) -> SteadyState:
        """As far as it has come."""
        chemical_potential, speed = self._point.multipliers.tolist()
        state = State(self._equation, self._point.field.view(complex))
        with _one_thread():
            return SteadyState(state, speed, chemical_potential, self._residual(self._point))

    @property
    def energy_scale(self) -> float:
        """The kinetic energy stands in where attraction brings μ near the potential's bottom."""
        field, depth = self._point.field, abs(self._point.multipliers[0] - self._bottom)
        kinetic = (self._energies * field) @ field / (field @ field)
        return float(max(depth, kinetic) + self._softest)

    def descend(self, tolerance: float, most_steps: int, longest_stride: float = 0.5) -> None:
        """Lower the energy to that residual, by preconditioned conjugate gradients.

        No step is longer than `longest_stride` times the field, lest it leap a barrier.
        """
        direction, reach = np.zeros_like(self._point.field), 1.0
        last_gradient, last_product = self._point.gradient, math.inf
        with _one_thread():
            for _ in range(most_steps):
                point, scale = self._point, self.energy_scale
                norm, gradient = point.field @ point.field, point.gradient
                if not 1 / _WIDEST_CHANGE < norm / self._density < _WIDEST_CHANGE:
                    return
                if gradient @ gradient <= norm * (tolerance * scale) ** 2:
                    return
                descent = gradient / (self._energies + self._stiffness(scale))
                product = descent @ gradient
                direction *= max(0.0, (product - descent @ last_gradient) / last_product)
                direction -= descent
                last_gradient, last_product = gradient, product
                if direction @ gradient >= 0:
                    direction = -descent
                direction = point.along_constraints(direction)
                farthest = longest_stride * math.sqrt(norm / (direction @ direction))
                self._point, reach = self._line_minimum(direction, reach, farthest)

    def solve(self, what: str, tolerance: float = TOLERANCE) -> SteadyState:
        """Newton's method, which also finds saddles."""
        with _one_thread():
            # In a long box a good step along soft waves raises the residual, until the next one.
            allowed, accuracy = 30 * self._residual(self._point), _FIRST_ACCURACY
            for count in range(_MOST_NEWTON_STEPS):
                if (size := self._residual(self._point)) < tolerance:
                    return self.steady_state
                if not math.isfinite(size):
                    break
                step = self._newton_step(accuracy)
                trials = (self._at(self._point.field + 0.5**n * step) for n in range(8))
                limit = max(size, allowed / 2**count)
                if (better := next((x for x in trials if self._residual(x) < limit), None)) is None:
                    break
                if 0.9 * size < self._residual(better) < 1.1 * size:  # a soft wave was passed over
                    accuracy /= 10
                self._point = better
        raise ConvergenceError(
            f"Newton's method found no {what}: its residual stalls at {size:.1e}. There may be "
            "none in this box, or the cutoff may be too low to resolve the healing length."
        )

    def _residual(self, point: _Point) -> float:
        size = math.sqrt(point.gradient @ point.gradient / (point.field @ point.field))
        return size / self.energy_scale

    def _stiffness(self, scale: float) -> float:
        """What the preconditioner adds to ε: between the fluid's energy and the walls'."""
        return math.sqrt(scale * (scale + self._height))

    def _at(self, field: NDArray) -> _Point:
        """The nearby point that meets the constraints, with the multipliers of least residual."""
        if self._momentum is not None:
            field = self._with_momentum(field, self._momentum / self._density)
        if self._holds_atoms:
            field = field * math.sqrt(self._density / (field @ field))
        gradient = self._equation.force(field.view(complex)).view(float)
        gradient += self._shifted * field
        multipliers, normals = self._given.copy(), []
        if self._holds_atoms:
            normals.append(field / math.sqrt(self._density))
            multipliers[0] = field @ gradient / self._density
            gradient -= multipliers[0] * field
        if self._momentum is not None:
            mean = self._momentum / self._density
            boost = (self._momenta - mean) * field
            spread = boost @ boost
            normals.append(boost / math.sqrt(spread))
            speed = boost @ gradient / spread
            gradient -= speed * boost
            multipliers += -speed * mean, speed
        if self._held is not None:
            gradient -= (self._held @ gradient) @ self._held
            return _Point(field, gradient, multipliers, self._held)
        return _Point(field, gradient, multipliers, np.array(normals))

    def _with_momentum(self, field: NDArray, mean: float) -> NDArray:
        """Times 1 + s·(ħk − mean), with the least s that gives its atoms that mean momentum."""
        excess = self._momenta - mean
        boost = excess * field
        first, second, third = field @ boost, boost @ boost, boost @ (excess * boost)
        return field - first / (second + math.sqrt(max(second**2 - first * third, 0.0))) * boost

    def _line_minimum(
        self, direction: NDArray, reach: float, farthest: float
    ) -> tuple[_Point, float]:
        """By slopes alone: differences of the energy are lost in rounding long before they are."""
        first = self._point.gradient @ direction
        (near, near_slope), (far, far_slope) = (0.0, first), (math.inf, 0.0)
        for _ in range(_MOST_LINE_STEPS):
            tried = reach = min(reach, farthest)
            moved = self._at(self._point.field + reach * direction)
            slope = moved.gradient @ direction
            if abs(slope) < -_FLAT_ENOUGH * first or (slope < 0 and reach == farthest):
                break
            if slope > 0:
                far, far_slope = reach, slope
            else:
                near, near_slope = reach, slope
            if far < math.inf:
                reach = near + (far - near) * max(0.02, near_slope / (near_slope - far_slope))
            else:
                reach *= first / min(first - slope, first / 4)
        return moved, tried

    def _newton_step(self, tolerance: float) -> NDArray:
        """Along the constraints, by MINRES: the Hessian is symmetric, and is never formed."""
        from scipy.sparse.linalg import LinearOperator, minres  # slow to import

        point, stiffness = self._point, self._stiffness(self.energy_scale)
        force = linearised_force(self._equation, point.field.view(complex))
        mu, speed = point.multipliers - (self._equation.basis.bottom, 0.0)
        shifted = self._energies - mu - speed * self._momenta
        mobility, size = stiffness / (self._energies + stiffness), np.linalg.norm(point.gradient)

        def hessian(change: NDArray) -> NDArray:
            change = point.along_constraints(change)
            return point.along_constraints(
                force(change.view(complex)).view(float) + shifted * change
            )

        # The box may be thousands of ξ long, and MINRES would take its softest waves for null ones.
        softness = self._softest / stiffness
        step, _ = minres(
            LinearOperator((shifted.size,) * 2, hessian, dtype=float),
            point.gradient / -size,
            M=LinearOperator((shifted.size,) * 2, lambda vector: mobility * vector, dtype=float),
            rtol=min(1e-2, softness) * tolerance,
            maxiter=1500 + int(50 / math.sqrt(softness)),
        )
        return point.along_constraints(size * step)
