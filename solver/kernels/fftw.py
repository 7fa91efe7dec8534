"""The nonlinear term through pyFFTW, for any grid."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.jit import jit
from tgpe.solver.modes import Modes
from tgpe.solver.transforms import Grid


class FftwKernel:
    name = "fftw"

    def __init__(
        self, shape: tuple[int, ...], modes: Modes, projector: str, real_type: np.dtype
    ) -> None:
        complex_type = np.result_type(real_type, np.complex64)
        self._projects_density = projector == "double"
        self._psi = Grid(shape, modes, complex_type)
        self._density = Grid(shape, modes, complex_type)

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        psi = self._psi.synthesize(amplitudes).reshape(-1)
        density = self._density.field.reshape(-1)
        _square(psi, density)
        if self._projects_density:
            self._density.synthesize(self._density.analyze())
        _scale(psi, density)
        out[:] = self._psi.analyze()


@jit
def _square(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        density[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag


@jit
def _scale(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        psi[j] = complex(psi[j].real * density[j].real, psi[j].imag * density[j].real)
