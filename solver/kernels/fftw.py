"""The force through pyFFTW, for any grid."""

import ctypes

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.basis.transforms import Grid, aligned_zeros
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.stage import Stage
from tgpe.solver.kernels.stage_loop import Layout, stage_loop
from tgpe.solver.kernels.vector import lane_count

_LOOP = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


class FftwKernel:
    name = "fftw"
    entry: tuple[int, int] | None = None

    def __init__(self, basis: PlaneWaves, stage: Stage) -> None:
        shape, real_type = basis.box.shape, basis.real_type
        self._psi = Grid(shape, basis.modes, basis.complex_type)
        *across, along = (1, 1, *shape)[-3:]
        lanes = lane_count(along, real_type, None)
        x, y, vector, lane = np.indices((*across, along // lanes, lanes), sparse=True)
        self.places: tuple[NDArray, ...] = (x, y, lanes * vector + lane)[-len(shape) :]
        self.scalars = aligned_zeros((stage.scalars, lanes), stage.real_type(real_type))
        self.tables = aligned_zeros((stage.tables, *across, along // lanes, lanes), real_type)
        self._density = None
        if basis.projector == "double":
            self._density = Grid(shape, basis.modes, basis.complex_type)
            return
        vectors = basis.box.points // lanes
        self._code = stage_loop(stage, Layout(real_type, lanes, vectors, is_numpy=True))
        self._loop = _LOOP(self._code.address)
        arrays = self._psi.field, self.tables, self.scalars
        self._arguments = *(array.ctypes.data for array in arrays), vectors

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        psi = self._psi.synthesize(amplitudes).reshape(-1)
        if self._density is None:
            self._loop(*self._arguments)
            out[:] = self._psi.analyze()
            return
        density = self._density.field.reshape(-1)
        _square(psi, density)
        self._density.synthesize(self._density.analyze())
        _scale(psi, density)
        np.multiply(self._psi.analyze(), self.scalars[0, 0], out=out)


@jit
def _square(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        density[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag


@jit
def _scale(psi: NDArray, density: NDArray) -> None:
    for j in range(psi.size):
        psi[j] = complex(psi[j].real * density[j].real, psi[j].imag * density[j].real)
