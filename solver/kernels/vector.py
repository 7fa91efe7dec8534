"""The force through generated SIMD code: its shape, its work arrays, and calling it.

A cube keeps only 15.5% of its modes, so lines of zeros are skipped on the way in and dropped
outputs on the way out. Every lane of a vector runs a transform of its own, which needs no shuffles
except for a transpose in the passes along the last axis. `simd/passes.py` describes the arrays.
"""

from functools import cache, partial

import numpy as np
from numba import types
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.kernels.calls import call
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.simd import passes
from tgpe.solver.kernels.simd.cpu import widest_vector_bits
from tgpe.solver.kernels.simd.emitter import Axis, Shape
from tgpe.solver.kernels.simd.loader import load_codelets
from tgpe.solver.kernels.simd.long_axes import point_order, scratch_lines
from tgpe.solver.kernels.stage import Stage
from tgpe.solver.kernels.stage_loop import Layout, stage_loop
from tgpe.solver.kernels.threads import share_out

# Longer straight-line code overflows the cache of decoded instructions, and is slow to compile.
# The double projector gains more from it, as two rows of the density then share a transform.
_LONGEST_UNROLLED = {"single": 40, "double": 64}
_MOST_FOLDS = 32  # of a ring, whose transform across them cannot take two stages


def _even_part(number: int) -> int:
    return number & -number


def lane_count(points: int, real_type: np.dtype, vector_bits: int | None) -> int:
    return min(
        (vector_bits or widest_vector_bits()) // (8 * real_type.itemsize), _even_part(points)
    )


def lines(lanes: int, real_type: np.dtype, *shape: int) -> NDArray:
    return aligned_zeros((*shape, 2, lanes), real_type)


def _near_root(points: int) -> int:
    """A power of two, up to √points."""
    return 1 << (points.bit_length() - 1) // 2


