"""From a chosen array to a field on a grid like ours: one spacing, and no repeated end point."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.common import quantities as q
from tgpe.common.wording import grid_text, shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.axes import Line
from tgpe.ensembles.planning.field_files.choosing import Chosen
from tgpe.ensembles.planning.field_files.options import Options
from tgpe.ensembles.planning.field_files.stored import require_room
from tgpe.solver.basis.regridding import by_fourier, regridded_potential


class Placed(NamedTuple):
    """`lengths` are empty if the file does not tell. What had units is now in SI.

    `middle` is that of a box whose coordinates have their origin elsewhere inside it.
    """

    values: NDArray
    lengths: tuple[float, ...]
    has_units: bool  # its coordinates
    has_scale: bool  # its values
    middle: tuple[float, ...]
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


def _even_shape(lengths: NDArray, shape: tuple[int, ...], tolerance: float) -> tuple[int, ...]:
    """The coarsest with one spacing, and an even count along each side, that loses nothing."""
    spacings = lengths / shape
    cause = f"Its spacings, {' and '.join(f'{x:.3g}' for x in spacings)}, need"
    require_room([round(side / spacings.min()) for side in lengths], cause)
    fewest = math.ceil(lengths.min() / spacings.min() / 2 * (1 - tolerance) - 1e-3)
    for pairs in range(fewest, 4 * fewest + 1):
        counts = pairs * lengths / lengths.min()
        if abs(counts / np.rint(counts) - 1).max() < tolerance:
            require_room(even := tuple(2 * round(count) for count in counts), cause)
            return even
    sides = " : ".join(f"{side:.6g}" for side in lengths)
    raise StudyError(f"No grid with one spacing fits its sides, {sides}. Interpolate it to one.")


def _factor(units: str, dimension: q.Dimension) -> float | None:
    """To SI. None unless it is a laboratory's unit, which "a.u." and "a_ho" are not."""
    if units.strip().lower() in ("", "au"):
        return None
    try:
        unit = q.quantity(units)
    except q.UnitError:
        return None
    if unit.dimension == q.NUMBER:
        return None
    if (unit.dimension, dimension) == (q.TEMPERATURE, q.ENERGY):
        return unit.value * q.BOLTZMANN
    if unit.dimension != dimension:
        option = "length_unit" if dimension == q.LENGTH else "unit"
        example = "h*Hz" if (unit.dimension, dimension) == (q.RATE, q.ENERGY) else "1"
        raise StudyError(
            f"It has the unit {shortened(units)} where one like {dimension} belongs. Say what is "
            f"meant, as in ?{option}={example}."
        )
    return unit.value


def _length_factors(lines: list[Line]) -> list[float]:
    """To metres, or none if the coordinates are plain numbers."""
    factors = [factor for line in lines if (factor := _factor(line.units, q.LENGTH))]
    if len(factors) == len(lines):
        return factors
    if len(names := sorted({line.units.strip() for line in lines} - {""})) > 1:
        raise StudyError(
            f"Its coordinates are in different units, {' and '.join(map(shortened, names))}. "
            "Write them in one."
        )
    return factors[:1] * len(lines)


def placed(chosen: Chosen, options: Options, *, is_potential: bool, is_centred: bool) -> Placed:
    """If it `is_centred`, the middle of the box is the origin. Else the first point is."""
    notes = list(chosen.notes)
    field, lines = _without_ends(chosen, options.ends, notes)
    if min(field.shape) < 2:
        raise StudyError(f"It has shape {chosen.values.shape}, which is too few points for a grid.")
    factors = _length_factors(lines)
    if lines and not factors and lines[0].units not in ("", "1"):
        notes.append(f"Its lengths in {shortened(lines[0].units)} are taken as plain numbers.")
    starts, spacings, tolerance = np.zeros(field.ndim), np.ones(field.ndim), 1e-5
    for axis, line in enumerate(lines):
        places = line.places * (factors[axis] if factors else 1)
        starts[axis], spacings[axis] = places[0], np.ptp(places) / (len(places) - 1)
        tolerance = max(tolerance, 4 * line.rounding / np.ptp(line.places))
    lengths, shifts, middle = spacings * field.shape, np.zeros(field.ndim), ()
    if lines and is_centred:
        middles = starts / spacings + np.divide(field.shape, 2)
        is_off = abs(middles) > 1.02
        halves = np.rint(2 * middles) / 2  # rounded coordinates must not shift the field
        shifts = np.where(is_off, 0, -np.where(abs(middles - halves) < 0.02, halves, middles))
        if is_off.any():
            place = (middles + shifts) * spacings
            notes.append(f"The middle of its box, at {point_text(place)}, becomes the origin.")
            is_from_corner = abs(starts / spacings) < 1.02
            middle = () if options.origin or is_from_corner[is_off].all() else tuple(place)
    shape = _even_shape(lengths, field.shape, tolerance)
    if shape != field.shape:
        notes.append(f"Its {grid_text(field.shape)} is interpolated to {grid_text(shape)}.")
    field = (regridded_potential if is_potential else by_fourier)(field, shape, shifts.tolist())
    dimension = q.ENERGY if is_potential else q.Dimension(length=-field.ndim / 2)
    if (factor := _factor(chosen.units, dimension)) is None and factors and not is_potential:
        factor = math.prod(factors) ** -0.5
        if is_centred:
            notes.append(f"|ψ|² is taken as atoms per {lines[0].units}^{field.ndim}.")
    field = field if factor in (None, 1) or not is_centred else field * np.float64(factor)
    sides = tuple(float(f"{n * lengths.min() / min(shape):.12g}") for n in shape) if lines else ()
    return Placed(field, sides, bool(factors), factor is not None, middle, notes)


def point_text(place: Iterable[float]) -> str:
    return f"({', '.join(f'{x:.6g}' for x in place)})"
