"""The superfluid Taylor–Green vortex, whose lines follow those of the classical flow

u = (sin x cos y cos z, −cos x sin y cos z, 0).
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.errors import ParameterError
from tgpe.solver.jit import inline, jit
from tgpe.solver.kernels.matrices import MatrixKernel
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper
from tgpe.solver.symmetric.basis import quarter_points


def line_charge(model: Model) -> int:
    """The quanta of circulation on each line that come closest to the flow's, from below."""
    charge = math.floor(1 / (2 * math.pi * model.alpha))
    if charge == 0:
        largest = 1 / (math.sqrt(2) * math.pi * model.sound_speed)
        raise ParameterError(
            f"With coherence_length = {model.coherence_length:.3g} the Taylor–Green flow holds no "
            f"vortex. Keep it below {largest:.4g}, or leave it out at a resolution of "
            f"{4 * math.ceil(model.coherence_length * model.resolution / largest / 4)} or more."
        )
    return charge


def clebsch_state(model: Model) -> State:
    """Four zeros in the plane of the flow's Clebsch potentials, on a symmetric model."""
    cosine = np.cos(quarter_points(model.resolution))
    cosine[-1] = 0  # the root below would magnify its rounding
    height = np.sqrt(2 * cosine)
    first = np.multiply.outer([1, -1], cosine[:, None, None] * height)  # x and x + π
    potentials = first + 1j * (cosine[None, :, None] * height)
    psi = np.ones_like(potentials)
    for shift in np.array([1, -1, 1j, -1j]) / math.sqrt(2):
        offset = potentials - shift
        distance = np.maximum(abs(offset), 1e-30)
        psi *= offset * np.tanh(distance / (math.sqrt(2) * model.coherence_length)) / distance
    kernel = MatrixKernel(model.resolution, model.modes, model.projector)
    return State(model, _symmetrized(model, kernel.analyze(psi ** line_charge(model))))


def _symmetrized(model: Model, amplitudes: NDArray) -> NDArray:
    """Two more symmetries of the flow: a quarter turn about x = y = π/2, and ψ(π − x) = ψ*(x).

    Bundles of four or more lines are unstable without them, and rounding would pick their shape.
    """
    even, odd = model.modes.to_cube(amplitudes)
    parts = even.real + even.real.swapaxes(0, 1), 1j * (odd.imag - odd.imag.swapaxes(0, 1))
    return model.modes.from_cube(np.array(parts)) / 2


class AdvectedRelaxation(Stepper):
    """The ARGLE, ∂ψ/∂t = α∇²ψ + β₀(ψ − NL) − iu·∇ψ − u²ψ/4α, on a symmetric model.

    `residual` is the root mean square of that rate, over β₀. The scheme is exponential Euler,
    whose steady states are exact. Each step also repeats most of the last one, as if the field had
    the `inertia` of that much time. That is short beside the vortices' motion, so they settle in
    the same places, in a third to a tenth of the steps.
    """

    changing = (*Stepper.changing, "residual", "_move")

    def __init__(self, state: State, inertia: float = 0.25) -> None:
        model = state.model
        # The second rate is that of u²/4α, which matters for a slow sound.
        plain = 0.5 / (model.beta + 1 / (8 * model.alpha))
        self._kept = 1 - math.sqrt(plain / max(inertia, plain))
        super().__init__(state, None, plain / (1 - self._kept))
        z = np.maximum(model.alpha * model.modes.k2 * plain, 1e-30)
        self._steps = (-plain * np.expm1(-z) / z).astype(model.real_type)
        self._move = np.zeros_like(self._amplitudes)
        self._rates = (model.beta - model.alpha * model.modes.k2).astype(model.real_type)
        self.residual = math.inf

    def rate(self) -> NDArray:
        model, modes = self.model, self.model.modes
        rate = self._rates * self._amplitudes - model.beta * self._nonlinear
        # The margin of zeros serves the neighbours of the outermost modes.
        waves = np.pad(modes.to_cube(self._amplitudes / modes.weights), [(0, 0), *[(0, 1)] * 3])
        _add_flow(rate, waves, modes.kx, modes.ky, modes.kz, modes.weights, model.alpha)
        return rate

    def step(self) -> None:
        rate = _symmetrized(self.model, self.rate())
        self.residual = math.sqrt(occupations(rate).sum(dtype=float)) / self.model.beta
        self._move = self._kept * self._move + self._steps * rate
        self._amplitudes += self._move
        self._tick(self.time_step)
        if not self.residual < 1e8:
            raise self.divergence()
        self._evaluate()


@inline
def _wave(waves: NDArray, kx: int, ky: int, kz: int) -> complex:
    return waves[kx & 1, abs(kx) >> 1, abs(ky) >> 1, abs(kz) >> 1]


@jit
def _add_flow(
    rate: NDArray,
    waves: NDArray,
    kx: NDArray,
    ky: NDArray,
    kz: NDArray,
    weights: NDArray,
    alpha: float,
) -> None:
    """−iu·∇ψ − u²ψ/4α, where u² = (1 + cos 2z)(1 − cos 2x cos 2y)/4. Each couples near modes."""
    for j in range(rate.size):
        x, y, z = kx[j], ky[j], kz[j]
        advected = corners = 0j
        for dx in (-1, 1):
            for dy in (-1, 1):
                pair = _wave(waves, x + dx, y + dy, z - 1) + _wave(waves, x + dx, y + dy, z + 1)
                advected += (dy * y - dx * x) * pair
                corners += _along_z(waves, x + 2 * dx, y + 2 * dy, z)
        squared = (_along_z(waves, x, y, z) - 0.25 * corners) * 0.25
        rate[j] -= weights[j] * (0.125j * advected + 0.25 / alpha * squared)


@inline
def _along_z(waves: NDArray, kx: int, ky: int, kz: int) -> complex:
    """A mode of (1 + cos 2z)·ψ."""
    sides = _wave(waves, kx, ky, kz - 2) + _wave(waves, kx, ky, kz + 2)
    return _wave(waves, kx, ky, kz) + 0.5 * sides
