"""FFTW plans that give the same bits every time, and the move between modes and the grid."""

import itertools
import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes

_PLANNING = threading.Lock()
_KEPT = threading.local()
_LARGEST_KEPT_BYTES, _MOST_KEPT = 64e6, 2
_SMALLEST_BY_SLABS = 192


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """Starts on a cache line, as vector loads need."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def plans(passes: Sequence[tuple[NDArray, tuple[int, ...]]], direction: str) -> list[Any]:
    """An unnormalised transform in place for each array and its axes; run it with `.execute()`.

    A measured plan depends on the timings of the moment, and its rounding with it. FFTW would
    reuse one that other code in this process has made, so its wisdom is put aside meanwhile.
    """
    import pyfftw  # slow to import, and many runs never need it

    with _PLANNING:
        wisdom = pyfftw.export_wisdom()
        pyfftw.forget_wisdom()
        try:
            flags = f"FFTW_{direction}", ("FFTW_ESTIMATE",)
            return [pyfftw.FFTW(array, array, axes, *flags) for array, axes in passes]
        finally:
            pyfftw.import_wisdom(wisdom)


class _SlabBySlab:
    """A transform across a large array. Its lines would share a few places of the cache, so each
    slab goes through a buffer whose rows are padded."""

    def __init__(self, array: NDArray, axis: int, direction: str) -> None:
        self._slabs = np.moveaxis(array, 1 - axis, 0)
        rows, width = self._slabs.shape[1:]
        self._buffer = aligned_zeros((rows, width + 4), array.dtype)[:, :width]
        (self._plan,) = plans([(self._buffer, (0,))], direction)

    def execute(self) -> None:
        for slab in self._slabs:
            self._buffer[:] = slab
            self._plan.execute()
            slab[:] = self._buffer


def kept_grid(shape: tuple[int, ...], modes: Modes, complex_type: np.dtype) -> "Grid":
    """The thread's last grid again, since planning a small one costs far more than using it."""
    key = shape, modes.largest_k2, modes.aspects, complex_type
    if complex_type.itemsize * math.prod(shape) > _LARGEST_KEPT_BYTES:
        return Grid(shape, modes, complex_type)
    grids = vars(_KEPT).setdefault("grids", {})
    if key not in grids:
        if len(grids) >= _MOST_KEPT:
            del grids[next(iter(grids))]
        grids[key] = Grid(shape, modes, complex_type)
        grids[key].is_kept = True
    return grids[key]


class Grid:
    """One complex field on the grid, to and from the kept modes. Not for sharing among threads."""

    def __init__(self, shape: tuple[int, ...], modes: Modes, complex_type: np.dtype) -> None:
        self.field = aligned_zeros(shape, complex_type)
        self._flat = self.field.reshape(-1)
        self._index = modes.grid_index(shape)
        # Lines that hold no kept mode are skipped.
        bands = [[slice(n + 1), slice(-n, None)] if n else [slice(1)] for n in modes.reaches]
        self._passes = [
            (self.field[lines], (axis,))
            for axis in reversed(range(len(shape)))
            for lines in itertools.product(*bands[:axis])
        ]
        self.is_kept = False

    @cached_property
    def _inverse(self) -> list[Any]:
        return self._planned("BACKWARD")

    @cached_property
    def _forward(self) -> list[Any]:
        return self._planned("FORWARD")[::-1]

    def _planned(self, direction: str) -> list[Any]:
        if self.field.ndim < 3 or min(self.field.shape) < _SMALLEST_BY_SLABS:
            return plans(self._passes, direction)
        along = plans([one for one in self._passes if one[1] == (2,)], direction)
        across = self._passes[len(along) :]
        return along + [_SlabBySlab(lines, axis, direction) for lines, (axis,) in across]

    def synthesize(self, amplitudes: NDArray) -> NDArray:
        """Fill `field` with Σ A_k exp(ik·x), and return it."""
        self._flat[:] = 0
        self._flat[self._index] = amplitudes
        for transform in self._inverse:
            transform.execute()
        return self.field

    def analyze(self) -> NDArray:
        """The kept amplitudes of `field`, which is overwritten."""
        for transform in self._forward:
            transform.execute()
        amplitudes = self._flat[self._index]
        amplitudes *= 1 / self._flat.size
        return amplitudes
