"""Which of an array's axes is which, and where its points lie."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.stored import Contents, Stored

TIME = re.compile(r"(?i)ts?|frame|(.*_)?times?|t_?(list|vec|span|array|values|saved?|out)")
_MOST_UNEVEN = 0.01  # of a spacing, which coordinates that were printed with few digits can reach


class Line(NamedTuple):
    """The positions along an axis."""

    places: NDArray
    units: str = ""

    @property
    def rounding(self) -> float:
        """How far they lie from an even grid."""
        places = np.sort(self.places)
        return float(abs(places - np.linspace(places[0], places[-1], len(places))).max())


def leaf(path: str) -> str:
    return path.rpartition("/")[2]


def nearest_first(arrays: Mapping[str, Stored], path: str) -> dict[str, Stored]:
    """The array's own group first, then those above it: other groups may have other grids."""

    def distance(other: str) -> tuple[int, int]:
        folder = other.removesuffix(leaf(other))
        return (0, -len(folder)) if path.startswith(folder) else (1, len(folder))

    return {other: arrays[other] for other in sorted(arrays, key=distance)}


def _beside(arrays: Mapping[str, Stored], name: str) -> list[Stored]:
    """The real arrays of that name in any group, and in any case."""
    pattern = f"{re.escape(name)}_?(mesh|grid)?"
    alike = [x for path, x in arrays.items() if re.fullmatch(pattern, leaf(path).lower())]
    exact = [arrays[name]] if name in arrays and name not in AXES else []
    return [one for one in exact + alike if one.kind in "fiu"]


