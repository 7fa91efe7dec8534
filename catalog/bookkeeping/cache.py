"""Results that many runs need, such as a steady state: computed once, and kept as a cache."""

import contextlib
import io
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
    with contextlib.suppress(Exception), np.load(io.BytesIO(storage.read(path))) as archive:
        return dict(archive)
    arrays: dict[str, Any] = compute()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    storage.write(path, buffer.getvalue())
    return arrays
