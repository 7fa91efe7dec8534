"""One variable of many runs, as an array that reads only the runs in the part that is asked for."""

import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CHUNK_BYTES = 2**25
_RUNS_IN_A_CHUNK = 64


class StackedArray:
    """`read(number, slices)` gives that part of a run's values. The rest is `gap`."""

    def __init__(
        self,
        places: NDArray,
        shape: Sequence[int],
        dtype: np.dtype,
        read: Callable[[int, tuple[slice, ...]], Any],
    ) -> None:
        self._places, self._read = places, read
        self.shape, self.ndim, self.dtype = tuple(shape), len(shape), dtype

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray:
        spans = [range(*part.indices(size)) for part, size in zip(key, self.shape, strict=True)]
        block = blank(tuple(map(len, spans)), self.dtype)
        outer = self._places.shape[1]
        places = self._places - [span.start for span in spans[:outer]]
        is_inside = ((places >= 0) & (places < block.shape[:outer])).all(axis=1)
        for number in np.flatnonzero(is_inside) if block.size else ():
            block[tuple(places[number])] = self._read(int(number), key[outer:])
        return block

    def lazy(self, *, reads_files: bool = True) -> Any:
        """As a Dask array, whose chunks are small in memory and hold few runs."""
        import dask.array

        outer = self._places.shape[1]
        inner = _filling(self.shape[outer:], _CHUNK_BYTES / self.dtype.itemsize)
        cells = _CHUNK_BYTES / self.dtype.itemsize / math.prod(inner)
        if reads_files:
            cells_per_run = math.prod(self.shape[:outer]) / len(self._places)
            cells = min(cells, _RUNS_IN_A_CHUNK * cells_per_run)
        return dask.array.from_array(
            self,
            chunks=(*_filling(self.shape[:outer], cells), *inner),
            name=f"runs-{uuid.uuid4().hex}",
            getitem=_block,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


def blank(shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    """A type with no value for a gap is chosen only where there is none."""
    if dtype.kind in "fcO":
        return np.full(shape, None if dtype.kind == "O" else np.nan, dtype)
    return np.zeros(shape, dtype)


def with_room_for_gaps(dtype: np.dtype) -> np.dtype:
    """True and false become 1 and 0, so that they still count and average."""
    return dtype if dtype.kind in "fc" else np.dtype(float if dtype.kind in "biu" else object)


def _block(array: StackedArray, key: tuple[slice, ...]) -> NDArray:
    return array[key]


def _filling(shape: Sequence[int], most: float) -> tuple[int, ...]:
    """A chunk of at most so many cells, which is whole along the last axes."""
    sizes: list[int] = []
    for size in reversed(shape):
        sizes.insert(0, max(1, min(size, int(most // math.prod(sizes)))))
    return tuple(sizes)
