"""Which of a file's arrays is the field, and which of its frames."""

import bisect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.common.wording import listed, shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.axes import (
    TIME,
    Line,
    leaf,
    line_of,
    nearest_first,
    order_of,
    unlabelled_axes,
)
from tgpe.ensembles.planning.field_files.options import Options
from tgpe.ensembles.planning.field_files.stored import Contents, Index, Stored

_PARTS = (("real", "imag"), ("Real", "Imag"), ("re", "im"), ("Re", "Im"), ("R", "I"), ("r", "i"))
_USUAL_STATES, _USUAL_POTENTIALS = ("psi", "wavefunction", "wfc"), ("v", "potential", "trap")
_DENSITIES = ("density", "dens", "rho", "n")
_HALF = re.compile(rf"(?i)(psi_?)?(re|im|real|imag|phase)|{'|'.join(_DENSITIES)}")  # of a field
_COORDINATE = re.compile(rf"(?i)k?[xyz]|[xyz]_?(mesh|grid)|{TIME.pattern.removeprefix('(?i)')}")
_COMPLEX = ("complex", "part", "ri", "reim")
_NAMELESS = re.compile(r"(phony_)?dim_\d+")  # as xarray and netCDF call such an axis


class Chosen(NamedTuple):
    """`values[x, y, z]`, and rising `lines` for all of those axes or for none."""

    values: NDArray
    units: str
    lines: list[Line]
    notes: list[str]


class _Variable(NamedTuple):
    """One array, or two that `join` into a complex one."""

    parts: tuple[Stored, ...]
    join: Callable[..., NDArray] = np.asarray

    @property
    def is_complex(self) -> bool:
        return len(self.parts) == 2 or self.parts[0].kind == "c"

    @property
    def units(self) -> str:
        units = self.parts[0].units
        return f"sqrt({units})" if units and self.join is _from_density else units

    def read(self, index: Index) -> NDArray:
        return self.join(*(part.read(index) for part in self.parts))


def _from_parts(real: NDArray, imag: NDArray) -> NDArray:
    return real + 1j * imag


def _from_amplitude(amplitude: NDArray, phase: NDArray) -> NDArray:
    if np.nanmax(abs(phase)) > 90 and np.nanmax(abs(phase)) <= 360:
        raise StudyError("Its phase may be in degrees. Write it in radians, between −π and π.")
    return amplitude * np.exp(1j * phase)


def _from_density(density: NDArray, phase: NDArray) -> NDArray:
    if (density < 0).any():
        raise StudyError("Its density is negative in places. Write ψ itself.")
    return _from_amplitude(np.sqrt(density), phase)


def _variables(arrays: Mapping[str, Stored]) -> Iterator[tuple[str, _Variable]]:
    """Each array, or pair of arrays, that could be a field."""
    axes = {dim for one in arrays.values() for dim in one.dims}
    numeric = {k: x for k, x in arrays.items() if x.kind in "cfiu" and x.size > 1 and k not in axes}
    folders = set()
    for path in list(numeric):
        for real, imag in _PARTS:
            folder, name = path.removesuffix(leaf(path)), leaf(path)
            ends = name.endswith(real)
            stem = name.removesuffix(real) if ends else name.removeprefix(real)
            other = folder + (stem + imag if ends else imag + stem)
            if stem != name and _are_alike(numeric, path, other):
                folders.add(folder)
                pair = _Variable((numeric.pop(path), numeric.pop(other)), _from_parts)
                yield folder + (stem.strip("_.") or "psi"), pair
    folders |= {path.removesuffix(leaf(path)) for path, x in numeric.items() if x.kind == "c"}
    for path in list(numeric):
        folder, name = path.removesuffix(leaf(path)), leaf(path).lower()
        is_size = name in (*_DENSITIES, "amplitude") and folder not in folders
        if (
            is_size
            and folder + "psi" not in numeric
            and _are_alike(numeric, path, folder + "phase")
        ):
            parts = numeric.pop(path), numeric.pop(folder + "phase")
            join = _from_density if name in _DENSITIES else _from_amplitude
            yield folder + "psi", _Variable(parts, join)
    for path, one in numeric.items():
        if not _COORDINATE.fullmatch(leaf(path)):
            yield path, _Variable((one,))


def _are_alike(arrays: Mapping[str, Stored], one: str, other: str) -> bool:
    return one in arrays and other in arrays and arrays[one].shape == arrays[other].shape


