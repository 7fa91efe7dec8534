"""The second derivative of E − μN − wP at a stationary state. It is applied, and never formed."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError
from tgpe.solver.initial_states.newton import SteadyProblem, SteadyState
from tgpe.solver.linearisation import linearised_force

_FEWEST_ITERATIONS, _MOST_ITERATIONS = 6, 300  # of a rough solution
FLAT = 1e-8  # of the energy scale: H has about ten digits
_MOST_DESCENTS = 250


class Hessian:
    """H, by which a small change of the state moves as iħ ∂δψ/∂t = Hδψ.

    It is linear over the real numbers only, and symmetric there. Changes are complex amplitudes,
    and several of them are rows. It acts on those that are orthogonal to the rows of `excluded`.
    `scale` is the state's energy scale.
    """

    def __init__(self, steady: SteadyState, excluded: NDArray | None = None) -> None:
        equation, field = steady.state.model, steady.state.amplitudes
        self.excluded = np.empty((0, field.size), complex) if excluded is None else excluded
        self.size = field.size - len(self.excluded)
        self.scale = SteadyProblem(steady.state, speed=steady.speed).energy_scale
        self._precise = linearised_force(equation, field, precise=True)
        self._rough = linearised_force(equation, field)
        self._linear = equation.mode_energies() - steady.chemical_potential
        self._linear -= steady.speed * equation.mode_momenta()
        self._softest, self._duals = equation.softest_energy, self.excluded.conj()

        # Between the fluid's energy and the walls', as for Newton's method.
        height = float(np.ptp(equation.evaluator().potential_range()))
        stiffness = math.sqrt(self.scale * (self.scale + height))
        self._mobility = 1 / (equation.excitation_energies() + stiffness)
        iterations = math.sqrt(stiffness / self._softest)
        self.iterations = int(np.clip(iterations, _FEWEST_ITERATIONS, _MOST_ITERATIONS))

    def projected(self, changes: NDArray) -> NDArray:
        """Without their parts along the `excluded`."""
        return changes - (changes @ self._duals.T) @ self.excluded

    def whole(self, change: NDArray) -> NDArray:
        """Hδψ with its parts along the `excluded`."""
        return self._precise(change) + self._linear * change

    def __call__(self, changes: NDArray) -> NDArray:
        return self.projected(np.array([self.whole(change) for change in changes]))

    def random_changes(self, count: int, rng: np.random.Generator) -> NDArray:
        """Smooth ones, with a part of every mode."""
        noise = rng.standard_normal((count, 2 * self._mobility.size)).view(complex)
        return self.projected(noise * self._mobility**2)

    def roughly_solved(self, force: NDArray) -> NDArray:
        """Towards the δψ with Hδψ = `force`, by a few steps of MINRES."""
        from scipy.sparse.linalg import minres  # slow to import

        change, _ = minres(
            self._operator(lambda x: self._rough(x) + self._linear * x),
            force.view(float) / np.linalg.norm(force),
            M=self._operator(lambda x: self._mobility * x),
            rtol=1e-8,
            maxiter=self.iterations,
        )
        return change.view(complex)

    def descents(self, rng: np.random.Generator) -> NDArray:
        """The changes that lower the energy: one for each negative eigenvalue."""
        found = self.random_changes(min(3, 2 * self.size), rng)
        while True:
            values, found = self._lowest(found)
            is_negative = values < -FLAT * self.scale
            if is_negative.sum() < len(found) - 1 or len(found) == 2 * self.size:
                return found[is_negative]
            if len(found) > _MOST_DESCENTS:
                raise ConvergenceError(
                    f"This state is too far from stable for its modes to be sorted: over "
                    f"{_MOST_DESCENTS} independent changes lower its energy. Take a slower flow, "
                    "fewer vortices or a smaller system."
                )
            more = self.random_changes(min(len(found) + 1, 2 * self.size - len(found)), rng)
            found = np.concatenate([found, more])

    def _lowest(self, guesses: NDArray) -> tuple[NDArray, NDArray]:
        """As many of its lowest eigenvalues, and their changes."""
        from scipy.sparse.linalg import lobpcg

        def lifted(change: NDArray) -> NDArray:
            """The excluded changes cost the energy scale, so that they are not among the lowest."""
            inside = self.projected(change)
            return self.projected(self.whole(inside)) + self.scale * (change - inside)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of stopping short, though only the signs matter
            values, vectors = lobpcg(
                self._operator(lifted, is_projected=False),
                np.linalg.qr(guesses.view(float).T)[0],
                M=self._operator(lambda x: self._mobility * x),
                tol=1e-2 * self._softest,
                maxiter=30 * self.iterations,
                largest=False,
            )
        return values, np.ascontiguousarray(vectors.T).view(complex)

    def _operator(self, act: Callable[[NDArray], NDArray], *, is_projected: bool = True) -> object:
        """On the real and imaginary parts, as SciPy's solvers take it."""
        from scipy.sparse.linalg import LinearOperator

        def on_parts(parts: NDArray) -> NDArray:
            image = act(np.ascontiguousarray(parts.ravel(), float).view(complex))
            return (self.projected(image) if is_projected else image).view(float)

        return LinearOperator((2 * self._mobility.size,) * 2, on_parts, dtype=float)
