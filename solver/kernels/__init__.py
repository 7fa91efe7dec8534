"""The ways to compute the nonlinear term, behind one call."""

import warnings
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tgpe.common.wording import grid_text
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.cosine import CosineKernel
from tgpe.solver.kernels.fftw import FftwKernel
from tgpe.solver.kernels.matrices import MatrixKernel
from tgpe.solver.kernels.simd.loader import CompileError
from tgpe.solver.kernels.vector import VectorKernel, serves
from tgpe.solver.modes import Modes
from tgpe.solver.symmetric.modes import SymmetricModes


class Kernel(Protocol):
    """Writes the nonlinear term to `out`. It owns work arrays, so only one thread may call it."""

    name: str

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None: ...


def make_kernel(
    choice: str,
    shape: tuple[int, ...],
    modes: Modes | SymmetricModes,
    projector: str,
    real_type: np.dtype,
    *,
    has_potential: bool = False,
) -> Kernel:
    """One that `has_potential` computes P[(g|ψ|² + V)ψ], from its `coupling` and `potential`.

    That array has four axes and an order of its own: `places` has the grid's indices over it.
    """
    is_served = all(map(serves, shape))
    if choice == "vector" and not is_served:
        raise ParameterError(
            f"The vector kernel needs 2ⁿ or 3·2ⁿ points along each axis, not {grid_text(shape)}. "
            'Use kernel="auto".'
        )
    if choice != "fftw" and is_served:
        try:
            if isinstance(modes, SymmetricModes):
                return CosineKernel(shape[0], modes, projector, real_type)
            return VectorKernel(shape, modes, projector, real_type, has_potential=has_potential)
        except CompileError as error:
            if choice == "vector":
                raise
            other = "matrix products" if isinstance(modes, SymmetricModes) else "pyFFTW"
            warnings.warn(f"{error} Using {other}, which is slower.", stacklevel=2)
    if isinstance(modes, SymmetricModes):
        return MatrixKernel(shape[0], modes, projector)
    return FftwKernel(shape, modes, projector, real_type, has_potential=has_potential)
