"""The arrays of a MATLAB file before version 7.3, also those inside structs."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tgpe.common.wording import grid_text
from tgpe.ensembles.planning.field_files.stored import Stored, require_room

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # kinds of element
_NUMBERS = {*range(1, 8), 9, 12, 13, 16, 17, 18}  # the other kinds
_OF_NUMBERS = range(4, 16)  # the classes of matrix that hold no others
_SPARSE, _OPAQUE = 5, 17  # classes whose size does not follow from a shape
_FEW_POINTS = 10_000  # a struct with no fields takes no bytes


def matlab_arrays(path: Path) -> dict[str, Stored]:
    """A struct's field has a path such as `data/psi`."""
    from scipy.io import loadmat

    require_room([path.stat().st_size // 16])
    data = memoryview(path.read_bytes())
    _check_sizes(data[_HEADER_BYTES:], "<" if data[126:_HEADER_BYTES] == b"IM" else ">")
    named = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    return dict(pair for name, value in named.items() for pair in _arrays(name, value))


def _arrays(path: str, value: Any) -> Iterator[tuple[str, Stored]]:
    if not isinstance(value, np.ndarray):
        return
    if not (value.dtype.names or value.dtype.hasobject):
        yield path, Stored(value)
        return
    for number, item in enumerate(value.ravel(order="F"), start=1):
        own = path if value.size == 1 else f"{path}({number})"
        if value.dtype.names:
            for name in value.dtype.names:
                yield from _arrays(f"{own}/{name}", item[name])
        else:
            yield from _arrays(own, item)


def _elements(data: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    """Each one's kind and bytes."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{byte_order}II", data)
        if kind >> 16:  # up to four bytes lie in the tag itself
            yield kind & 0xFFFF, data[4 : 4 + (kind >> 16)]
            size = 0
        elif size > len(data) - 8:
            raise ValueError(f"it declares {size:,} bytes where {len(data) - 8:,} are left")
        else:
            yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _check_sizes(data: memoryview, byte_order: str) -> None:
    """SciPy allocates whatever a cell or a struct declares, at any depth."""
    for kind, body in _elements(data, byte_order):
        if kind == _COMPRESSED:
            tag = zlib.decompressobj().decompress(body, 8)
            size = struct.unpack(f"{byte_order}II", tag)[1]
            require_room([size // 16])
            _check_sizes(memoryview(zlib.decompressobj().decompress(body, 8 + size)), byte_order)
        elif kind == _MATRIX and body:
            _check_matrix(body, byte_order)
            _check_sizes(body, byte_order)


def _check_matrix(body: memoryview, byte_order: str) -> None:
    (_, head), (_, sides), *rest = _elements(body, byte_order)
    flags = struct.unpack_from(f"{byte_order}I", head)[0]
    matrix_class, is_complex = flags & 0xFF, bool(flags & 0x800)
    if matrix_class in _OF_NUMBERS:  # SciPy crashes on parts that are missing or of another kind
        needed = 2 + is_complex + 2 * (matrix_class == _SPARSE)  # with its name
        if len(rest) < needed or any(kind not in _NUMBERS for kind, _ in rest):
            raise ValueError("an array lacks its numbers")
    if matrix_class not in (_SPARSE, _OPAQUE):
        shape = np.frombuffer(sides, f"{byte_order}u4").tolist()
        if math.prod(shape) > max(len(body), _FEW_POINTS):
            raise ValueError(f"it declares an array of {grid_text(shape)} in {len(body):,} bytes")
