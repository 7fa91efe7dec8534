"""The rate across a barrier from the fluctuations around its saddle (Langer 1969)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import GrandPotential, norm, orthonormal
from tgpe.solver.barriers.symmetries import Symmetries
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ConvergenceError

MOST_MODES = 5200  # their Hessian takes 0.9 GB
_PLATEAU = 1e-3  # a curvature, over that of the longest wave


class Stationary(NamedTuple):
    """The amplitudes of a state, and the potential that is level there."""

    potential: GrandPotential
    amplitudes: NDArray


class Langer(NamedTuple):
    """The rate is `prefactor`·(barrier/θ)^(z/2)·exp(−barrier/θ), for modes of the thermal energy θ.

    z counts the symmetries that the saddle breaks. Its unstable mode grows at `growth_rate`.
    """

    prefactor: float
    growth_rate: float


def langer_memory(equation: Equation) -> float:
    """Bytes."""
    return 32.0 * equation.mode_count**2 * (equation.mode_count <= MOST_MODES)


def langer_seconds(equation: Equation) -> float:
    """Roughly, for its two factorisations."""
    return 1.2e-10 * equation.mode_count**3 * (equation.mode_count <= MOST_MODES)


def langer(
    minimum: Stationary,
    saddle: Stationary,
    barrier: float,
    symmetries: Symmetries,
    mobility: complex,
    *,
    holds_atoms: bool = False,
) -> Langer | None:
    """For ħ ∂ψ/∂t = −`mobility`·(ℒ − μ)ψ + noise, which is γ + i in the SPGPE and 1 in the SGLE.

    It is None if the modes are too many, if the saddle can turn about several axes or lies on a
    plateau, or if it has more than one unstable direction.
    """
    equation = saddle.potential.equation
    turns = [x for x in symmetries.broken_by(saddle.amplitudes) if len(x.axes) == 2]
    if equation.mode_count > MOST_MODES or len(turns) > 1:
        return None
    flat = [symmetries.flat_directions(x.amplitudes) for x in (minimum, saddle)]
    held = [[x.amplitudes] * holds_atoms for x in (minimum, saddle)]
    if _is_on_plateau(saddle, flat[1] + held[1]):
        return None
    try:
        at_rest = _Hessian(minimum, flat[0] + held[0]).log_determinant
        at_top = _Hessian(saddle, flat[1] + held[1], is_saddle=True)
    except np.linalg.LinAlgError:
        return None
    growth_rate = at_top.growth_rate(mobility) / equation.hbar
    orbits = [math.prod(map(norm, directions)) for directions in flat]
    spread = (equation.volume / (math.pi * barrier)) ** ((len(flat[1]) - len(flat[0])) / 2)
    log_ratio = (at_rest - at_top.log_determinant) / 2
    if not abs(log_ratio) < 600:
        return None
    share = orbits[1] / orbits[0] * spread * math.exp(log_ratio)
    return Langer(growth_rate / (2 * math.pi) * share, growth_rate)


def _is_on_plateau(saddle: Stationary, skipped: list[NDArray]) -> bool:
    """Whether it can slide with no symmetry, as far from a dimple. No Gaussian describes that."""
    potential, amplitudes = saddle
    unstable = potential.softest(amplitudes, skipped, None, 1e-8)[1]
    second = potential.softest(amplitudes, [*skipped, unstable], None, 1e-8)[0]
    return second < _PLATEAU * potential.equation.softest_energy


class _Hessian:
    """Across the `skipped` directions, as a dense matrix. `log_determinant` is that of its size.

    A saddle's unstable direction is lifted, so that Cholesky's method serves, and allowed for by
    the formulae for a change of rank one.
    """

    def __init__(
        self, state: Stationary, skipped: Sequence[NDArray], *, is_saddle: bool = False
    ) -> None:
        from scipy.linalg import cho_factor  # slow to import

        potential, amplitudes = state
        curvature, size = potential.curvature(amplitudes), 2 * amplitudes.size
        self._skipped, self._lift = orthonormal(skipped), np.zeros(size)
        if is_saddle:
            lowest, unstable = potential.softest(amplitudes, skipped, None, 1e-8)
            normal = self._across((potential.stiffness * unstable).view(float))
            self._lift = normal * math.sqrt(2 * abs(lowest)) / abs(normal @ unstable.view(float))
        matrix, unit = np.empty((size, size)), np.zeros(size)
        for place in range(size):
            unit[place - 1], unit[place] = 0.0, 1.0
            across = self._across(unit)
            image = self._across(curvature(across.view(complex)).view(float))
            matrix[place] = image + (unit - across) + self._lift[place] * self._lift
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        self._lifted = self._solved(self._lift)
        self._rest = 1 - float(self._lift @ self._lifted)
        if is_saddle and self._rest >= 0:
            raise np.linalg.LinAlgError("It has no unstable direction.")
        logs = 2 * np.log(self._factor[0].diagonal()).sum()
        self.log_determinant = float(logs) + math.log(abs(self._rest))

    def _across(self, reals: NDArray) -> NDArray:
        return reals - (self._skipped @ reals) @ self._skipped

    def _solved(self, reals: NDArray) -> NDArray:
        from scipy.linalg import cho_solve

        return cho_solve(self._factor, reals, check_finite=False)

    def growth_rate(self, mobility: complex) -> float:
        """κ of κu = −mobility·Hu. Of all eigenvalues of the inverse, only 1/κ is positive."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        def slowed(reals: NDArray) -> NDArray:
            return (np.ascontiguousarray(reals).view(complex) / mobility).view(float)

        # The flat directions move along, by as much as leaves no force on them.
        drags = np.array([slowed(x) for x in self._skipped])
        response = np.linalg.solve(self._skipped @ drags.T, self._skipped)

        def inverse(reals: NDArray) -> NDArray:
            force = slowed(self._across(reals))
            solved = self._solved(force - (response @ force) @ drags)
            return -solved - self._lifted * (self._lift @ solved) / self._rest

        size = self._lift.size
        operator = LinearOperator((size, size), inverse, dtype=float)
        try:
            found = eigs(operator, 1, which="LR", v0=self._lift, ncv=min(size, 40), tol=1e-8)[0]
        except ArpackError:
            raise ConvergenceError("The saddle's growth rate was not found.") from None
        return 1 / float(found[0].real)
