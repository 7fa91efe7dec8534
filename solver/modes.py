"""The Fourier modes that the projector keeps."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


def largest_kept_k2(kmax: float) -> int:
    # The margin keeps |k| = kmax out when kmax is a square root typed in decimals.
    return math.ceil(kmax**2 * (1 - 1e-11)) - 1


class Modes:
    """The wave vectors with |k| < kmax, sorted by kx, then ky, then kz.

    So reversing an array of amplitudes maps k to −k, and k = 0 lies in the middle. Modes of
    equal (kx, ky) form a column, with kz running from −extent to extent. Arrays with an entry
    per mode are built on demand: counting the modes of a huge grid costs next to nothing.
    """

    def __init__(self, kmax: float) -> None:
        self.largest_k2 = largest_kept_k2(kmax)
        self.reach = math.isqrt(self.largest_k2)
        axis = np.arange(-self.reach, self.reach + 1)
        room = self.largest_k2 - axis[:, None] ** 2 - axis[None, :] ** 2
        x_index, y_index = np.nonzero(room >= 0)
        self.column_kx = axis[x_index]
        self.column_ky = axis[y_index]
        self.column_extent = np.sqrt(room[x_index, y_index]).astype(np.int64)
        self._lengths = 2 * self.column_extent + 1
        self.column_start = np.cumsum(self._lengths) - self._lengths
        self.count = int(self._lengths.sum())
        self.zero = self.count // 2

    def _per_mode(self, per_column: NDArray) -> NDArray[np.int32]:
        return np.repeat(per_column.astype(np.int32), self._lengths)

    @cached_property
    def kx(self) -> NDArray[np.int32]:
        return self._per_mode(self.column_kx)

    @cached_property
    def ky(self) -> NDArray[np.int32]:
        return self._per_mode(self.column_ky)

    @cached_property
    def kz(self) -> NDArray[np.int32]:
        middle = self._per_mode(self.column_start + self.column_extent)
        return np.arange(self.count, dtype=np.int32) - middle

    @cached_property
    def k2(self) -> NDArray[np.int32]:
        return self._per_mode(self.column_kx**2 + self.column_ky**2) + self.kz**2

    def grid_index(self, resolution: int) -> NDArray[np.intp]:
        """Where each mode lies in the flattened output of a 3D FFT."""
        n = resolution
        rows = (self.column_kx % n * n + self.column_ky % n) * n
        return np.repeat(rows, self._lengths) + self.kz % n
