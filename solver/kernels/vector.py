"""The nonlinear term through generated SIMD code: the work arrays, and the order of passes.

Only 15.5% of the modes are kept, so lines of zeros are skipped on the way in and dropped
outputs on the way out. Every lane of a vector runs a transform of its own, which needs no
shuffles except for a transpose in the z passes, on the 35% of the grid under the kept disc.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels import passes
from tgpe.solver.kernels.codelets import Shape
from tgpe.solver.kernels.loader import load_codelets, widest_vector_bits
from tgpe.solver.modes import Modes
from tgpe.solver.transforms import aligned_zeros


def serves(resolution: int) -> bool:
    return resolution // _even_part(resolution) in (1, 3)


def _even_part(number: int) -> int:
    return number & -number


class VectorKernel:
    name = "vector"

    def __init__(
        self,
        resolution: int,
        modes: Modes,
        projector: str,
        real_type: np.dtype,
        vector_bits: int | None = None,
    ) -> None:
        n, reach = resolution, modes.reach
        lanes = min(
            (vector_bits or widest_vector_bits()) // (8 * real_type.itemsize), _even_part(n)
        )
        # Empty columns fill up the last group.
        self._columns = np.tile([0, -1], (-(-len(modes.column_kx) // lanes) * lanes, 1))
        self._columns[: len(modes.column_kx)] = np.c_[modes.column_start, modes.column_extent]
        middles = np.flatnonzero(modes.column_ky == 0)
        self._rows = np.c_[middles, np.bincount(modes.column_kx + reach) // 2]
        self._first_density_column = int(np.searchsorted(modes.column_kx, 0))

        def lines(*shape: int) -> NDArray:
            return aligned_zeros((*shape, 2, lanes), real_type)

        plane_stride = len(self._columns) | 1  # odd, to spread the slabs over the cache's sets
        self._strip = lines(2 * reach + 1)
        self._planes = lines(n // lanes, plane_stride)
        self._slab_arrays = (lines(n, 2 * reach + 1), lines(3, n), self._rows)
        self._psi = lines(n // lanes, n, n) if projector == "double" else None

        code = load_codelets(Shape(n, reach, lanes, plane_stride, real_type.name, projector))

        def between_y_passes(*names: str) -> tuple[int, ...]:
            return tuple(code.get(name, 0) for name in ("y_inverse", *names, "y_forward"))

        self._z_codelets = code["z_forward"], code["z_inverse"]
        self._cube = between_y_passes("x_cube")
        self._square = between_y_passes("x_square", "x_density_forward")
        self._multiply = between_y_passes("x_density_inverse", "x_product")

    def __call__(self, amplitudes: NDArray, out: NDArray) -> None:
        planes, strip, columns = self._planes, self._strip, self._columns
        z_forward, z_inverse = self._z_codelets
        passes.spread(amplitudes, planes, strip, columns, z_inverse)
        if self._psi is None:
            passes.cube(planes, *self._slab_arrays, self._cube)
        else:
            passes.square(planes, self._psi, *self._slab_arrays, self._square)
            passes.project_density(
                planes, strip, columns, self._first_density_column, self._z_codelets
            )
            passes.multiply(planes, self._psi, *self._slab_arrays, self._multiply)
        passes.collect(out, planes, strip, columns, z_forward)
