"""The field as the search for its zeros sees it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.vortices.noise import Noise, NoiseGauge

# The field is sampled this far off the grid, in spacings, because symmetric states put their
# zeros exactly on grid planes, where rounding would decide which face they pierce.
_OFFSET = np.array([0.2113, 0.3719, 0.4337])


def smoothing(model: Equation, coarse_graining: float) -> NDArray:
    """What a Gaussian of that standard deviation leaves of each amplitude."""
    require_positive("coarse_graining", coarse_graining, or_zero=True)
    return np.exp(-0.5 * coarse_graining**2 * model.modes.k2)


class Sample(NamedTuple):
    """`psi` has three axes: a plane is one layer thick. `noise` is None if every zero counts."""

    psi: NDArray
    noise: Noise | None


class OffGrid:
    """Work arrays for one model. Single precision is ample, and halves the cost.

    Without a `coarse_graining`, each field is smoothed as far as its own noise asks.
    """

    def __init__(self, model: Equation, coarse_graining: float | None) -> None:
        self._model, self._box, self.offset = model, model.box, _OFFSET[: model.dimension]
        self._grid = Grid(model.shape, model.modes, np.dtype(np.complex64))
        shift = (model.wave_vectors * self.offset * model.box.spacing).sum(axis=1)
        factors = np.exp(1j * shift) * smoothing(model, coarse_graining or 0.0)
        self._factors = factors.astype(model.complex_type)
        self._gauge = NoiseGauge(model) if coarse_graining is None else None

    def sample(self, amplitudes: NDArray) -> Sample:
        shifted = amplitudes * self._factors
        psi = self._grid.synthesize(shifted)
        if not np.isfinite(psi.flat[0]):
            raise ParameterError("The field holds NaN or infinite values.")
        noise = self._gauge.of(shifted, psi) if self._gauge else None
        if noise and noise.smoothing:
            psi = self._grid.synthesize(shifted * smoothing(self._model, noise.smoothing))
        return Sample(psi.reshape((1, 1, *psi.shape)[-3:]), noise)

    def positions(self, points: NDArray) -> NDArray:
        """In the box, of points that count the spacings of a sample."""
        box = self._box
        return (points[:, -box.dimension :] + self.offset) * box.spacing + box.corner
