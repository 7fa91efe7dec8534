"""From a chosen array to a field on a grid like ours: one spacing, and no repeated end point."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.common import quantities as q
from tgpe.common.wording import grid_text
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.choosing import Chosen, Line
from tgpe.solver.regridding import by_fourier, regridded_potential


class Placed(NamedTuple):
    """`lengths` are empty if the file does not tell. What had units is now in SI."""

    values: NDArray
    lengths: tuple[float, ...]
    has_units: bool  # its coordinates
    has_scale: bool  # its values
    notes: list[str]


def _digits(number: float) -> int:
    """Those that it takes to write it, or its ratio to π."""
    return min(len(f"{x:.5e}".partition("e")[0].rstrip("0")) for x in (number, number / math.pi))


def _roughness(field: NDArray) -> float:
    power = abs(np.fft.fft(field, axis=0)[3 * len(field) // 8 : 5 * len(field) // 8 + 1]) ** 2
    return float(power.sum())


def _has_both_ends(field: NDArray, line: Line | None) -> bool:
    """Along the first axis. Its last plane must equal its first, as in an even field or a vacuum
    too. Then the coordinates decide, or else whether the field is smoother without that plane."""
    size = abs(field).max()
    gap, inner_gap, step = (abs(field[a] - field[b]).max() for a, b in ((0, -1), (1, -2), (0, 1)))
    if len(field) < 5 or gap > 1e-6 * size:
        return False
    if gap < 1e-4 * min(step, inner_gap):
        return True
    if line:
        span = abs(line.places[-1] - line.places[0])
        if more := _digits(span * len(field) / (len(field) - 1)) - _digits(span):
            return more > 0
    return step > 1e-6 * size and _roughness(field[:-1]) < 0.1 * _roughness(field)


def _without_ends(chosen: Chosen, ends: str, notes: list[str]) -> tuple[NDArray, list[Line]]:
    field, lines = chosen.values, [*chosen.lines, None, None, None][: chosen.values.ndim]
    views = [np.moveaxis(field, axis, 0) for axis in range(field.ndim)]
    dropped = [
        ends == "both" or (not ends and _has_both_ends(*one))
        for one in zip(views, lines, strict=True)
    ]
    if not ends and any(dropped) and not chosen.lines:  # along the others it may be constant
        dropped = [
            one or np.allclose(x[0], x[-1], 0, 1e-6 * abs(x).max())
            for one, x in zip(dropped, views, strict=True)
        ]
    if not ends and any(dropped):
        axes = ", ".join(axis for axis, one in zip(AXES, dropped, strict=False) if one)
        notes.append(f"Its last point along {axes} repeats the first, and is dropped (ends=both).")
    elif not (ends or chosen.lines):
        notes.append("It is taken to have only one end point of each side (ends=one).")
    kept = tuple(slice(-1 if one else None) for one in dropped)
    return field[kept], [
        x._replace(places=x.places[part]) for x, part in zip(chosen.lines, kept, strict=False)
    ]


def _even_shape(lengths: NDArray, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The coarsest with one spacing, and an even count along each side, that loses nothing."""
    fewest = math.ceil(max(shape / lengths) * lengths.min() / 2 - 1e-3)
    for pairs in range(fewest, 4 * fewest + 1):
        counts = pairs * lengths / lengths.min()
        if abs(counts / np.rint(counts) - 1).max() < 1e-5:
            return tuple(2 * round(count) for count in counts)
    sides = " : ".join(f"{side:.6g}" for side in lengths)
    raise StudyError(f"No grid with one spacing fits its sides, {sides}. Interpolate it to one.")


def _factor(units: str, dimension: q.Dimension) -> float | None:
    """To SI. None if it has no units."""
    if units.strip().lower() in ("", "1", "dimensionless", "none"):
        return None
    try:
        value, found, _ = q.quantity(units)
    except q.UnitError as error:
        raise StudyError(f"Its unit {units!r} {error}.") from None
    if (found, dimension) == (q.TEMPERATURE, q.ENERGY):
        return value * q.BOLTZMANN
    if found != dimension:
        raise StudyError(f"It has the unit {units!r} where one like {dimension} belongs.")
    return value


def placed(chosen: Chosen, ends: str, *, is_potential: bool, is_centred: bool) -> Placed:
    """If it `is_centred`, the middle of the box is the origin."""
    notes = list(chosen.notes)
    field, lines = _without_ends(chosen, ends, notes)
    factors = [_factor(line.units, q.LENGTH) for line in lines]
    has_units = bool(lines) and all(factors)
    starts, spacings = np.zeros(field.ndim), np.ones(field.ndim)
    for axis, (line, factor) in enumerate(zip(lines, factors, strict=True)):
        places = line.places * (factor if has_units and factor else 1)
        field = np.flip(field, axis) if places[0] > places[-1] else field
        starts[axis], spacings[axis] = places.min(), np.ptp(places) / (len(places) - 1)
    lengths, shifts = spacings * field.shape, np.zeros(field.ndim)
    if lines and is_centred:
        middles = starts / spacings + np.divide(field.shape, 2)
        shifts = np.where(abs(middles) < 1.001, -middles.round(4), 0)
        if (abs(middles) > 1.001).any():
            place = ", ".join(f"{x:.6g}" for x in (middles + shifts) * spacings)
            notes.append(f"The middle of its box, at ({place}), becomes the origin.")
    is_even = not lines and not is_centred  # then the released rules hold
    shape = field.shape if is_even else _even_shape(lengths, field.shape)
    if shape != field.shape:
        notes.append(f"Its {grid_text(field.shape)} is interpolated to {grid_text(shape)}.")
    field = (regridded_potential if is_potential else by_fourier)(field, shape, shifts.tolist())
    dimension = q.ENERGY if is_potential else q.Dimension(length=-field.ndim / 2)
    if (factor := _factor(chosen.units, dimension)) is None and has_units and not is_potential:
        factor = math.prod(one or 1 for one in factors) ** -0.5
        notes.append(f"|ψ|² is taken as atoms per {lines[0].units}^{field.ndim}.")
    field = field if factor in (None, 1) or not is_centred else field * np.float64(factor)
    sides = tuple(float(f"{side:.12g}") for side in lengths) if lines else ()
    return Placed(field, sides, has_units, factor is not None, notes)
