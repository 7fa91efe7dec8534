"""Point vortices in a plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.vortices import zeros
from tgpe.solver.vortices.cloud import are_inside
from tgpe.solver.vortices.sampling import OffGrid


@dataclass(frozen=True)
class PointVortices:
    """`positions` has (x, y) of each, within the box. `signs` is +1 where the phase grows
    anticlockwise, and else −1. Its length is their number."""

    positions: NDArray
    signs: NDArray

    def __len__(self) -> int:
        return len(self.signs)


class PointFinder:
    """Work arrays for one model."""

    def __init__(
        self, model: Model, coarse_graining: float = 0.0, *, minds_vacuum: bool = False
    ) -> None:
        self._model, self._minds_vacuum = model, minds_vacuum
        if model.dimension != 2:
            other = "vortex_lines" if model.dimension == 3 else "winding_number"
            raise ParameterError(f"Point vortices need dimension = 2. In this box use {other}.")
        self._sides, self._sampling = np.array(model.lengths), OffGrid(model, coarse_graining)

    def _faces(self, psi: NDArray) -> NDArray:
        faces = zeros.pierced_faces(psi)
        inside = are_inside(self._model, psi, faces) if self._minds_vacuum else None
        return faces if inside is None else faces[inside]

    def find(self, amplitudes: NDArray) -> PointVortices:
        psi, corner = self._sampling.field(amplitudes), self._model.box.corner
        faces = self._faces(psi)
        positions = self._sampling.positions(zeros.locate(psi, faces))
        return PointVortices((positions - corner) % self._sides + corner, faces[:, 4])

    def count(self, amplitudes: NDArray) -> int:
        return len(self._faces(self._sampling.field(amplitudes)))


def point_vortices(state: State, coarse_graining: float = 0.0) -> PointVortices:
    """The zeros of a field in two dimensions. A pair within one cell of the grid is missed.

    With `coarse_graining` the field is first smoothed by a Gaussian of that standard deviation,
    which leaves out pairs that are closer than about twice that. Zeros in the vacuum around a cloud
    are left out too.
    """
    return PointFinder(state.model, coarse_graining, minds_vacuum=True).find(state.amplitudes)
