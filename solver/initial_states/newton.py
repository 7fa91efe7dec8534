"""Steady states: the solutions of ∂(h − μ·density − w·momentum)/∂A* = 0 at density 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from tgpe.solver.errors import ConvergenceError
from tgpe.solver.model import Model
from tgpe.solver.state import State

TOLERANCE = 1e-10
_MOST_STEPS = 25


def newton_memory(model: Model) -> float:
    """Bytes: a few fields and some forty vectors, all in float64."""
    return 16 * (5 * model.box.points + 40 * model.mode_count)


@dataclass(frozen=True)
class SteadyState:
    """A state that moves along the last axis at `speed` and keeps its shape.

    `residual` is the root mean square, over the box, of the steady equation and its constraints.
    """

    state: State
    speed: float
    chemical_potential: float
    residual: float


class SteadyProblem:
    """With a `momentum` the speed is an unknown; without, it stays as given.

    The unknowns are one real vector: the amplitudes' real and imaginary parts, then μ and w.
    """

    def __init__(self, start: State, *, momentum: float | None = None, speed: float = 0.0) -> None:
        self._model = model = start.model
        self._coupling = model.sound_speed**2
        self._energies = np.repeat(2 * model.alpha**2 * model.modes.k2, 2)
        # What each unit of occupation adds to the constrained density and momentum.
        self._charges = np.stack([np.ones(2 * model.mode_count), np.repeat(model.modes.k_last, 2)])
        self._charges[1] *= 2 * model.alpha
        self._targets = np.array([1.0, momentum or 0.0])
        self._free = np.array([1.0, momentum is not None])
        self._mobility = 1 / (self._energies + self._coupling)
        self._unknowns = np.append(start.amplitudes.view(float), [self._coupling, speed])

    @property
    def speed(self) -> float:
        return float(self._unknowns[-1])

    @property
    def state(self) -> State:
        return State(self._model, self._unknowns[:-2].view(complex))

    def _residual(self, unknowns: NDArray) -> NDArray:
        values, multipliers = unknowns[:-2], unknowns[-2:]
        force = self._model.force(values.view(complex)).view(float)
        field = (self._energies - multipliers @ self._charges) * values + force
        return np.append(field, self._free * (self._targets - self._charges @ values**2) / 2)

    def descend(self, steps: int, stride: float = 0.3, inertia: float = 0.8) -> None:
        """Lower the energy along the constraints, which brings Newton's method within reach."""
        free, step = self._free > 0, stride * self._mobility
        last = np.zeros_like(step)
        with threadpool_limits(1):  # sums then have one order
            for _ in range(steps):
                residual = self._residual(self._unknowns)
                normals = self._charges[free] * self._unknowns[:-2]
                move = inertia * last - step * residual[:-2]
                missing = residual[-2:][free] - normals @ move
                pull = np.linalg.solve(normals @ (step * normals).T, missing)
                last = move + step * (pull @ normals)
                self._unknowns[:-2] += last
                self._unknowns[-2:][free] += pull

    def settle_long_waves(self) -> None:
        """Descend with the inertia that damps the longest waves, the slowest, critically."""
        model, stride = self._model, 0.7
        softest = 2 * (model.alpha * model.box.smallest_wavenumber) ** 2
        rate = math.sqrt(stride / (1 + self._coupling / softest))
        self.descend(math.ceil(7 / rate), stride, (1 - rate) ** 2)

    def solve(self, what: str) -> SteadyState:
        """Newton's method with MINRES: the Jacobian is symmetric, and is never formed."""
        with threadpool_limits(1):
            residual = self._residual(self._unknowns)
            # In a long box a good step along soft waves raises the residual, until the next one.
            allowed = 30 * float(np.linalg.norm(residual))
            for count in range(_MOST_STEPS):
                size = float(np.linalg.norm(residual))
                if size < TOLERANCE:
                    return SteadyState(self.state, self.speed, float(self._unknowns[-2]), size)
                if not np.isfinite(size):
                    break
                step = self._newton_step(residual / size, max(1e-4, 0.1 * TOLERANCE / size)) * size
                for fraction in 0.5 ** np.arange(8):
                    trial = self._residual(self._unknowns + fraction * step)
                    if np.linalg.norm(trial) < max(size, allowed / 3**count):
                        self._unknowns += fraction * step
                        residual = trial
                        break
                else:
                    break
        raise ConvergenceError(
            f"Newton's method found no {what}: its residual stalls at {size:.1e}. There may be "
            "none in this box, or ξ·kmax may be too small to resolve a vortex core."
        )

    def _newton_step(self, residual: NDArray, tolerance: float) -> NDArray:
        from scipy.sparse.linalg import LinearOperator, minres  # slow to import

        here, shape = self._residual(self._unknowns), (residual.size,) * 2
        mask = np.append(np.ones(residual.size - 2), self._free)

        def jacobian(direction: NDArray) -> NDArray:
            step = 1e-8 / np.linalg.norm(direction)
            return (self._residual(self._unknowns + step * mask * direction) - here) / step

        normals = self._charges * self._unknowns[:-2]
        scales = np.append(self._mobility, 1 / (normals**2 @ self._mobility))
        operator = LinearOperator(shape, jacobian, dtype=float)
        preconditioner = LinearOperator(shape, lambda vector: scales * vector, dtype=float)
        # The box may be thousands of ξ long, and MINRES would take its softest waves for null ones.
        softest = self._model.coherence_length * self._model.box.smallest_wavenumber
        limits = {"rtol": min(1e-2, softest**2) * tolerance, "maxiter": 1500 + int(50 / softest)}
        return mask * minres(operator, -residual, M=preconditioner, **limits)[0]
