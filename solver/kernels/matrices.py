"""The nonlinear term of a symmetric field through matrix products, for any multiple of 4."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.symmetric.basis import cosines, projections, quarter_points, sheets, transformed
from tgpe.solver.symmetric.modes import SymmetricModes


class MatrixKernel:
    name = "matrix"

    def __init__(self, resolution: int, modes: SymmetricModes, projector: str) -> None:
        self._modes, self._projects_density = modes, projector == "double"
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
        out[:] = self.analyze(psi * density)
