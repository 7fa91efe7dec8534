"""The Fourier modes that the projector keeps."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


def _k2_limit(kmax: float) -> float:
    # The margin keeps |k| = kmax out when kmax is a square root typed in decimals.
    return kmax**2 * (1 - 1e-11)


def largest_kept_k2(kmax: float) -> int:
    return math.ceil(_k2_limit(kmax)) - 1


def _most_waves(room: NDArray, aspect: float) -> NDArray[np.int64]:
    """How many waves fit along a side while k² stays below `room`."""
    return np.ceil(np.sqrt(room) * aspect).astype(np.int64) - 1


class Modes:
    """The wave vectors with |k| < kmax, sorted by kx, then ky, then kz.

    So reversing an array of amplitudes maps k to −k, and k = 0 lies in the middle. A mode's
    `numbers` count its waves along each side; over the aspects they are the `components` of k.
    Modes that differ only along the last axis form a column, whose number there runs from −extent
    to extent. Arrays with an entry per mode are built on demand: counting the modes of a huge grid
    costs next to nothing. Wavenumbers are integers where all sides are 2π, and else floats.
    """

    def __init__(self, kmax: float, aspects: tuple[float, ...] = (1.0, 1.0, 1.0)) -> None:
        self.aspects, self._is_whole = aspects, set(aspects) == {1}
        room = np.array(_k2_limit(kmax))
        self.largest_k2 = largest_kept_k2(kmax) if self._is_whole else float(room)
        self.reaches = tuple(int(_most_waves(room, aspect)) for aspect in aspects)
        for reach, aspect in zip(self.reaches[:-1], aspects, strict=False):
            room = np.subtract.outer(room, (np.arange(-reach, reach + 1) / aspect) ** 2)
        places = zip(np.argwhere(room > 0).T, self.reaches, strict=False)
        self.column_numbers = tuple(place - reach for place, reach in places)
        self.column_extent = _most_waves(room[room > 0], aspects[-1])
        self._lengths = 2 * self.column_extent + 1
        self.column_start = np.cumsum(self._lengths) - self._lengths
        self.count = int(self._lengths.sum())
        self.zero = self.count // 2

    def _per_mode(self, per_column: NDArray) -> NDArray:
        return np.repeat(per_column.astype(np.int32 if self._is_whole else float), self._lengths)

    def _last_numbers(self) -> NDArray[np.int32]:
        middles = (self.column_start + self.column_extent).astype(np.int32)
        return np.arange(self.count, dtype=np.int32) - np.repeat(middles, self._lengths)

    @property
    def numbers(self) -> tuple[NDArray[np.int32], ...]:
        across = (np.repeat(x.astype(np.int32), self._lengths) for x in self.column_numbers)
        return (*across, self._last_numbers())

    @property
    def _column_components(self) -> list[NDArray]:
        return [x / aspect for x, aspect in zip(self.column_numbers, self.aspects, strict=False)]

    @cached_property
    def components(self) -> tuple[NDArray, ...]:
        return (*map(self._per_mode, self._column_components), self.k_last)

    @cached_property
    def k_last(self) -> NDArray:
        numbers = self._last_numbers()
        return numbers if self._is_whole else numbers / self.aspects[-1]

    @property
    def _column_k2(self) -> NDArray:
        return sum((k**2 for k in self._column_components), np.zeros(len(self._lengths)))

    @cached_property
    def k2(self) -> NDArray:
        return self._per_mode(self._column_k2) + self.k_last**2

    @property
    def mean_k2(self) -> float:
        extent = self.column_extent
        along = extent * (extent + 1) / (3 * self.aspects[-1] ** 2)
        return float(self._lengths @ (self._column_k2 + along)) / self.count

    @cached_property
    def shells(self) -> tuple[NDArray, NDArray[np.int32]]:
        """A table that has each value of k², and each mode's place in it."""
        if self._is_whole and self.largest_k2 < self.count:
            return np.arange(self.largest_k2 + 1), self.k2
        values, places = np.unique(self.k2, return_inverse=True)
        return values, places.astype(np.int32)

    def grid_index(self, shape: tuple[int, ...]) -> NDArray[np.intp]:
        """Where each mode lies in the flattened output of an FFT of that shape."""
        rows = np.zeros(len(self._lengths), np.intp)
        for numbers, size in zip(self.column_numbers, shape, strict=False):
            rows = rows * size + numbers % size
        return np.repeat(rows * shape[-1], self._lengths) + self._last_numbers() % shape[-1]
