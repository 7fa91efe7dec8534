"""FFTW plans that give the same bits every time, and the move between modes and the grid."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.modes import Modes

_PLANNING = threading.Lock()


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """Starts on a cache line, as vector loads need."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def plan(source: NDArray, target: NDArray, axes: tuple[int, ...], direction: str) -> Any:
    """An unnormalised transform; run it with `.execute()`.

    A measured plan depends on the timings of the moment, and its rounding with it. FFTW would
    reuse one that other code in this process has made, so its wisdom is put aside meanwhile.
    """
    import pyfftw  # slow to import, and many runs never need it

    with _PLANNING:
        wisdom = pyfftw.export_wisdom()
        pyfftw.forget_wisdom()
        try:
            return pyfftw.FFTW(source, target, axes, f"FFTW_{direction}", ("FFTW_ESTIMATE",))
        finally:
            pyfftw.import_wisdom(wisdom)


class Grid:
    """One complex field on the grid, to and from the kept modes. Not for sharing among threads."""

    def __init__(self, resolution: int, modes: Modes, complex_type: np.dtype) -> None:
        self.field = aligned_zeros((resolution,) * 3, complex_type)
        self._flat = self.field.reshape(-1)
        self._index = modes.grid_index(resolution)
        # Lines that hold no kept mode are skipped.
        bands = (slice(modes.reach + 1), slice(resolution - modes.reach, None))
        passes = [(self.field[x, y], 2) for x in bands for y in bands]
        passes += [(self.field[x], 1) for x in bands] + [(self.field, 0)]
        self._inverse = [plan(part, part, (axis,), "BACKWARD") for part, axis in passes]
        self._forward = [plan(part, part, (axis,), "FORWARD") for part, axis in passes[::-1]]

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
