"""Fields, lines and points in VTK's XML formats, for ParaView."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyevtk.vtk import VtkFile, VtkImageData, VtkPolyData


class _Array(NamedTuple):
    """`length` tuples of numbers, which come a part at a time."""

    parts: Iterable[Any]
    length: int
    dtype: str = "float64"
    components: int = 1


def _write(
    path: Path, kind: Any, grid: dict, piece: dict, sections: dict[str, dict[str, _Array]]
) -> None:
    file = VtkFile(str(path), kind)
    written = Path(file.getFileName())  # pyevtk adds a suffix to any name
    try:
        file.openGrid(**grid)
        file.xml.openElement("Piece").addAttributes(**piece)
        for section, arrays in sections.items():
            element = file.xml.openElement(section)
            if section == "PointData":
                element.addAttributes(Scalars=next(iter(arrays)))
            for name, array in arrays.items():
                file.addHeader(name, array.dtype, array.length, array.components)
            file.closeElement(section)
        file.closePiece()
        file.closeGrid()
        for array in (array for arrays in sections.values() for array in arrays.values()):
            # Its own appendData would make a Python object of each number.
            file.appendHeader(array.dtype, array.length, array.components)
            file.xml.stream.writelines(np.asarray(x, array.dtype).tobytes() for x in array.parts)
        file.save()
        written.replace(path)
    finally:
        written.unlink(missing_ok=True)


def write_field(path: Path, field: NDArray, spacing: float, corner: Sequence[float]) -> None:
    """The density and phase of a complex field[x, y, z], or the values of a real one."""
    views: dict[str, Callable[[NDArray], NDArray]] = {"value": np.asarray}
    if field.dtype.kind == "c":
        views = {"density": lambda plane: abs(plane) ** 2, "phase": np.angle}
    arrays = {name: _Array(map(view, field.T), field.size) for name, view in views.items()}
    last = tuple(size - 1 for size in field.shape)
    grid = {"start": (0, 0, 0), "end": last, "origin": corner, "spacing": (spacing,) * 3}
    extent = {"Extent": " ".join(f"0 {end}" for end in last)}
    _write(path, VtkImageData, grid, extent, {"PointData": arrays})


def write_lines(
    path: Path, points: NDArray, numbers: NDArray, times: NDArray, *, half_side: float
) -> None:
    """`numbers` tells which line each point belongs to. `half_side` is the box's shortest."""
    lines = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    # A loop is closed; a line that winds around the box ends a box length from its start.
    lines = [
        np.append(x, x[0]) if abs(points[x[0]] - points[x[-1]]).max() < half_side else x
        for x in lines
    ]
    lengths = [len(line) for line in lines]
    sections = {
        "PointData": {"time": _Array([times], len(times))},
        "Points": {"points": _Array([points], len(points), components=3)},
        "Lines": {
            "connectivity": _Array(lines, sum(lengths), "int64"),
            "offsets": _Array([np.cumsum(lengths)], len(lines), "int64"),
        },
    }
    counts = {"NumberOfPoints": len(points), "NumberOfLines": len(lines)}
    _write(path, VtkPolyData, {}, counts, sections)


def write_points(path: Path, positions: NDArray, signs: NDArray, times: NDArray) -> None:
    """Point vortices, in the plane z = 0."""
    count, places = len(signs), np.arange(len(signs))
    sections = {
        "PointData": {"sign": _Array([signs], count), "time": _Array([times], count)},
        "Points": {"points": _Array([np.c_[positions, np.zeros(count)]], count, components=3)},
        "Verts": {
            "connectivity": _Array([places], count, "int64"),
            "offsets": _Array([places + 1], count, "int64"),
        },
    }
    _write(path, VtkPolyData, {}, {"NumberOfPoints": count, "NumberOfVerts": count}, sections)
