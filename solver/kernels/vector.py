"""The nonlinear term through generated SIMD code: the work arrays, and the order of passes.

Only 15.5% of the modes are kept, so lines of zeros are skipped on the way in and dropped
outputs on the way out. Every lane of a vector runs a transform of its own, which needs no
shuffles except for a transpose in the z passes, on the 35% of the grid under the kept disc.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels import passes
from tgpe.solver.kernels.codelets import Shape
from tgpe.solver.kernels.loader import load_codelets, widest_vector_bits
from tgpe.solver.modes import Modes
from tgpe.solver.threads import share_out
from tgpe.solver.transforms import aligned_zeros


def serves(resolution: int) -> bool:
    return resolution // _even_part(resolution) in (1, 3)


def _even_part(number: int) -> int:
    return number & -number


def lane_count(points: int, real_type: np.dtype, vector_bits: int | None) -> int:
    return min(
        (vector_bits or widest_vector_bits()) // (8 * real_type.itemsize), _even_part(points)
    )


def lines(lanes: int, real_type: np.dtype, *shape: int) -> NDArray:
    return aligned_zeros((*shape, 2, lanes), real_type)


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
        lanes = lane_count(n, real_type, vector_bits)
        # Empty columns fill up the last group.
        self._columns = np.tile([0, -1], (-(-len(modes.column_kx) // lanes) * lanes, 1))
        self._columns[: len(modes.column_kx)] = np.c_[modes.column_start, modes.column_extent]
        middles = np.flatnonzero(modes.column_ky == 0)
        self._rows = np.c_[middles, np.bincount(modes.column_kx + reach) // 2]
        self._groups = len(self._columns) // lanes
        # The density is real, and needs only the groups with kx ≥ 0.
        self._first_density_group = int(np.searchsorted(modes.column_kx, 0)) // lanes

        plane_stride = len(self._columns) | 1  # odd, to spread the slabs over the cache's sets
        self._planes = lines(lanes, real_type, n // lanes, plane_stride)
        self._psi = lines(lanes, real_type, n // lanes, n, n) if projector == "double" else None
        # Each thread's own strip, sheet and scratch.
        shapes = (2 * reach + 1,), (n, 2 * reach + 1), (3, n)
        self._own = cache(lambda _share: [lines(lanes, real_type, *shape) for shape in shapes])

        code = load_codelets(Shape(n, reach, lanes, plane_stride, real_type.name, projector))

        def between_y_passes(*names: str) -> tuple[int, ...]:
            return tuple(code.get(name, 0) for name in ("y_inverse", *names, "y_forward"))

        self._z_codelets = code["z_forward"], code["z_inverse"]
        self._cube = between_y_passes("x_cube")
        self._square = between_y_passes("x_square", "x_density_forward")
        self._multiply = between_y_passes("x_density_inverse", "x_product")

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        planes, psi, columns, rows, own = (
            self._planes,
            self._psi,
            self._columns,
            self._rows,
            self._own,
        )
        z_forward, z_inverse = self._z_codelets

        def along_z(
            step: Callable[..., None], code: object, *modes: NDArray, first: int = 0
        ) -> None:
            share_out(
                lambda share, start, stop: step(
                    *modes, planes, own(share)[0], columns, code, first + start, first + stop
                ),
                self._groups - first,
                threads,
            )

        def through_slabs(step: Callable[..., None], code: object, *field: NDArray) -> None:
            share_out(
                lambda share, *span: step(planes, *field, *own(share)[1:], rows, code, *span),
                len(planes),
                threads,
            )

        along_z(passes.spread, z_inverse, amplitudes)
        if psi is None:
            through_slabs(passes.cube, self._cube)
        else:
            through_slabs(passes.square, self._square, psi)
            along_z(passes.project_density, self._z_codelets, first=self._first_density_group)
            through_slabs(passes.multiply, self._multiply, psi)
        along_z(passes.collect, z_forward, out)
