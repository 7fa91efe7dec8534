"""The ways to compute the force, behind one call."""

import warnings
from typing import Protocol

from numpy.typing import NDArray

from tgpe.solver.basis import Basis
from tgpe.solver.basis.grids import serves
from tgpe.solver.basis.oscillator import Oscillator
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.cosine import CosineKernel
from tgpe.solver.kernels.fftw import FftwKernel
from tgpe.solver.kernels.matrices import MatrixKernel
from tgpe.solver.kernels.oscillator import OscillatorKernel
from tgpe.solver.kernels.simd.loader import CompileError
from tgpe.solver.kernels.stage import Stage
from tgpe.solver.kernels.vector import VectorKernel


class Kernel(Protocol):
    """Writes the force to `out`. It owns work arrays, so only one thread may call it.

    Its stage reads `scalars[n, lane]` and `tables[n, slab, y, x, lane]`. Those have an order of
    their own: `places` has the grid's indices over [slab, y, x, lane].
    """

    name: str
    scalars: NDArray
    tables: NDArray
    places: tuple[NDArray, ...]
    entry: tuple[int, int] | None

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None: ...


def make_kernel(choice: str, basis: Basis, stage: Stage) -> Kernel:
    """The double projector and the symmetric basis take only the cubic stage."""
    if isinstance(basis, Oscillator):
        return OscillatorKernel(basis, stage)
    is_served = all(map(serves, basis.box.shape))
    if choice == "vector" and not is_served:
        raise ParameterError(
            f"The vector kernel needs 2ⁿ, 3·2ⁿ or 5·2ⁿ points along each axis, not {basis.box}. "
            'Use kernel="auto".'
        )
    if choice != "fftw" and is_served:
        try:
            return CosineKernel(basis) if basis.symmetric else VectorKernel(basis, stage)
        except CompileError as error:
            if choice == "vector":
                raise
            other = "matrix products" if basis.symmetric else "pyFFTW"
            warnings.warn(f"{error} Using {other}, which is slower.", stacklevel=2)
    return MatrixKernel(basis) if basis.symmetric else FftwKernel(basis, stage)
