"""Which of a file's arrays is the field, and which of its axes is which."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.common.wording import listed, shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.formats import Contents, Stored
from tgpe.ensembles.planning.field_files.options import Options

_PARTS = (("real", "imag"), ("Real", "Imag"), ("re", "im"), ("Re", "Im"), ("R", "I"), ("r", "i"))
_USUAL = {False: ("psi", "wavefunction", "wfc"), True: ("v", "potential", "trap")}
_COORDINATE = re.compile(r"(?i)k?[xyzt]|time|(.*_)time|[xyz]_?(mesh|grid)")
_TIME = re.compile(r"(?i)t|frame|(.*_)?time")
_COMPLEX = ("complex", "part", "ri", "reim")


class Line(NamedTuple):
    """The positions along an axis."""

    places: NDArray
    units: str = ""


class Chosen(NamedTuple):
    """`values[x, y, z]`, and `lines` for all of those axes or for none."""

    values: NDArray
    units: str
    lines: list[Line]
    notes: list[str]


def _leaf(path: str) -> str:
    return path.rpartition("/")[2]


def _candidates(arrays: Mapping[str, Stored]) -> Iterator[tuple[str, tuple[Stored, ...]]]:
    """Each array, or pair of real and imaginary parts, that could be a field."""
    axes = {dim for one in arrays.values() for dim in one.dims}
    numeric = {
        path: one
        for path, one in arrays.items()
        if hasattr(one.values, "dtype") and one.values.dtype.kind in "cfiu"
        if (one.values.size or 0) > 1 and path not in axes
    }
    for path in list(numeric):
        for real, imag in _PARTS:
            folder, leaf = path.removesuffix(_leaf(path)), _leaf(path)
            ends = leaf.endswith(real)
            stem = leaf.removesuffix(real) if ends else leaf.removeprefix(real)
            other = folder + (stem + imag if ends else imag + stem)
            if stem != leaf and {path, other} <= numeric.keys():
                yield folder + (stem.strip("_.") or "psi"), (numeric.pop(path), numeric.pop(other))
    yield from (
        (path, (x,)) for path, x in numeric.items() if not _COORDINATE.fullmatch(_leaf(path))
    )


def _variable(contents: Contents, wanted: str, is_real: bool) -> tuple[str, tuple[Stored, ...]]:
    found = dict(_candidates(contents.arrays))
    if not found and len(contents.arrays) == 1:
        found = {path: (one,) for path, one in contents.arrays.items()}
    if wanted:
        paths = [path for path in found if wanted.strip("/") in (path, _leaf(path))]
        if not paths:
            raise StudyError(f"It has no array {shortened(wanted)}. {suggestion(wanted, found)}")
    else:
        are_complex = [k for k, x in found.items() if len(x) == 2 or x[0].values.dtype.kind == "c"]
        usual = [path for path in found if _leaf(path).lower() in _USUAL[is_real]]
        paths = usual or (are_complex if are_complex and not is_real else list(found))
    if not paths:
        raise StudyError("It holds no array of numbers. Write it with numpy.save(path, psi).")
    if len(paths) > 1:
        raise StudyError(
            f"It does not hold one field but several: {listed(paths)}. Add ?variable={paths[0]} to "
            "its name."
        )
    return paths[0], found[paths[0]]


def choose(contents: Contents, options: Options, *, is_real: bool) -> Chosen:
    path, parts = _variable(contents, options.variable, is_real)
    arrays, notes = contents.arrays, list(contents.notes)
    shape, dims = parts[0].values.shape, list(parts[0].dims)
    if len(dict(_candidates(arrays))) > 1 and not options.variable:
        notes.append(f"Took its array {path} (variable=).")
    if not dims and "grid/nx" in arrays and path == "wavefunction":  # PyGPE's
        dims = [*AXES[: len(shape) - 1], "t"]
    if options.axes:
        long = [place for place, count in enumerate(shape) if count > 1]
        if not len(options.axes) == len({*options.axes}) == len(long):
            raise StudyError(f"axes={options.axes} does not suit an array of shape {shape}.")
        dims = [options.axes[long.index(n)] if n in long else "" for n in range(len(shape))]
    index = _one_frame(shape, dims, options.frame, notes)
    values = [np.asarray(part.values[index]) for part in parts]
    field = values[0] + 1j * values[1] if len(values) == 2 else values[0]
    own = [
        dim
        for dim, taken in zip(parts[0].dims or dims, index, strict=False)
        if taken == slice(None)
    ]
    dims = [dim for dim, taken in zip(dims, index, strict=False) if taken == slice(None)]
    for place in (n for n, dim in enumerate(dims) if dim in _COMPLEX and field.shape[n] == 2):
        field = field.take(0, place) + 1j * field.take(1, place)
        del dims[place], own[place]
    if field.ndim not in (1, 2, 3):
        raise StudyError(
            f"It has shape {field.shape}, but must be ψ[x, y, z], ψ[x, y] or ψ[x]. If an axis is "
            "time, say which, as in ?axes=txyz."
        )
    dims = dims or _unlabelled(contents, field.shape, notes)
    lines = [_line(arrays, dim, count) for dim, count in zip(own or dims, field.shape, strict=True)]
    order = _order(dims, lines, notes)
    known = [line for line in (lines[place] for place in order) if line]
    return Chosen(field.transpose(order), parts[0].units, known * (len(known) == field.ndim), notes)


def _one_frame(shape: tuple[int, ...], dims: list[str], frame: int, notes: list[str]) -> tuple:
    """An index that also drops axes of length 1."""
    index: list[int | slice] = [slice(None) if count > 1 else 0 for count in shape]
    times = [place for place, dim in enumerate(dims) if _TIME.fullmatch(_leaf(dim))]
    count = shape[times[0]] if times else 1
    if not -count <= frame < count:
        raise StudyError(f"frame={frame} is beyond the {count} that it has, counted from 0.")
    if count > 1:
        index[times[0]] = frame % count
        notes += [f"Took the last of its {count} frames (frame=)."] * (frame == -1)
    return tuple(index)


def _beside(arrays: Mapping[str, Stored], name: str) -> list[Stored]:
    """The arrays of that name in any group, and in any case."""
    exact = [arrays[name]] if name in arrays else []
    alike = (
        x
        for path, x in arrays.items()
        if re.fullmatch(f"{re.escape(name)}_?(mesh|grid)?", _leaf(path).lower())
    )
    return exact + list(alike)


def _unlabelled(contents: Contents, shape: tuple[int, ...], notes: list[str]) -> list[str]:
    """A mesh of coordinates tells its axis, and so does a line whose length only one axis has."""
    axes, told = AXES[: len(shape)], dict[int, str]()
    for axis in axes:
        for one in _beside(contents.arrays, axis):
            places = np.squeeze(one.values)
            if places.shape == shape:
                along = [n for n in range(len(shape)) if np.ptp(places, axis=n).any()]
            else:
                along = [n for n, count in enumerate(shape) if places.shape == (count,)]
            told |= dict.fromkeys(along, axis) if len(along) == 1 else {}
    rest = [axis for axis in axes if axis not in told.values()]
    if contents.is_matlab and rest[:2] == ["x", "y"]:
        rest[:2] = "y", "x"
    is_open, others = len(rest) > 1, iter(rest)
    dims = [told.get(place) or next(others) for place in range(len(shape))]
    if is_open:
        swapped = "".join(dims).translate(str.maketrans("xy", "yx"))
        origin = "ndgrid" if contents.is_matlab else "meshgrid"
        notes.append(
            f"It does not tell the order of its axes, which is taken as [{', '.join(dims)}]. "
            f"From {origin} it would be axes={swapped}."
        )
    return dims


def _line(arrays: Mapping[str, Stored], dim: str, count: int) -> Line | None:
    for one in _beside(arrays, dim):
        places = np.squeeze(one.values)
        places = np.unique(places) if places.ndim > 1 else places
        if places.shape == (count,) and places.dtype.kind in "fiu":
            return Line(places.astype(float), one.units)
    for one in _beside(arrays, f"d{dim}"):
        if one.values.size == 1:
            return Line((np.arange(count) - count // 2) * float(np.ravel(one.values)[0]), one.units)
    return None


def _order(dims: list[str], lines: list[Line | None], notes: list[str]) -> list[int]:
    names = [_leaf(dim).lower() for dim in dims]
    for name, line in zip(names, lines, strict=True):
        if re.fullmatch("k_?[xyzr]?", name):
            raise StudyError(
                f"Its axis {name} is a wavenumber, so it is no field on an even grid in space. "
                "Write ψ in position space."
            )
        steps = np.diff(line.places) if line else np.ones(1)
        if not np.ptp(steps) < 1e-3 * abs(steps.mean()):
            raise StudyError(
                f"Its axis {name} is not evenly spaced, as in a Bessel or Hermite basis. Write ψ "
                "on an even Cartesian grid."
            )
    if len({*names} & {*AXES}) < len(names):
        raise StudyError(
            f"It has the dimensions {tuple(names)}, but needs x, y and z; x and y; or x. Rename "
            "them, or say which is which, as in ?axes=yx."
        )
    if (ordered := sorted(names)) != list(AXES[: len(names)]):
        notes.append(f"Its axes {', '.join(ordered)} become {', '.join(AXES[: len(names)])}.")
    return [names.index(name) for name in ordered]
