"""The nonlinear term through generated SIMD code: the work arrays, and the order of passes.

Only 15.5% of the modes are kept, so lines of zeros are skipped on the way in and dropped
outputs on the way out. Every lane of a vector runs a transform of its own, which needs no
shuffles except for a transpose in the z passes, on the 35% of the grid under the kept disc.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels import passes
from tgpe.solver.kernels.simd.codelets import Shape
from tgpe.solver.kernels.simd.loader import load_codelets, widest_vector_bits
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


class _Pass(NamedTuple):
    loop: Callable[..., None]
    arguments: tuple
    start: int
    stop: int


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
        columns = np.tile([0, -1], (-(-len(modes.column_kx) // lanes) * lanes, 1))
        columns[: len(modes.column_kx)] = np.c_[modes.column_start, modes.column_extent]
        middles = np.flatnonzero(modes.column_ky == 0)
        rows = np.c_[middles, np.bincount(modes.column_kx + reach) // 2]
        groups = len(columns) // lanes
        # The density is real, and needs only the groups with kx ≥ 0.
        density_groups = int(np.searchsorted(modes.column_kx, 0)) // lanes, groups

        plane_stride = len(columns) | 1  # odd, to spread the slabs over the cache's sets
        planes = lines(lanes, real_type, n // lanes, plane_stride)
        psi = lines(lanes, real_type, n // lanes, n, n) if projector == "double" else None
        code = load_codelets(Shape(n, reach, lanes, plane_stride, real_type.name, projector))

        @cache
        def passes_of(_share: int) -> list[_Pass]:
            """Each thread has its own strip, sheet and scratch."""
            shapes = (2 * reach + 1,), (n, 2 * reach + 1), (3, n)
            strip, sheet, scratch = (lines(lanes, real_type, *shape) for shape in shapes)

            def through_slabs(loop: Callable[..., None], *names: str) -> _Pass:
                codelets = tuple(code[name] for name in ("y_inverse", *names, "y_forward"))
                fields = (planes,) if psi is None else (planes, psi)
                return _Pass(loop, (*fields, sheet, scratch, rows, codelets), 0, len(planes))

            along_z = planes, strip, columns
            forward, inverse = code["z_forward"], code["z_inverse"]
            if psi is None:
                middle = [through_slabs(passes.cube, "x_cube")]
            else:
                middle = [
                    through_slabs(passes.square, "x_square", "x_density_forward"),
                    _Pass(passes.project_density, (*along_z, (forward, inverse)), *density_groups),
                    through_slabs(passes.multiply, "x_density_inverse", "x_product"),
                ]
            return [
                _Pass(passes.spread, (*along_z, inverse), 0, groups),
                *middle,
                _Pass(passes.collect, (*along_z, forward), 0, groups),
            ]

        self._passes_of = passes_of

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        order = self._passes_of(0)
        modes = (amplitudes,), *[()] * (len(order) - 2), (out,)
        for place, (loop, arguments, start, stop) in enumerate(order):
            if threads == 1:  # at 32³, sharing out would take a tenth of the time
                loop(*modes[place], *arguments, start, stop)
            else:
                share_out(partial(self._run_share, place, modes[place]), stop - start, threads)

    def _run_share(self, place: int, modes: tuple, share: int, first: int, last: int) -> None:
        loop, arguments, start, _ = self._passes_of(share)[place]
        loop(*modes, *arguments, start + first, start + last)
