"""An array in a file, which is read only once its size has been checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.limits import MOST_FIELD_POINTS
from tgpe.common.wording import grid_text, in_bytes
from tgpe.ensembles.errors import StudyError

Index = tuple[int | slice, ...]

_BYTES_PER_POINT = 48  # a complex field, its copy and its Fourier transform
_ALWAYS_FITS = 1e8  # bytes
# What netCDF leaves where nothing was written, by the type's kind and size.
_DEFAULT_FILLS = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": -32767, "i4": -2147483647}
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
VALID_RANGE = ("valid_min", "valid_max", "valid_range")
ATTRIBUTES = ("units", *_PACKING, *VALID_RANGE)


def require_room(shape: Sequence[int], cause: str = "It declares") -> None:
    """`cause` begins the message, and the shape follows it."""
    subject, points = f"{cause} a grid of {grid_text(shape)}", math.prod(shape)
    if points > MOST_FIELD_POINTS:
        raise StudyError(
            f"{subject}, which is beyond the limit of 1024³ points. Use a coarser one."
        )
    if (needed := points * _BYTES_PER_POINT) > _ALWAYS_FITS:
        from distributed.system import MEMORY_LIMIT  # slow to import

        if needed > MEMORY_LIMIT:
            raise StudyError(
                f"{subject}, which takes about {in_bytes(needed)} to read, and this machine has "
                f"{in_bytes(MEMORY_LIMIT)}. Use a coarser one, or a larger machine."
            )


@dataclass(frozen=True)
class Stored:
    """`source` has a shape and a dtype, and can be indexed. `dims` are paths of the axes' own
    arrays. If it `is_reversed`, the source has the axes in the opposite order."""

    source: Any
    dims: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    is_reversed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[::-1] if self.is_reversed else self.source.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def kind(self) -> str:
        """As in NumPy. A record of a real and an imaginary part is complex."""
        return "c" if _parts_in(self.source.dtype) else self.source.dtype.kind

    @property
    def units(self) -> str:
        text = next(iter(np.ravel(self.attributes.get("units", ""))), "")
        return text.decode(errors="replace") if isinstance(text, bytes) else str(text)

    def read(self, index: Index = ()) -> NDArray:
        """Unpacked, and with NaN for each missing value."""
        index = index or (slice(None),) * len(self.shape)
        require_room([n for n, part in zip(self.shape, index, strict=True) if part == slice(None)])
        values = np.asanyarray(self.source[index[::-1] if self.is_reversed else index])
        if np.ma.is_masked(values):
            values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
        values = np.array(values.T if self.is_reversed else values)
        if parts := _parts_in(values.dtype):
            return _unpacked(values[parts[0]], {}) + 1j * _unpacked(values[parts[1]], {})
        return _unpacked(values, self.attributes) if values.dtype.kind in "cfiu" else values


class Contents(NamedTuple):
    """`language` is that of the program which wrote the file, where the file tells."""

    arrays: Mapping[str, Stored]
    language: str = ""
    notes: Sequence[str] = ()


def _parts_in(dtype: np.dtype) -> list[str]:
    """The names of a record's real and imaginary parts, such as `re` and `im`."""
    names = sorted(dtype.names or (), key=str.lower, reverse=True)
    is_pair = [name[:1].lower() for name in names] == ["r", "i"]
    return names if is_pair and all(dtype[name].kind in "fiu" for name in names) else []


def _unpacked(values: NDArray, attributes: Mapping[str, Any]) -> NDArray:
    """By netCDF's conventions. xarray applies all but the default fill and the valid range."""
    is_missing = np.zeros(values.shape, bool)
    if "_FillValue" not in attributes:
        is_missing |= values == _DEFAULT_FILLS.get(values.dtype.str[1:], np.nan)
    if attributes.keys() & VALID_RANGE and "_Unsigned" not in attributes:
        ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
        least, most = attributes.get("valid_range", ends)
        is_missing |= (values < least) | (values > most)
    if packing := {name: attributes[name] for name in _PACKING if name in attributes}:
        import xarray as xr

        packed = xr.Dataset({"values": xr.DataArray(values, attrs=packing)})
        values = xr.decode_cf(packed)["values"].to_numpy()
    return np.where(is_missing, np.nan, values) if is_missing.any() else values