def _long(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(count for count in shape if count > 1)


def _varying_axes(mesh: NDArray) -> list[int]:
    rounding = 1e-6 * np.ptp(mesh)
    return [n for n in range(mesh.ndim) if np.ptp(mesh, axis=n).max() > rounding]


def unlabelled_axes(contents: Contents, shape: tuple[int, ...], notes: list[str]) -> list[str]:
    """The names of the axes of an array that has none, from the coordinates beside it."""
    time = _time_axis(contents.arrays, shape)
    space = shape if time is None else shape[:time] + shape[time + 1 :]
    if len(space) > 3:
        raise StudyError(
            f"It has shape {shape}, but must be ψ[x, y, z], ψ[x, y] or ψ[x]. If an axis is time, "
            "say which, as in ?axes=txyz."
        )
    told = _told_axes(contents.arrays, space)

    def with_rest(order: str) -> str:
        rest = (axis for axis in order if axis in AXES[: len(space)] and axis not in told.values())
        dims = [told.get(place) or next(rest) for place in range(len(space))]
        return "".join(dims if time is None else [*dims[:time], "t", *dims[time:]])

    usual, meshgrid, reverse = with_rest("xyz"), with_rest("yxz"), with_rest("zyx")
    if contents.language == "Julia":
        taken, others = reverse, {with_rest("zxy"): "If y comes first there"}
        how = f"[{', '.join(reverse[::-1])}] in Julia, which stores them reversed"
    else:
        taken = meshgrid if contents.language == "MATLAB" else usual
        others = {reverse: "From Julia or Fortran"} if not contents.language else {}
        others |= {usual: "From ndgrid", meshgrid: "From meshgrid"}
        if reverse == meshgrid and not contents.language:
            others[meshgrid] = "From meshgrid, Julia or Fortran"
        how = f"[{', '.join(taken)}]"
    if len(told) < len(space) - 1:
        notes.append(f"It does not tell the order of its axes, which is taken as {how}.")
        notes += [f"{why} it would be axes={x}." for x, why in others.items() if x != taken]
    return list(taken)


def _time_axis(arrays: Mapping[str, Stored], shape: tuple[int, ...]) -> int | None:
    """An axis that the coordinates leave over is time, if there are as many times."""
    grids = [_long(one.shape) for axis in AXES for one in _beside(arrays, axis)[:1] if one.size > 1]
    spacings = [axis for axis in AXES if _beside(arrays, f"d{axis}")]
    if len(shape) == 1 or max(len(grids), len(spacings)) >= len(shape):
        return None
    times = {_long(one.shape) for path, one in arrays.items() if TIME.fullmatch(leaf(path))}
    spare = [n for n, count in enumerate(shape) if not any(count in grid for grid in grids)]
    fitting = [n for n in spare or range(len(shape)) if (shape[n],) in times]
    if len(fitting) == 1:
        return fitting[0]
    if len(shape) > 4 or not (fitting or (grids and spare)):
        return None
    names, place = "".join(AXES[: len(shape) - 1]), (fitting or spare)[0]
    in_space = f", or ?axes={''.join(AXES[: len(shape)])} if none is" if len(shape) < 4 else ""
    raise StudyError(
        f"It has shape {shape}, and its coordinates do not tell whether an axis is time. Name "
        f"them in order, as in ?axes={names[:place]}t{names[place:]}{in_space}."
    )


def _told_axes(arrays: Mapping[str, Stored], shape: tuple[int, ...]) -> dict[int, str]:
    """A mesh tells its axis. So do a row and a column, and a line as long as only one axis."""
    grids = {k: x for k in AXES[: len(shape)] for x in _beside(arrays, k)[::-1] if x.size > 1}
    are_sparse = len({one.shape.index(max(one.shape)) for one in grids.values()}) == len(shape)
    told = {}
    for axis, one in grids.items():
        along = [n for n, count in enumerate(shape) if _long(one.shape) == (count,)]
        if len(shape) > 1 and _long(one.shape) == shape:
            along = _varying_axes(np.squeeze(one.read()))
        elif are_sparse and len(one.shape) == len(shape):
            along = [n for n in along if one.shape[n] > 1]
        if len(along) == 1:
            told[along[0]] = axis
    return told


def line_of(arrays: Mapping[str, Stored], dim: str, count: int) -> Line | None:
    for one in _beside(arrays, dim):
        if count not in one.shape:
            continue
        mesh = np.squeeze(one.read()).astype(float)
        if mesh.ndim > 1:
            if len(along := _varying_axes(mesh)) != 1:
                raise StudyError(
                    f"Its mesh {dim} does not vary along just one axis. Write ψ on an even "
                    "Cartesian grid."
                )
            mesh = np.moveaxis(mesh, along[0], 0).reshape(mesh.shape[along[0]], -1)[:, 0]
        if len(mesh) == count:
            return Line(mesh, one.units)
    for one in _beside(arrays, f"d{dim}"):
        if one.size == 1:
            return Line((np.arange(count) - count // 2) * float(one.read().item()), one.units)
    return None


def order_of(dims: list[str], lines: list[Line | None], notes: list[str]) -> list[int]:
    """Where x, y and z are among them."""
    names = [leaf(dim).lower() for dim in dims]
    for name, line in zip(names, lines, strict=True):
        if re.fullmatch("k_?[xyzr]?", name):
            raise StudyError(
                f"Its axis {name} is a wavenumber, so it is no field on an even grid in space. "
                "Write ψ in position space."
            )
        if line:
            _require_even(name, line)
    if len({*names} & {*AXES}) < len(names):
        raise StudyError(
            f"It has the dimensions {tuple(names)}, but needs x, y and z; x and y; or x. Rename "
            "them, or say which is which, as in ?axes=yx."
        )
    if (ordered := sorted(names)) != list(AXES[: len(names)]):
        notes.append(f"Its axes {', '.join(ordered)} become {', '.join(AXES[: len(names)])}.")
    return [names.index(name) for name in ordered]


def _require_even(name: str, line: Line) -> None:
    is_finite = abs(line.places).max() < 1e30
    if not (is_finite and (spacing := np.ptp(line.places) / (len(line.places) - 1)) > 1e-30):
        raise StudyError(
            f"Its coordinates along {name} are missing, equal, or not between 10⁻³⁰ and 10³⁰. "
            "Write them anew."
        )
    if line.rounding > _MOST_UNEVEN * spacing:
        raise StudyError(
            f"Its axis {name} is not evenly spaced, as in a Bessel or Hermite basis. Write ψ "
            "on an even Cartesian grid, and its coordinates with all their digits."
        )
