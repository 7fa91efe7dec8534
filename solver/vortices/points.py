"""Point vortices in a plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State, checked_state
from tgpe.solver.vortices import zeros
from tgpe.solver.vortices.cloud import are_inside, cloud_of
from tgpe.solver.vortices.cores import are_cores
from tgpe.solver.vortices.sampling import OffGrid, Sample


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
        self, model: Equation, coarse_graining: float | None = 0.0, *, minds_vacuum: bool = False
    ) -> None:
        self._model, self._minds_vacuum = model, minds_vacuum
        if model.dimension != 2:
            other = "vortex_lines" if model.dimension == 3 else "winding_number"
            raise ParameterError(f"Point vortices need dimension = 2. In this box use {other}.")
        self._sides, self.sampling = np.array(model.lengths), OffGrid(model, coarse_graining)

    def _faces(self, sample: Sample) -> NDArray:
        psi, noise = sample
        if not len(faces := zeros.pierced_faces(psi)):
            return faces
        cloud = cloud_of(self._model, psi) if self._minds_vacuum else None
        if noise is None:
            return faces[are_inside(cloud, faces)]
        return faces[are_cores(psi, faces, cloud, noise, self._model.box.spacing)]

    def find(self, amplitudes: NDArray) -> PointVortices:
        sample, corner = self.sampling.sample(amplitudes), self._model.box.corner
        faces = self._faces(sample)
        positions = self.sampling.positions(zeros.locate(sample.psi, faces))
        return PointVortices((positions - corner) % self._sides + corner, faces[:, 4])

    def amount(self, sample: Sample) -> int:
        """Their number."""
        return len(self._faces(sample))


def point_vortices(state: State, coarse_graining: float | None = None) -> PointVortices:
    """The vortices of a field in two dimensions. A pair within one cell of the grid is missed.

    By default a zero counts if the fluid all around it stands above the field's own noise.
    `coarse_graining=0` gives every zero in the cloud. A length gives those of the field smoothed by
    a Gaussian of that standard deviation, without the pairs that are closer than about twice that.
    """
    state = checked_state(state).unfolded()
    return PointFinder(state.model, coarse_graining, minds_vacuum=True).find(state.amplitudes)
