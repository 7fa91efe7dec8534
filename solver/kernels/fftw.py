"""The force through pyFFTW and NumPy, for any grid."""

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.basis.transforms import Grid
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.stage import LEAST_DENSITY, Stage
from tgpe.solver.terms.base import DENSITY


class FftwKernel:
    name = "fftw"
    entry: tuple[int, int] | None = None

    def __init__(self, basis: PlaneWaves, stage: Stage) -> None:
        shape, self._stage = basis.box.shape, stage
        self._psi = Grid(shape, basis.modes, basis.complex_type)
        self._density = Grid(shape, basis.modes, basis.complex_type)
        self._projects_density = basis.projector == "double"
        self._least = LEAST_DENSITY[basis.precision]
        *across, along = (1, 1, *shape)[-3:]
        x, y, pair, lane = np.indices((*across, along // 2, 2), sparse=True)
        self.places: tuple[NDArray, ...] = (x, y, 2 * pair + lane)[-len(shape) :]
        self.scalars = np.ones((stage.scalars, 2), basis.real_type)
        self._tables = np.zeros((stage.tables, *across, along // 2, 2), basis.real_type)
        self.tables = np.moveaxis(self._tables, 0, -2)

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        psi = self._psi.synthesize(amplitudes).reshape(-1)
        density = self._density.field.reshape(-1)
        _square(psi, density)
        if self._projects_density:
            self._density.synthesize(self._density.analyze())
        if self._stage.is_cubic:
            _scale(psi, density)
        else:
            psi *= self._factor(density.real + self._least)
        np.multiply(self._psi.analyze(), self.scalars[0, 0], out=out)

    def _factor(self, density: NDArray) -> NDArray:
        values = {f"scalar {n}": number for n, number in enumerate(self.scalars[:, 0])}
        values |= {f"table {n}": table.reshape(-1) for n, table in enumerate(self._tables)}
        values[DENSITY], (real, imag, *_) = density, self._stage
        with np.errstate(all="ignore"):
            factor = value_of(real, values)
            return factor if imag is None else factor + 1j * value_of(imag, values)


@jit
def _square(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        density[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag


@jit
def _scale(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        psi[j] = complex(psi[j].real * density[j].real, psi[j].imag * density[j].real)
