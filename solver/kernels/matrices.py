"""The force of a symmetric field through matrix products, for any multiple of 4."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.cosines import cosines, projections, quarter_points, sheets, transformed
from tgpe.solver.basis.plane_waves import PlaneWaves


class MatrixKernel:
    name = "matrix"
    entry: tuple[int, int] | None = None

    def __init__(self, basis: PlaneWaves) -> None:
        modes, resolution = basis.modes, basis.box.resolution
        self._modes, self._projects_density = modes, basis.projector == "double"
        self.scalars, self.tables = np.ones((1, 1), basis.real_type), np.empty(0)
        self.places: tuple[NDArray, ...] = ()
        self._inverse = [cosines(quarter_points(resolution), modes.side)] * 3
        self._forward = [projections(resolution, modes.side)] * 3

    def _synthesize(self, amplitudes: NDArray) -> NDArray:
        return sheets(transformed(self._modes.to_cube(amplitudes), self._inverse))

    def analyze(self, values: NDArray) -> NDArray:
        """The kept amplitudes of a field's two sheets."""
        return self._modes.from_cube(transformed(sheets(values), self._forward)) / 2

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        psi = self._synthesize(amplitudes)
        density = np.square(psi.real) + np.square(psi.imag)
        if self._projects_density:
            density = self._synthesize(self.analyze(density))
        out[:] = self.scalars[0, 0] * self.analyze(psi * density)
