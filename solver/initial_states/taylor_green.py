"""The superfluid Taylor–Green vortex, whose lines follow those of the classical flow

u = (sin x cos y cos z, −cos x sin y cos z, 0).
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.cosines import quarter_points
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.equation import Equation
from tgpe.solver.errors import DivergenceError, ParameterError
from tgpe.solver.kernels.jit import inline, jit
from tgpe.solver.kernels.matrices import MatrixKernel
from tgpe.solver.model import Model, default_coherence_length
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper, as_reals
from tgpe.solver.totals import occupations

# Both are times of the ARGLE, in which the vortices take about 5 to reach their places.
_FIRST_INERTIA, _FIRST_TIME = 0.25, 10.0


def line_charge(model: Model) -> int:
    """The quanta of circulation on each line that come closest to the flow's, from below."""
    return math.floor(1 / (2 * math.pi * model.alpha))


def _holds_lines(coherence_length: float, sound_speed: float) -> bool:
    """Whether the flow keeps the vortex loops open against their tension, which goes as α·ln(1/ξ).

    The numbers lie up to 15% on the safe side of where the loops were seen to collapse, for
    speeds of sound from 0.5 to 4.
    """
    alpha = sound_speed * coherence_length / math.sqrt(2)
    return alpha * max(7.9, 4.2 - 1.55 * math.log(coherence_length)) < 1


def _finer_grid_advice(model: Model) -> str:
    for resolution in range(8, 1025, 4):
        if _holds_lines(default_coherence_length(resolution, model.projector), model.sound_speed):
            return (
                f"Take a resolution of {resolution} or more, and leave out coherence_length and "
                "kmax."
            )
    return "Leave out sound_speed."


def check_flow_holds_lines(model: Model) -> None:
    if not _holds_lines(model.coherence_length, model.sound_speed):
        raise ParameterError(
            f"With coherence_length = {model.coherence_length:.3g} the Taylor–Green flow holds no "
            f"vortex: it is too weak to keep the loops open. {_finer_grid_advice(model)}"
        )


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
    assert isinstance(model.basis, PlaneWaves)
    kernel = MatrixKernel(model.basis)
    return State(model, _symmetrized(model, kernel.analyze(psi ** line_charge(model))))


def _symmetrized(model: Equation, amplitudes: NDArray) -> NDArray:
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
    inertia. At first that is slight, so that the vortices go to the places that the ARGLE takes
    them to. What is left then is the turning of each bundle of lines, which is nearly free and gets
    slower as the bundles grow. For that the inertia grows as in Nesterov's method, and starts anew
    whenever the field moves uphill. Its `time` counts steps.
    """

    changing = (*Stepper.changing, "residual", "_move", "_steps_downhill")

    def __init__(self, state: State) -> None:
        model = state.model
        # The second rate is that of u²/4α, which matters for a slow sound.
        plain = 0.5 / (model.beta + 1 / (8 * model.alpha))
        super().__init__(state, None, 1.0)
        self._least_memory = math.sqrt(max(_FIRST_INERTIA / plain, 1))  # in steps
        self._first_steps, self._steps_downhill = _FIRST_TIME / (plain * self._least_memory), 0
        z = np.maximum(model.alpha * model.modes.k2 * plain, 1e-30)
        self._steps = (-plain * np.expm1(-z) / z).astype(model.real_type)
        self._move = np.zeros_like(self._amplitudes)
        self._rates = (model.beta - model.alpha * model.modes.k2).astype(model.real_type)
        self.residual = math.inf

    def rate(self) -> NDArray:
        model, modes = self.model, self.model.modes
        rate = self._rates * self._amplitudes - self._force / model.hbar
        # The margin of zeros serves the neighbours of the outermost modes.
        waves = np.pad(modes.to_cube(self._amplitudes / modes.weights), [(0, 0), *[(0, 1)] * 3])
        _add_flow(rate, waves, modes.kx, modes.ky, modes.kz, modes.weights, model.alpha)
        return rate

    def step(self) -> None:
        rate = _symmetrized(self.model, self.rate())
        self.residual = math.sqrt(occupations(rate).sum(dtype=float)) / self.model.beta
        if self.time > self._first_steps:
            power = np.einsum("i,i", as_reals(rate), as_reals(self._move), dtype=float)
            self._steps_downhill = self._steps_downhill + 1 if power > 0 else 0
        memory = self._least_memory + self._steps_downhill / 3
        self._move = (1 - 1 / memory) * self._move + self._steps * rate
        self._amplitudes += self._move
        self._tick(self.time_step)
        if not self.residual < 1e8:
            raise DivergenceError("The relaxation of the Taylor–Green start blew up.")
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
