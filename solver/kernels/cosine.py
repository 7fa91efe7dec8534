"""The vector kernel for a symmetric field: the design of `vector.py`, with cosine transforms."""

from collections.abc import Callable
from functools import partial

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

Pass = tuple[Callable[..., None], int]  # it takes a span of so many groups or slabs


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
        self._lines = partial(lines, lanes, real_type)
        self._planes = self._lines(n // lanes, plane_stride)
        self._psi = self._lines(n // lanes if self._projects_density else 0, n, 2, n)
        self._own_shapes = (modes.side,), (2, n, sheet_width(modes.reach)), (4, 2 * n)
        axis = Axis(n, 0, modes.reach)
        code = load_codelets(Shape(axis, axis, axis, lanes, plane_stride, real_type.name, "cosine"))
        self._code = np.array([code[name] for name in COSINE_CODELETS]).reshape(-1, 2)
        self._by_share: dict[int, list[Pass]] = {}

    def _passes(self, share: int) -> list[Pass]:
        """The passes of one evaluation, with that thread's own work arrays."""
        if share in self._by_share:
            return self._by_share[share]
        strip, sheet, scratch = (self._lines(*shape) for shape in self._own_shapes)
        along_z = self._planes, strip, self._columns, self._code
        across = self._planes, self._psi, sheet, scratch, self._rows, self._code

        def through_slabs(*, squares: bool, multiplies: bool) -> Pass:
            return partial(passes.through_slabs, *across, squares, multiplies), len(self._planes)

        middle = [through_slabs(squares=True, multiplies=True)]
        if self._projects_density:
            middle = [
                through_slabs(squares=True, multiplies=False),
                (partial(passes.project_density, *along_z), self._groups),
                through_slabs(squares=False, multiplies=True),
            ]
        first = partial(passes.spread, *along_z), self._groups
        last = partial(passes.collect, *along_z, self.scalars), self._groups
        return self._by_share.setdefault(share, [first, *middle, last])

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        own = self._passes(0)
        modes = [(amplitudes,), *[()] * (len(own) - 2), (out,)]
        for number, (run, count) in enumerate(own):
            if threads == 1:
                run(*modes[number], 0, count)
            else:
                share_out(partial(self._run_share, number, modes[number]), count, threads)

    def _run_share(self, number: int, modes: tuple[NDArray, ...], share: int, *span: int) -> None:
        self._passes(share)[number][0](*modes, *span)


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