def _variable(
    contents: Contents, wanted: str, is_real: bool, notes: list[str]
) -> tuple[str, _Variable]:
    found = dict(_variables(contents.arrays))
    if not found and len(contents.arrays) == 1:
        found = {k: _Variable((x,)) for k, x in contents.arrays.items() if x.kind in "cfiu"}
    if not found and any(one.kind == "b" for one in contents.arrays.values()):
        raise StudyError("It holds true and false. Multiply a mask by the height of its walls.")
    if not found:
        raise StudyError("It holds no array of numbers. Write it with numpy.save(path, psi).")
    if wanted:
        path = wanted.strip("/")
        paths = [x for x in found if path in (x, leaf(x), x.replace("/", "."))]
        paths = paths or [x for x in found if path.lower() == leaf(x).lower()]
        if not paths:
            raise StudyError(f"It has no array {shortened(wanted)}. {suggestion(wanted, found)}")
    else:
        names = _USUAL_POTENTIALS if is_real else _USUAL_STATES
        usual = [path for path in found if leaf(path).lower() in names]
        fitting = [path for path, one in found.items() if one.is_complex != is_real]
        paths = usual or fitting or list(found)
    if len(paths) > 1:
        raise StudyError(
            f"It does not hold one field but several: {listed(paths)}. Add ?variable={paths[0]} to "
            "its name."
        )
    path, variable = paths[0], found[paths[0]]
    if not (wanted or is_real or variable.is_complex) and _HALF.fullmatch(leaf(path)):
        raise StudyError(
            f"It holds {path}, but ψ takes a real and an imaginary part, or a density and a phase. "
            f"If that array is ψ itself, add ?variable={path} to the file's name."
        )
    if len(found) > 1 and not wanted:
        notes.append(f"Took its array {path} (variable=).")
    return path, variable


def choose(contents: Contents, options: Options, *, is_real: bool) -> Chosen:
    notes = list(contents.notes)
    path, variable = _variable(contents, options.variable, is_real, notes)
    contents = contents._replace(arrays=nearest_first(contents.arrays, path))
    shape, own = variable.parts[0].shape, list(variable.parts[0].dims)
    long = [place for place, count in enumerate(shape) if count > 1]
    if not long or 0 in shape:
        raise StudyError(f"It has shape {shape}, but must be ψ[x, y, z], ψ[x, y] or ψ[x].")
    if "grid/nx" in contents.arrays and path == "wavefunction" and not own:  # PyGPE's
        own = [*AXES[: len(shape) - 1], "t"]
    own = [] if all(map(_NAMELESS.fullmatch, own)) else [own[place] for place in long]
    if options.axes and not len(options.axes) == len({*options.axes}) == len(long):
        raise StudyError(f"axes={options.axes} does not suit an array of shape {shape}.")
    counts = tuple(shape[place] for place in long)
    dims = list(options.axes) or own or unlabelled_axes(contents, counts, notes)
    time = next((n for n, dim in enumerate(dims) if TIME.fullmatch(leaf(dim))), None)

    def read_frame(frame: int) -> NDArray:
        index: list[int | slice] = [slice(None) if count > 1 else 0 for count in shape]
        if time is not None:
            index[long[time]] = frame
        return variable.read(tuple(index))

    field = _frame(read_frame, 1 if time is None else counts[time], options.frame, is_real, notes)
    field = _filled(field, options.missing, is_real)
    pairs = [pair for n, pair in enumerate(zip(dims, own or dims, strict=True)) if n != time]
    for place, (dim, _) in enumerate(pairs):
        if dim in _COMPLEX and field.shape[place] == 2:
            field = _from_parts(field.take(0, place), field.take(1, place))
            del pairs[place]
            break
    if field.ndim not in (1, 2, 3):
        raise StudyError(
            f"It has shape {field.shape}, but must be ψ[x, y, z], ψ[x, y] or ψ[x]. If an axis is "
            "time, say which, as in ?axes=txyz."
        )
    found = [line_of(contents.arrays, x, n) for (_, x), n in zip(pairs, field.shape, strict=True)]
    order = order_of([dim for dim, _ in pairs], found, notes)
    field, lines = field.transpose(order), []
    for axis, place in enumerate(order):
        if line := found[place]:
            if (np.diff(line.places) < 0).any():  # falling, or in the order of an FFT
                field = field.take(np.argsort(line.places), axis)
            lines.append(Line(np.sort(line.places), options.length_unit or line.units))
    units = options.unit or variable.units
    return Chosen(field, units, lines if len(lines) == field.ndim else [], notes)


def _frame(
    read: Callable[[int], NDArray], count: int, wanted: int | None, is_real: bool, notes: list[str]
) -> NDArray:
    """By default the last whole one: a program that stopped early leaves gaps or zeros."""
    if wanted is not None and not -count <= wanted < count:
        raise StudyError(f"frame={wanted} is beyond the {count} that it has, counted from 0.")
    if wanted is not None or count == 1:
        return read((wanted or 0) % count)

    def is_unwritten(values: NDArray) -> bool:
        is_missing = np.isnan(values)
        return bool((is_missing if is_real else is_missing | (values == 0)).all())

    last, values = count - 1, read(count - 1)
    if is_unwritten(values):
        last = max(0, bisect.bisect(range(count), False, key=lambda n: is_unwritten(read(n))) - 1)
        values = read(last)
    if last and np.isnan(values).any() and not np.isnan(before := read(last - 1)).any():
        last, values = last - 1, before
    if last == count - 1:
        notes.append(f"Took the last of its {count} frames (frame=).")
    else:
        notes.append(f"Took frame={last}, as the later ones of its {count} have no whole field.")
    return values


def _filled(field: NDArray, missing: float | None, is_real: bool) -> NDArray:
    if not (is_missing := np.isnan(field)).any():
        return field
    if missing is None:
        example = "the height of a wall" if is_real else "0"
        raise StudyError(
            f"It must hold finite numbers, but {is_missing.sum():,} of its {field.size:,} are "
            "missing: masked, never written or NaN. Add ?missing= and their value, "
            f"such as {example}."
        )
    return np.where(is_missing, missing, field)
