"""The field as the search for its zeros sees it."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model, require_positive
from tgpe.solver.transforms import Grid

# The field is sampled this far off the grid, in spacings, because symmetric states put their
# zeros exactly on grid planes, where rounding would decide which face they pierce.
_OFFSET = np.array([0.2113, 0.3719, 0.4337])


def smoothing(model: Model, coarse_graining: float) -> NDArray:
    """What a Gaussian of that standard deviation leaves of each amplitude."""
    require_positive("coarse_graining", coarse_graining, or_zero=True)
    return np.exp(-0.5 * coarse_graining**2 * model.modes.k2)


class OffGrid:
    """Work arrays for one model. Single precision is ample, and halves the cost."""

    def __init__(self, model: Model, coarse_graining: float = 0.0) -> None:
        self._box, self._offset = model.box, _OFFSET[: model.dimension]
        self._grid = Grid(model.shape, model.modes, np.dtype(np.complex64))
        shift = (model.wave_vectors * self._offset * model.box.spacing).sum(axis=1)
        factors = np.exp(1j * shift) * smoothing(model, coarse_graining)
        self._factors = factors.astype(model.complex_type)

    def field(self, amplitudes: NDArray) -> NDArray:
        """With three axes: a plane is one layer thick."""
        psi = self._grid.synthesize(amplitudes * self._factors)
        if not np.isfinite(psi.flat[0]):
            raise ParameterError("The field holds NaN or infinite values.")
        return psi.reshape(-1, *psi.shape[-2:])

    def positions(self, points: NDArray) -> NDArray:
        """In the box, of points that count the spacings of `field`."""
        return (
            points[:, -self._box.dimension :] + self._offset
        ) * self._box.spacing + self._box.corner
