"""Two ways to compute the nonlinear term, behind one call."""

import warnings
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.fftw import FftwKernel
from tgpe.solver.kernels.loader import CompileError
from tgpe.solver.kernels.vector import VectorKernel, serves
from tgpe.solver.modes import Modes


class Kernel(Protocol):
    """Writes the nonlinear term to `out`. It owns work arrays, so it belongs to one thread."""

    name: str

    def __call__(self, amplitudes: NDArray, out: NDArray) -> None: ...


def make_kernel(
    choice: str, resolution: int, modes: Modes, projector: str, real_type: np.dtype
) -> Kernel:
    if choice == "vector" and not serves(resolution):
        raise ParameterError(
            f"The vector kernel needs a resolution of 2ⁿ or 3·2ⁿ, not {resolution}. "
            'Use kernel="auto".'
        )
    if choice != "fftw" and serves(resolution):
        try:
            return VectorKernel(resolution, modes, projector, real_type)
        except CompileError as error:
            if choice == "vector":
                raise
            warnings.warn(f"{error} Using pyFFTW, which is slower.", stacklevel=2)
    return FftwKernel(resolution, modes, projector, real_type)
