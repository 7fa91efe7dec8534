"""Arrays that runs start from, kept in the catalog under a hash of their content."""

import hashlib
import io

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.storage.storage import Storage
from tgpe.common.npy_headers import declared_array


def field_id(field: NDArray) -> str:
    """The same for equal values, whatever their type, byte order or layout in memory."""
    content = hashlib.sha256(repr(field.shape).encode())
    for plane in field:
        content.update((np.asarray(plane, "<c16") + 0.0).tobytes(order="C"))
    return content.hexdigest()[:32]


def input_path(content_id: str) -> str:
    return f"inputs/{content_id}.npy"


def write_input(storage: Storage, content_id: str, field: NDArray) -> None:
    buffer = io.BytesIO()
    np.save(buffer, field, allow_pickle=False)
    storage.write(input_path(content_id), buffer.getvalue())


def read_input(storage: Storage, content_id: str) -> NDArray:
    if (field := whole_input(storage, path := input_path(content_id))) is None:
        raise CatalogError(f"{storage.url}/{path} is missing or damaged: name its source again.")
    return field


def whole_input(storage: Storage, path: str) -> NDArray | None:
    try:
        data = storage.read(path)
        shape, dtype = declared_array(io.BytesIO(data), len(data))
        if dtype.kind not in "cfiub" or 0 in shape:
            return None
        field = np.load(io.BytesIO(data), allow_pickle=False)
        return field if input_path(field_id(field)) == path else None
    except OutageError:
        raise
    except (OSError, ValueError, EOFError, TypeError, AttributeError):
        return None