def _axis(points: int, reach: int, projector: str, lanes: int = 1) -> Axis:
    """A long one is cut into transforms whose length is a power of two, which fills the lanes."""
    length = max(_near_root(2 * points), lanes)
    is_long = points > _LONGEST_UNROLLED[projector]
    # An odd number of stages cannot hold the wavenumbers that are near the Nyquist one.
    fits = 2 * (reach // length + 1) <= points // length
    return Axis(points, -reach, reach, points // length if is_long and fits else 1)


def _axes(basis: PlaneWaves, vector_bits: int | None) -> tuple[Axis, Axis | None, Axis]:
    (*across, along), (*reaches, reach) = basis.box.shape, basis.modes.reaches
    if not across:
        rows = min(_even_part(along), max(4, _near_root(2 * along)), _MOST_FOLDS)
        width = along // rows
        stages = width // _near_root(2 * width) if width > _LONGEST_UNROLLED["single"] else 1
        x = Axis(width, 0, width - 1, stages)
        return x, None, Axis(rows, -reach // width, reach // width)
    x, *y = (_axis(*one, basis.projector) for one in zip(across, reaches, strict=True))
    lanes = lane_count(along, basis.real_type, vector_bits)
    return x, y[0] if y else None, _axis(along, reach, basis.projector, lanes)


def _columns(modes: Modes, x: Axis, lanes: int) -> NDArray[np.int32]:
    if modes.column_numbers:
        extent = modes.column_extent
        table = np.c_[modes.column_start + extent, -extent, extent]
    else:
        column, reach = np.arange(x.size), modes.reaches[0]
        table = np.c_[reach + column, -((reach + column) // x.size), (reach - column) // x.size]
    # Empty columns fill up the last group.
    table = np.vstack([table, np.tile([0, 0, -1], (-len(table) % lanes, 1))])
    return np.ascontiguousarray(table.reshape(-1, lanes, 3).transpose(0, 2, 1), np.int32)


def _rows(modes: Modes) -> NDArray[np.int64]:
    kx, ky = modes.column_numbers
    return np.c_[np.flatnonzero(ky == 0), np.bincount(kx - kx[0]) // 2].astype(np.int64)


def _twiddles(shape: Shape, groups: int) -> NDArray:
    columns = np.arange(groups * shape.lanes).reshape(groups, 1, shape.lanes)
    steps = columns * np.arange(shape.z.size)[:, None]
    turns = np.exp(2j * np.pi * steps / (shape.x.size * shape.z.size))
    table = lines(shape.lanes, np.dtype(shape.precision), groups, shape.z.size)
    table[:, :, 0], table[:, :, 1] = turns.real, turns.imag
    return table


def _places(shape: Shape) -> tuple[NDArray, ...]:
    """The grid's index along each axis, over [slab, y, x, lane]."""
    staged = np.reshape(point_order(shape.z), (shape.z.stages, shape.lanes, -1))
    z = staged.transpose(0, 2, 1).reshape(-1, 1, 1, shape.lanes)
    x = np.reshape(point_order(shape.x), (1, 1, -1, 1))
    if shape.y:
        return x, np.reshape(point_order(shape.y), (1, -1, 1, 1)), z
    return (z + shape.z.size * x,) if shape.is_folded else (x, z)


class VectorKernel:
    """`entry` is the address of a whole evaluation's code, and that of its work table."""

    name = "vector"

    def __init__(self, basis: PlaneWaves, stage: Stage, vector_bits: int | None = None) -> None:
        grid, modes, projector = basis.box.shape, basis.modes, basis.projector
        real_type = basis.real_type
        x, y, z = _axes(basis, vector_bits)
        lanes = lane_count(z.size // z.stages, real_type, vector_bits)
        columns, is_folded = _columns(modes, x, lanes), len(grid) == 1
        plane_stride = len(columns) * lanes | 1  # odd, to spread the slabs over the cache's sets
        negative = 0 if is_folded else int(np.searchsorted(modes.column_numbers[0], 0))
        shape = Shape(x, y, z, lanes, plane_stride, real_type.name, projector, is_folded, negative)
        shape = shape._replace(stage=stage.form)
        new, slabs, rows = partial(lines, lanes, real_type), z.size // lanes, y.size if y else 1
        self.places = _places(shape)
        self.scalars = aligned_zeros((stage.scalars, lanes), stage.real_type(real_type))
        self.scalars[...] = 1
        self.tables = aligned_zeros((stage.tables, slabs, rows, x.size, lanes), real_type)
        layout = Layout(real_type, lanes, slabs * rows * x.size)
        self._loop = loop = stage_loop(stage, layout) if stage.form == "general" else None
        shared = {
            "tables": self.tables,
            "scalars": self.scalars,
            "stage": np.array([self.scalars.ctypes.data, loop.address if loop else 0], np.int64),
            "columns": columns,
            "rows": _rows(modes) if y else new(0),
            "twiddles": _twiddles(shape, len(columns)) if is_folded else new(0),
            "zeros": new(rows),
            "planes": new(slabs, plane_stride),
            "psi": new(slabs if projector == "double" else 0, rows, x.size),
        }

        @cache
        def work_of(_share: int) -> tuple[int, NDArray, passes.Work]:
            """The address of a thread's table, and all that must live as long."""
            scratch = new(max(scratch_lines(axis) for axis in (x, y, z) if axis))
            work = passes.Work(
                **shared, strip=new(z.width + lanes), sheet=new(rows, x.width), scratch=scratch
            )
            table = np.array([array.ctypes.data for array in work], np.int64)
            return table.ctypes.data, table, work

        code = load_codelets(shape)
        self._work_of = work_of
        self._passes = [(code[write.__name__], pieces) for write, pieces in passes.in_order(shape)]
        entry = code["evaluate"], work_of(0)[0]
        self.entry: tuple[int, int] | None = entry
        self.on_one_thread = partial(_run, *entry, 0, 1)

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        if threads == 1:
            self.on_one_thread(amplitudes, out)
            return
        for function, pieces in self._passes:
            work = partial(self._run_share, function, amplitudes, out, pieces.start)
            share_out(work, len(pieces), threads)

    def _run_share(
        self, function: int, amplitudes: NDArray, out: NDArray, start: int, share: int, *span: int
    ) -> None:
        _run(function, self._work_of(share)[0], start + span[0], start + span[1], amplitudes, out)


@jit
def _run(function: int, table: int, start: int, stop: int, modes: NDArray, out: NDArray) -> None:
    for piece in range(start, stop):
        call(function, types.int64(modes.ctypes.data), types.int64(out.ctypes.data), table, piece)
