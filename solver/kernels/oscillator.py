"""The force in the oscillator basis: a matrix product along each axis, there and back.

Even and odd levels are summed apart, which gives a node and its mirror image at once. Levels above
the cutoff are skipped. The axis with the most levels comes first, and its nodes then fill the lanes
of a batch. The one with the fewest comes last, where the grid is fullest. Each of its rows goes
through the pointwise stage and back while it is in the first-level cache.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import carray, complex64, complex128, float32, float64, int64
from numpy.typing import NDArray

from tgpe.solver.basis.oscillator import Oscillator
from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.kernels.batches import BATCH, load, store
from tgpe.solver.kernels.calls import call, pointer
from tgpe.solver.kernels.jit import by_address, exact
from tgpe.solver.kernels.stage import Stage
from tgpe.solver.kernels.stage_loop import Layout, stage_loop

# The plan is an array of integers. It begins with addresses, sizes and places in the work array.
_WORK, _MATRICES, _LOOP, _TABLES, _SCALARS, _COUNT, _AXES, _BATCHES = range(8)
_MODES, _RESULT, _STRIP, _SLABS, _SHEET, _ROW = range(8, 14)
# Then come each axis's nodes, its levels rounded up to four, and the places of its two matrices.
_FIRST, _MIDDLE, _LAST = 14, 18, 22
# Then the places of three lists: each mode's place, the levels of the first axis in each batch of
# columns, and the first column of each level of the last axis.
_PLACES, _DEPTHS, _STARTS, _HEAD = range(26, 30)
_ANY_SIZE = 1 << 40


def _in_fours(count: Any) -> Any:
    return count + -count % 4


def _packed(basis: Oscillator, axis: int) -> tuple[NDArray, NDArray]:
    """The matrices for the nodes beyond the centre, in the order in which the loops read them."""
    nodes, levels = basis.synthesis[axis].shape
    half, padding = nodes // 2, ((0, 0), (0, -levels % 4))
    there = np.pad(basis.synthesis[axis][half:], padding).reshape(half // 2, 2, -1, 2)
    back = np.pad(basis.analysis[axis].T[half:], padding).reshape(half, -1, 4)
    return there.transpose(0, 2, 1, 3).ravel(), back.transpose(1, 0, 2).ravel()


def _node_order(count: int) -> NDArray:
    """Those beyond the centre, and then their mirror images."""
    return np.r_[np.arange(count // 2, count), np.arange(count // 2)[::-1]]


class OscillatorKernel:
    name = "oscillator"

    def __init__(self, basis: Oscillator, stage: Stage) -> None:
        modes, real_type = basis.modes, basis.real_type
        first, *others = np.argsort(np.negative(modes.sizes), kind="stable").tolist()
        axes = [first, *[None] * (2 - len(others)), *others]
        nodes = [1 if axis is None else len(basis.synthesis[axis]) for axis in axes]
        numbers = [np.zeros(modes.count, int) if x is None else modes.numbers[x] for x in axes]
        levels = [_in_fours(int(x.max()) + 1) for x in numbers]

        # A column has one level of the middle and of the last axis.
        widths = np.zeros(numbers[2].max() + 1, int)
        np.maximum.at(widths, numbers[2], numbers[1] + 1)
        starts = np.r_[0, np.cumsum(_in_fours(widths) if len(others) == 2 else widths)]
        batch, lane = np.divmod(starts[numbers[2]] + numbers[1], BATCH)
        depths = np.zeros(-(-starts[-1] // BATCH), int)
        np.maximum.at(depths, batch, numbers[0] + 1)
        lists = (batch * levels[0] + numbers[0]) * BATCH + lane, _in_fours(depths), starts

        slabs, dense = nodes[0] // BATCH, len(depths) * levels[0]
        sheet = nodes[1] * (levels[2] + 1)
        lines = [1, dense, dense, nodes[0], len(depths) * nodes[0], sheet, nodes[2]]
        *offsets, size = BATCH * np.cumsum(lines)  # the first batch stays zero
        pairs = [(np.zeros(0),) * 2 if x is None else _packed(basis, x) for x in axes]
        matrices = [matrix for pair in pairs for matrix in pair]
        at = np.cumsum([0, *map(len, matrices)])

        self.scalars = aligned_zeros((stage.scalars, BATCH), stage.real_type(real_type))
        self.tables = aligned_zeros((stage.tables, slabs, *nodes[1:], BATCH), real_type)
        shapes = (slabs, 1, 1, BATCH), (1, -1, 1, 1), (1, 1, -1, 1)
        along = zip(axes, nodes, shapes, strict=True)
        places = {axis: _node_order(n).reshape(shape) for axis, n, shape in along}
        self.places = tuple(places[axis] for axis in range(len(modes.sizes)))
        layout = Layout(real_type, BATCH, slabs * nodes[1] * nodes[2], is_numpy=True)
        self._loop = stage_loop(stage, layout)
        self._work = aligned_zeros((size,), basis.complex_type)
        self._matrices = np.concatenate(matrices).astype(real_type)
        head = [self._work.ctypes.data, self._matrices.ctypes.data, self._loop.address]
        head += [self.tables.ctypes.data, self.scalars.ctypes.data]
        head += [modes.count, len(modes.sizes), len(depths), *offsets]
        for n in range(3):
            head += [nodes[n], levels[n], at[2 * n], at[2 * n + 1]]
        head += [_HEAD, _HEAD + modes.count, _HEAD + modes.count + len(depths)]
        self._plan = np.concatenate([head, *lists, [starts[-1]] * 4]).astype(np.int64)
        self._code = _compiled(basis.precision)
        self.entry: tuple[int, int] | None = self._code.address, self._plan.ctypes.data

    def __call__(self, amplitudes: NDArray, out: NDArray, threads: int = 1) -> None:
        self._code.ctypes(amplitudes.ctypes.data, out.ctypes.data, self._plan.ctypes.data, 0)


@cache
def _compiled(precision: str) -> Any:
    return by_address(_in_float64 if precision == "float64" else _in_float32)


def _in_float64(amplitudes: int, out: int, address: int, _: int) -> None:
    plan = carray(pointer(address, int64), _ANY_SIZE)
    _force(
        carray(pointer(amplitudes, complex128), _ANY_SIZE),
        carray(pointer(out, complex128), _ANY_SIZE),
        carray(pointer(plan[_WORK], complex128), _ANY_SIZE),
        carray(pointer(plan[_MATRICES], float64), _ANY_SIZE),
        plan,
    )


def _in_float32(amplitudes: int, out: int, address: int, _: int) -> None:
    plan = carray(pointer(address, int64), _ANY_SIZE)
    _force(
        carray(pointer(amplitudes, complex64), _ANY_SIZE),
        carray(pointer(out, complex64), _ANY_SIZE),
        carray(pointer(plan[_WORK], complex64), _ANY_SIZE),
        carray(pointer(plan[_MATRICES], float32), _ANY_SIZE),
        plan,
    )


@exact
def _force(
    amplitudes: NDArray, out: NDArray, work: NDArray, matrices: NDArray, plan: NDArray
) -> None:
    nodes, levels, columns = plan[_FIRST], plan[_FIRST + 1], BATCH * plan[_BATCHES]
    strip, step, first = plan[_STRIP], np.int64(BATCH), np.int64(_FIRST)
    for j in range(plan[_COUNT]):
        work[plan[_MODES] + plan[plan[_PLACES] + j]] = amplitudes[j]
    for batch in range(plan[_BATCHES]):
        start, depth = plan[_MODES] + batch * levels * BATCH, plan[plan[_DEPTHS] + batch]
        _to_nodes(work, matrices, plan, first, depth, start, strip, step)
        for node in range(nodes):
            place = plan[_SLABS] + (node // BATCH * columns + batch * BATCH) * BATCH + node % BATCH
            for lane in range(BATCH):
                work[np.uint64(place + lane * BATCH)] = work[np.uint64(strip + node * BATCH + lane)]
    for slab in range(nodes // BATCH):
        _through_slab(work, matrices, plan, slab, plan[_SLABS] + slab * columns * BATCH)
    for batch in range(plan[_BATCHES]):
        for node in range(nodes):
            place = plan[_SLABS] + (node // BATCH * columns + batch * BATCH) * BATCH + node % BATCH
            for lane in range(BATCH):
                work[np.uint64(strip + node * BATCH + lane)] = work[np.uint64(place + lane * BATCH)]
        start, depth = plan[_RESULT] + batch * levels * BATCH, plan[plan[_DEPTHS] + batch]
        _to_levels(work, matrices, plan, first, depth, start, strip, step)
    for j in range(plan[_COUNT]):
        out[j] = work[plan[_RESULT] + plan[plan[_PLACES] + j]]


@exact
def _through_slab(work: NDArray, matrices: NDArray, plan: NDArray, slab: int, start: int) -> None:
    """A batch of the first axis's nodes: to those of the others, through the stage, and back."""
    rows, points, levels = plan[_MIDDLE], plan[_LAST], plan[_LAST + 1]
    middle, last, step = np.int64(_MIDDLE), np.int64(_LAST), np.int64(BATCH)
    has_middle, has_last = plan[_AXES] == 3, plan[_AXES] > 1
    sheet, row = plan[_SHEET] if has_middle else start, plan[_ROW] if has_last else start
    starts = plan[plan[_STARTS] :]
    pitch = (levels + 1) * BATCH  # odd, or a column of the sheet would crowd into few cache sets
    for level in range(levels if has_middle else 0):
        width, first = starts[level + 1] - starts[level], start + starts[level] * BATCH
        _to_nodes(work, matrices, plan, middle, width, first, sheet + level * BATCH, pitch)
    for index in range(rows):
        line = sheet + index * pitch
        if has_last:
            _to_nodes(work, matrices, plan, last, levels, line, row, step)
        table = plan[_TABLES] + (slab * rows + index) * points * BATCH * matrices.itemsize
        call(plan[_LOOP], plan[_WORK] + row * work.itemsize, table, plan[_SCALARS], points)
        if has_last:
            _to_levels(work, matrices, plan, last, levels, line, row, step)
    for level in range(levels if has_middle else 0):
        width, first = starts[level + 1] - starts[level], start + starts[level] * BATCH
        _to_levels(work, matrices, plan, middle, width, first, sheet + level * BATCH, pitch)


