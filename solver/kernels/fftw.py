"""The nonlinear term through pyFFTW, for any grid."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.jit import jit
from tgpe.solver.modes import Modes
from tgpe.solver.transforms import Grid


class FftwKernel:
    name = "fftw"

    def __init__(
        self,
        shape: tuple[int, ...],
        modes: Modes,
        projector: str,
        real_type: np.dtype,
        *,
        has_potential: bool = False,
    ) -> None:
        complex_type = np.result_type(real_type, np.complex64)
        self._projects_density = projector == "double"
        self._psi = Grid(shape, modes, complex_type)
        self._density = Grid(shape, modes, complex_type)
        *across, along = (1, 1, *shape)[-3:]
        x, y, pair, lane = np.indices((*across, along // 2, 2), sparse=True)
        self.places = (x, y, 2 * pair + lane)[-len(shape) :]
        self.coupling = np.ones(1, real_type)
        self.potential = np.zeros((*across, along // 2 * has_potential, 2), real_type)

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        psi = self._psi.synthesize(amplitudes).reshape(-1)
        density = self._density.field.reshape(-1)
        _square(psi, density)
        if self._projects_density:
            self._density.synthesize(self._density.analyze())
        if self.potential.size:
            _add_potential(density, self.coupling[0], self.potential.reshape(-1))
        _scale(psi, density)
        out[:] = self._psi.analyze()


@jit
def _square(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        density[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag


@jit
def _add_potential(density: NDArray, coupling: float, potential: NDArray) -> None:
    for j in range(density.size):
        density[j] = coupling * density[j].real + potential[j]


@jit
def _scale(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        psi[j] = complex(psi[j].real * density[j].real, psi[j].imag * density[j].real)
