"""Plain data as bytes, in MessagePack. Unlike a pickle, they cannot name anything to run."""

import zlib
from typing import Any

import msgpack
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

# What MessagePack lacks becomes a table with one of these as its only key.
_TUPLE, _SET, _FROZEN_SET, _COMPLEX, _LONG, _SCALAR, _ARRAY, _TRANSPOSED, _OBJECTS, _OTHER = (
    msgpack.ExtType(code, b"") for code in range(10)
)
_CONTAINERS: dict[type, msgpack.ExtType] = {tuple: _TUPLE, set: _SET, frozenset: _FROZEN_SET}
_PIECE_BYTES = 2**30  # one string of bytes holds at most 4 GB
# Small contents are mostly repeated names. Large ones are mostly noise, which does not compress.
_MOST_DEFLATED_BYTES = 2**22
_DEFLATED = b"\xc1"  # the one byte that MessagePack never uses


class NotPlainData(Exception):
    """The bytes are damaged, or held something else."""


def packed(content: Any) -> bytes:
    """Numbers, text, containers and NumPy's arrays. Anything else makes `unpacked` fail."""
    data = msgpack.packb(
        content, default=_as_table, strict_types=True, unicode_errors="surrogatepass"
    )
    return _DEFLATED + zlib.compress(data, 1) if len(data) <= _MOST_DEFLATED_BYTES else data


def unpacked(data: bytes | memoryview) -> Any:
    try:
        if data[:1] == _DEFLATED:
            data = zlib.decompressobj().decompress(data[1:], _MOST_DEFLATED_BYTES)
        return msgpack.unpackb(
            data, object_hook=_from_table, strict_map_key=False, unicode_errors="surrogatepass"
        )
    except (ValueError, TypeError, LookupError, OverflowError, SyntaxError, zlib.error) as error:
        raise NotPlainData(error) from None


def _as_table(value: Any) -> dict[msgpack.ExtType, Any]:
    if (kind := type(value)) in _CONTAINERS:
        return {_CONTAINERS[kind]: list(value)}
    if kind is complex:
        return {_COMPLEX: [value.real, value.imag]}
    if kind is int:  # of over 64 bits
        return {_LONG: hex(value)}
    if isinstance(value, np.generic):
        return {_SCALAR: [dtype_to_descr(np.asarray(value).dtype), np.asarray(value).tobytes()]}
    if kind is not np.ndarray:
        return {_OTHER: kind.__name__}
    if value.dtype.hasobject:
        return {_OBJECTS: [list(value.shape), list(value.flat)]}
    if np.isfortran(value):  # the order in memory decides how a sum is rounded
        return {_TRANSPOSED: value.T}
    data = np.ascontiguousarray(value).reshape(-1).view("u1").data
    pieces = [data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES)]
    return {_ARRAY: [dtype_to_descr(value.dtype), list(value.shape), pieces]}


def _from_table(table: dict[Any, Any]) -> Any:
    if len(table) != 1 or not isinstance(key := next(iter(table)), msgpack.ExtType):
        return table
    return _READERS[key](table[key])


def _array(description: Any, shape: list[int], pieces: list[bytes]) -> Any:
    """The size is that of the bytes, and `frombuffer` makes no objects of them."""
    return np.frombuffer(bytearray().join(pieces), descr_to_dtype(description)).reshape(shape)


_READERS: dict[msgpack.ExtType, Any] = {
    **{key: kind for kind, key in _CONTAINERS.items()},
    _COMPLEX: lambda parts: complex(*parts),
    _LONG: lambda digits: int(digits, 16),
    _SCALAR: lambda parts: _array(parts[0], [], parts[1:])[()],
    _ARRAY: lambda parts: _array(*parts),
    _TRANSPOSED: np.transpose,
    _OBJECTS: lambda parts: np.fromiter(parts[1], object).reshape(parts[0]),
}
