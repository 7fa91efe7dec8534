"""The vector kernel for a symmetric field: the design of `vector.py`, with cosine transforms."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.basis.symmetric_modes import SymmetricModes
from tgpe.solver.kernels import cosine_passes as passes
from tgpe.solver.kernels.simd.cosine_codelets import COSINE_CODELETS, sheet_width
from tgpe.solver.kernels.simd.emitter import Axis, Shape
from tgpe.solver.kernels.simd.loader import load_codelets
from tgpe.solver.kernels.threads import share_out
from tgpe.solver.kernels.vector import lane_count, lines


class CosineKernel:
    name = "vector"
    entry: tuple[int, int] | None = None

    def __init__(self, basis: PlaneWaves, vector_bits: int | None = None) -> None:
        modes, real_type, n = basis.modes, basis.real_type, basis.box.resolution // 4
        self.scalars, self.tables = np.ones((1, 1), real_type), np.empty(0)
        self.places: tuple[NDArray, ...] = ()
        lanes = lane_count(n, real_type, vector_bits)
        self._columns, self._rows = _tables(modes, lanes)
        self._groups, self._projects_density = (
            len(self._columns) // lanes,
            basis.projector == "double",
        )
        plane_stride = len(self._columns) | 1
        self._planes = lines(lanes, real_type, n // lanes, plane_stride)
        self._psi = lines(lanes, real_type, n // lanes * self._projects_density, n, 2, n)
        # Each thread's own strip, sheet and scratch.
        shapes = (modes.side,), (2, n, sheet_width(modes.reach)), (4, 2 * n)
        self._own = cache(lambda _share: [lines(lanes, real_type, *shape) for shape in shapes])
        axis = Axis(n, 0, modes.reach)
        code = load_codelets(Shape(axis, axis, axis, lanes, plane_stride, real_type.name, "cosine"))
        self._code = np.array([code[name] for name in COSINE_CODELETS]).reshape(-1, 2)

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        planes, columns, code, own = self._planes, self._columns, self._code, self._own

        def along_z(step: Callable[..., None], *modes: object) -> None:
            share_out(
                lambda share, *span: step(*modes, planes, own(share)[0], columns, code, *span),
                self._groups,
                threads,
            )

        def through_slabs(*, squares: bool, multiplies: bool) -> None:
            tail = self._rows, code, squares, multiplies
            share_out(
                lambda share, *span: passes.through_slabs(
                    planes, self._psi, *own(share)[1:], *tail, *span
                ),
                len(planes),
                threads,
            )

        along_z(passes.spread, amplitudes)
        if self._projects_density:
            through_slabs(squares=True, multiplies=False)
            along_z(passes.project_density)
        through_slabs(squares=not self._projects_density, multiplies=True)
        along_z(passes.collect, out, self.scalars[0, 0])


def _tables(modes: SymmetricModes, lanes: int) -> tuple[NDArray, NDArray]:
    """The `columns` and `rows` of `cosine_passes.py`. Empty columns fill up the groups."""
    columns, rows = np.empty((0, 3), np.int64), np.empty((2, modes.side, 2), np.int64)
    for parity in (0, 1):
        chosen = modes.column_kx % 2 == parity
        counts = np.bincount(modes.column_kx[chosen] // 2, minlength=modes.side)
        rows[parity] = np.c_[len(columns) + np.cumsum(counts) - counts, counts - 1]
        block = np.tile([0, 0, parity], (-(-counts.sum() // lanes) * lanes, 1))
        block[: counts.sum(), :2] = np.c_[modes.column_start, modes.column_length][chosen]
        columns = np.vstack([columns, block])
    return columns, rows
