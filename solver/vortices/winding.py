"""How often the phase winds around a ring."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State, checked_state
from tgpe.solver.vortices import loops
from tgpe.solver.vortices.noise import Noise
from tgpe.solver.vortices.sampling import OffGrid, Sample, smoothing

_POINTS_PER_MODE, _STENCIL, _FINER = 4, np.arange(-3, 5), np.linspace(0, 1, 33)
# From the points of the stencil to those between its middle two, by Lagrange's polynomial.
_REFINING = np.linalg.solve(np.vander(_STENCIL).T, np.vander(_FINER, len(_STENCIL)).T)


class Winding:
    """Along the last axis, of the field's mean over the others, with all of its noise."""

    def __init__(self, model: Equation, coarse_graining: float = 0.0) -> None:
        zero, reach = model.modes.zero, model.modes.reaches[-1]
        self._axial, self._numbers = (
            slice(zero - reach, zero + reach + 1),
            np.r_[-reach : reach + 1],
        )
        self._factors = smoothing(model, coarse_graining)[self._axial]

    def of(self, amplitudes: NDArray) -> int:
        axial = amplitudes[self._axial] * self._factors
        if not np.isfinite(axial).all():
            raise ParameterError("The field holds NaN or infinite values.")
        spectrum = np.zeros(1 << (_POINTS_PER_MODE * len(axial)).bit_length(), complex)
        spectrum[self._numbers] = axial
        psi = np.fft.ifft(spectrum)
        steps = np.angle(np.roll(psi, -1) * psi.conj())
        # Near a zero of the density, a straight step may pass it on the wrong side.
        near = np.flatnonzero(abs(steps) > 1)
        finer = psi[(near[:, None] + _STENCIL) % psi.size] @ _REFINING
        steps[near] = np.angle(finer[:, 1:] * finer[:, :-1].conj()).sum(axis=1)
        return round(steps.sum() / (2 * np.pi))


def fluid_winding(sample: Sample) -> int:
    """Along the last axis, without the noise."""
    psi, noise = sample
    if not (noise and noise.leaves_a_fluid):
        return 0
    return loops.turns_of_fluid(loops.along_box(psi), noise.threshold)


class Windings(NamedTuple):
    """Along the last axis and around the z axis, and what tells which of them is the gas's."""

    along: int
    around: int
    goes_around_box: bool
    noise: Noise

    def on_loop_of(self, other: "Windings") -> int:
        return self.along if other.goes_around_box else self.around


class CloudWinding:
    """Work arrays for one gas. In 1D, a gas that does not go around the box has no winding."""

    def __init__(self, model: Equation, coarse_graining: float | None) -> None:
        self._model, self._sampling = model, OffGrid(model, None)
        self._given = None
        if coarse_graining is not None:
            self._given = Winding(model, coarse_graining), OffGrid(model, coarse_graining)

    def of(self, amplitudes: NDArray) -> Windings:
        model, sample = self._model, self._sampling.sample(amplitudes)
        psi, noise = sample.psi.reshape(model.shape), sample.noise
        assert noise is not None
        fills_box = loops.goes_around_box(model, psi, noise)
        along = self._given[0].of(amplitudes) if self._given else fluid_winding(sample)
        if model.dimension == 1:
            along = along if fills_box else 0
            return Windings(along, along, fills_box, noise)
        axis = (np.divide(model.shape, 2) - self._sampling.offset)[:2]
        if self._given:
            psi = self._given[1].sample(amplitudes).psi.reshape(model.shape)
            around = loops.turns_of_phase(loops.around_axis(psi, axis, 0.0))
        elif noise.leaves_a_fluid:
            loop = loops.around_axis(psi, axis, noise.threshold)
            around = loops.turns_of_fluid(loop, noise.threshold)
        else:
            around = 0
        return Windings(along, around, fills_box, noise)


def winding_number(state: State, coarse_graining: float | None = None) -> int:
    """The turns of the phase along the last axis: 1 for ψ = exp(2πix/L) on a ring.

    In two or three dimensions it is that of the field's mean over the other axes, or for a trapped
    `Gas` that around the z axis. By default the turns of noise and of nodes do not count, and with
    `coarse_graining=0` all do. A length smooths the field by a Gaussian of that standard deviation.
    """
    state = checked_state(state).unfolded()
    model, amplitudes = state.model, state.amplitudes
    if model.box.side:
        windings = CloudWinding(model, coarse_graining).of(amplitudes)
        return windings.on_loop_of(windings)
    if coarse_graining is None:
        return fluid_winding(OffGrid(model, None).sample(amplitudes))
    return Winding(model, coarse_graining).of(amplitudes)
