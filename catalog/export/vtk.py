"""Fields and lines in VTK's XML formats, for ParaView."""

import base64
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _array(
    name: str, parts: Iterable[Any], count: int, kind: str = "Float64", components: int = 1
) -> Iterator[str]:
    """`count` numbers, encoded a part at a time."""
    yield f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}" '
    yield 'format="binary">'
    rest = (8 * count).to_bytes(8, "little")
    for part in parts:
        data = rest + np.asarray(part, {"Float64": "<f8", "Int64": "<i8"}[kind]).tobytes()
        whole = len(data) - len(data) % 3  # base64 pads anything else
        yield base64.b64encode(data[:whole]).decode()
        rest = data[whole:]
    yield f"{base64.b64encode(rest).decode()}</DataArray>"


def _element(tag: str, attributes: str, *contents: Iterable[str]) -> Iterator[str]:
    return itertools.chain([f"<{tag} {attributes}>"], *contents, [f"</{tag}>"])


def _write(path: Path, kind: str, attributes: str, piece: Iterable[str]) -> None:
    heading = f'type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64"'
    with path.open("w", encoding="ascii") as file:
        file.writelines(_element("VTKFile", heading, _element(kind, attributes, piece)))


def write_field(path: Path, field: NDArray, spacing: float) -> None:
    """The density and phase of a complex field[x, y, z], or the values of a real one."""
    views: dict[str, Callable[[NDArray], NDArray]] = {"value": np.asarray}
    if field.dtype.kind == "c":
        views = {"density": lambda plane: abs(plane) ** 2, "phase": np.angle}
    arrays = [_array(name, map(view, field.T), field.size) for name, view in views.items()]
    extent, spacings = f"0 {len(field) - 1} " * 3, f"{spacing!r} " * 3
    data = _element("PointData", f'Scalars="{next(iter(views))}"', *arrays)
    attributes = f'WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacings}"'
    _write(path, "ImageData", attributes, _element("Piece", f'Extent="{extent}"', data))


def write_lines(path: Path, points: NDArray, numbers: NDArray, times: NDArray) -> None:
    """`numbers` tells which line each point belongs to."""
    lines = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    # A loop is closed; a line that winds around the box ends a box length from its start.
    lines = [
        np.append(x, x[0]) if abs(points[x[0]] - points[x[-1]]).max() < np.pi else x for x in lines
    ]
    lengths = [len(line) for line in lines]
    connectivity = _array("connectivity", lines, sum(lengths), "Int64")
    offsets = _array("offsets", [np.cumsum(lengths)], len(lines), "Int64")
    piece = _element(
        "Piece",
        f'NumberOfPoints="{len(points)}" NumberOfLines="{len(lines)}"',
        _element("PointData", "", _array("time", [times], len(times))),
        _element("Points", "", _array("points", [points], points.size, components=3)),
        _element("Lines", "", connectivity, offsets),
    )
    _write(path, "PolyData", "", piece)
