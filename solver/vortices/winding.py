"""How often the phase winds around a ring."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.vortices.sampling import smoothing

_FIRST_SAMPLING, _FINEST_SAMPLING, _MOST_POINTS = 8, 2048, 2**21  # the first two are for each mode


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
        """The grid is refined until no step of the phase is near half a turn."""
        axial = amplitudes[self._axial] * self._factors
        if not np.isfinite(axial).all():
            raise ParameterError("The field holds NaN or infinite values.")
        size = 1 << (_FIRST_SAMPLING * len(axial) // 2).bit_length()
        while True:
            spectrum = np.zeros(size, complex)
            spectrum[self._numbers] = axial
            psi = np.fft.ifft(spectrum)
            steps = np.angle(np.roll(psi, -1) * psi.conj())
            if abs(steps).max() < 2 or size >= min(_MOST_POINTS, _FINEST_SAMPLING * len(axial)):
                return round(steps.sum() / (2 * np.pi))
            size *= 4


def winding_number(state: State, coarse_graining: float = 0.0) -> int:
    """The turns of the phase along the last axis: 1 for ψ = exp(2πix/L) on a ring.

    In two or three dimensions it is that of the field's mean over the other axes. With
    `coarse_graining` the field is first smoothed by a Gaussian of that standard deviation.
    """
    state = state.unfolded()
    return Winding(state.model, coarse_graining).of(state.amplitudes)