@exact
def _to_nodes(
    work: NDArray,
    matrices: NDArray,
    plan: NDArray,
    axis: int,
    count: int,
    levels: int,
    nodes: int,
    stride: int,
) -> None:
    """From `count` batches at the place `levels`, to batches `stride` apart at `nodes`."""
    half = plan[axis] // 2
    for node in range(0, half, 2):
        even = odd = next_even = next_odd = load(work, 0)
        start = plan[axis + 2] + node * plan[axis + 1]
        for level in range(0, count, 2):
            at, place = start + 2 * level, levels + level * BATCH
            lower, upper = load(work, place), load(work, place + BATCH)
            even = even + matrices[np.uint64(at)] * lower
            odd = odd + matrices[np.uint64(at + 1)] * upper
            next_even = next_even + matrices[np.uint64(at + 2)] * lower
            next_odd = next_odd + matrices[np.uint64(at + 3)] * upper
        place, mirrored = nodes + node * stride, nodes + (half + node) * stride
        store(work, place, even + odd)
        store(work, mirrored, even - odd)
        store(work, place + stride, next_even + next_odd)
        store(work, mirrored + stride, next_even - next_odd)


@exact
def _to_levels(
    work: NDArray,
    matrices: NDArray,
    plan: NDArray,
    axis: int,
    count: int,
    levels: int,
    nodes: int,
    stride: int,
) -> None:
    """The way back. It overwrites the nodes."""
    half = plan[axis] // 2
    for node in range(half):
        place, mirrored = nodes + node * stride, nodes + (half + node) * stride
        here, there = load(work, place), load(work, mirrored)
        store(work, place, here + there)
        store(work, mirrored, here - there)
    for level in range(0, count, 4):
        first = second = third = fourth = load(work, 0)
        start = plan[axis + 3] + level * half
        for node in range(half):
            at, place = start + 4 * node, nodes + node * stride
            even, odd = load(work, place), load(work, place + half * stride)
            first = first + matrices[np.uint64(at)] * even
            second = second + matrices[np.uint64(at + 1)] * odd
            third = third + matrices[np.uint64(at + 2)] * even
            fourth = fourth + matrices[np.uint64(at + 3)] * odd
        place = levels + level * BATCH
        store(work, place, first)
        store(work, place + BATCH, second)
        store(work, place + 2 * BATCH, third)
        store(work, place + 3 * BATCH, fourth)
