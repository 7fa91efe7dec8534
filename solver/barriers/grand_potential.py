"""E − μN − wP as a function of the field: its slope, its curvature and its softest directions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ConvergenceError
from tgpe.solver.initial_states.newton import TOLERANCE, SteadyProblem, SteadyState
from tgpe.solver.linearisation import linearised_force
from tgpe.solver.state import State
from tgpe.solver.totals import totals_of

_MOST_STEPS = 50_000
_KRYLOV_VECTORS = 40


def dot(first: NDArray, second: NDArray) -> float:
    """The product under which the curvature is symmetric."""
    return float(np.vdot(first, second).real)


def norm(amplitudes: NDArray) -> float:
    return math.sqrt(dot(amplitudes, amplitudes))


def aligned(amplitudes: NDArray, other: NDArray) -> NDArray:
    """With the global phase that brings them nearest to the other."""
    return amplitudes * np.exp(1j * np.angle(np.vdot(amplitudes, other)))


def overlap(first: NDArray, second: NDArray) -> float:
    return float(abs(np.vdot(first, second))) / (norm(first) * norm(second))


def orthonormal(directions: Sequence[NDArray]) -> NDArray:
    """Real rows that span these complex ones."""
    return np.linalg.qr(np.array(directions).view(float).T)[0].T


@dataclass(frozen=True)
class GrandPotential:
    """Of an equation in float64, at t = 0. It takes amplitudes, and slopes are over 2·volume."""

    equation: Equation
    chemical_potential: float
    speed: float = 0.0

    def __call__(self, amplitudes: NDArray) -> float:
        equation, totals = self.equation, totals_of(self.equation, amplitudes)
        moving = (totals.energy - self.speed * totals.momentum) / equation.reported_volume
        return equation.volume * (moving - self.chemical_potential * totals.density)

    @cached_property
    def _shifted(self) -> NDArray:
        moving = self.equation.mode_energies() - self.speed * self.equation.mode_momenta()
        return moving - self.chemical_potential

    @cached_property
    def depth(self) -> float:
        """About μ above the potential's bottom, which is the energy scale of the fluid."""
        bottom = self.equation.potential_range()[0]
        return abs(self.chemical_potential - bottom) + self.equation.softest_energy

    @cached_property
    def stiffness(self) -> NDArray:
        """Roughly the curvature along each mode."""
        height = float(np.ptp(self.equation.evaluator().potential_range()))
        return self.equation.excitation_energies() + math.sqrt(self.depth * (self.depth + height))

    def slope(self, amplitudes: NDArray) -> NDArray:
        return self._shifted * amplitudes + self.equation.force(amplitudes)

    def curvature(self, amplitudes: NDArray) -> Callable[[NDArray], NDArray]:
        """The Hessian there, as what it does to a change of the amplitudes."""
        force = linearised_force(self.equation, amplitudes, precise=True)
        return lambda change: self._shifted * change + force(change)

    def descended(
        self,
        amplitudes: NDArray,
        steps: int = _MOST_STEPS,
        stride: float = 0.05,
        held: Sequence[NDArray] = (),
        tolerance: float = TOLERANCE,
    ) -> SteadyState:
        """At right angles to the `held` directions, by steps of up to `stride` times the field."""
        problem = SteadyProblem(
            State(self.equation, amplitudes),
            chemical_potential=self.chemical_potential,
            speed=self.speed,
            held=orthonormal(held) if len(held) else None,
        )
        problem.descend(tolerance, steps, stride)
        return problem.steady_state

    def softest(
        self,
        amplitudes: NDArray,
        flat: Sequence[NDArray],
        guess: NDArray | None = None,
        tolerance: float = 1e-4,
    ) -> tuple[float, NDArray]:
        """The direction that curves least for its `stiffness`, but for the `flat` ones.

        It has the length 1, and comes after its curvature.
        """
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh  # slow to import

        roots, curvature = np.sqrt(self.stiffness), self.curvature(amplitudes)
        skipped = orthonormal([roots * x for x in flat])

        def scaled(reals: NDArray) -> NDArray:
            """Raised by 1, as the tolerance is relative, and along the flat ones by more."""
            parts = skipped @ reals
            change = (reals - parts @ skipped).view(complex) / roots
            image = (curvature(change) / roots).view(float)
            return reals + image + (parts - skipped @ image) @ skipped

        size = 2 * amplitudes.size
        first = np.random.default_rng(0).standard_normal(size)
        if guess is not None:
            first = (roots * guess).view(float) + 1e-3 * norm(roots * guess) * first / norm(first)
        operator, vectors = LinearOperator((size, size), scaled, dtype=float), _KRYLOV_VECTORS
        try:
            found = eigsh(operator, 1, which="SA", v0=first, tol=tolerance, ncv=min(size, vectors))
        except ArpackError:
            raise ConvergenceError("The softest direction of a state was not found.") from None
        direction = np.ascontiguousarray(found[1][:, 0]).view(complex) / roots
        direction /= norm(direction)
        return dot(direction, curvature(direction)), direction
