"""How often the phase winds around a ring."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.vortices.cloud import cloud_of
from tgpe.solver.vortices.sampling import smoothing

_AROUND = 0.9  # the share of the last axis that a gas must fill, which leaves room for a barrier
_POINTS_PER_MODE, _STENCIL, _FINER = 4, np.arange(-3, 5), np.linspace(0, 1, 33)
# From the points of the stencil to those between its middle two, by Lagrange's polynomial.
_REFINING = np.linalg.solve(np.vander(_STENCIL).T, np.vander(_FINER, len(_STENCIL)).T)


class Winding:
    """Along the last axis, of the field's mean over the others."""

    def __init__(self, model: Model, coarse_graining: float = 0.0) -> None:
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


class CloudWinding:
    """The same, for a gas that goes around the box.

    One that does not has no winding in 1D. In 2D and 3D it is taken around the z axis, on the
    circle of the atoms' mean radius.
    """

    def __init__(self, model: Model, coarse_graining: float = 0.0) -> None:
        self._model, self._along = model, Winding(model, coarse_graining)
        self._factors = smoothing(model, coarse_graining)

    def of(self, amplitudes: NDArray) -> int:
        from scipy.ndimage import map_coordinates

        model = self._model
        psi = State(model, amplitudes * self._factors).to_field()
        density, cloud = abs(psi) ** 2, cloud_of(model, psi)
        if cloud is None:
            return self._along.of(amplitudes)
        filled = np.count_nonzero(cloud.reshape(-1, cloud.shape[-1]), axis=0) > 0
        if filled.mean() > _AROUND and (filled[0] or model.dimension == 1):
            return self._along.of(amplitudes)
        if model.dimension == 1 or not cloud.any():
            return 0
        plane, middle = psi.reshape(*psi.shape[:2], -1).sum(axis=2), np.array(psi.shape[:2]) // 2
        x, y = np.indices(plane.shape) - middle[:, None, None]
        radius = np.average(np.hypot(x, y), weights=density.reshape(*plane.shape, -1).sum(axis=2))
        circle = radius * np.exp(2j * np.pi * np.linspace(0, 1, 16 * max(plane.shape)))
        places = [middle[0] + circle.real, middle[1] + circle.imag]
        phases = np.unwrap(np.angle(map_coordinates(plane, places, mode="grid-wrap")))
        return round((phases[-1] - phases[0]) / (2 * np.pi))


def winding_number(state: State, coarse_graining: float = 0.0) -> int:
    """The turns of the phase along the last axis: 1 for ψ = exp(2πix/L) on a ring.

    In two or three dimensions it is that of the field's mean over the other axes. With
    `coarse_graining` the field is first smoothed by a Gaussian of that standard deviation.
    """
    state = state.unfolded()
    return Winding(state.model, coarse_graining).of(state.amplitudes)
