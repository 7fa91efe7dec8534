"""Results that many runs need, such as a steady state: computed once, and kept as a cache."""

import contextlib
import io
import math
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.identity import digest
from tgpe.catalog.storage.storage import Storage

Arrays = dict[str, NDArray]


def shared_arrays(storage: Storage, key: Any, compute: Callable[[], Arrays]) -> Arrays:
    """`key` must name all that the result depends on. Workers that start at once each compute."""
    path = f"cache/{digest(key)}.npz"
    # A missing or damaged file can raise nearly anything, and is simply made again.
    with contextlib.suppress(Exception):
        return _loaded(storage.read(path))
    arrays: dict[str, Any] = compute()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    storage.write(path, buffer.getvalue())
    return arrays


def _loaded(data: bytes) -> Arrays:
    """NumPy would first allocate whatever a header declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        declared = 0
        for name in archive.namelist():
            with archive.open(name) as file:
                np.lib.format.read_magic(file)
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            declared += abs(math.prod(shape)) * dtype.itemsize
    if declared > len(data):  # ours are not compressed
        raise ValueError("It declares more than it holds.")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)
