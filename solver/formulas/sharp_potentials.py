"""The potential as the kept modes feel it, where its values at the grid's points would mislead."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, substituted, value_of
from tgpe.solver.basis import Basis
from tgpe.solver.basis.box import Box
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.band_limit import band_limited, is_sharp
from tgpe.solver.formulas.features import sharp_cells
from tgpe.solver.formulas.sums import Summand, sum_of, summands_of, varies_in_space

_STEEPEST = 60  # about that of exp(−r²/spacing²), whose aliases stay below 1%
_MOST_FINE_POINTS = 2**20


def as_felt(
    potential: Tree, basis: Basis, label: str, *, dents: bool
) -> tuple[Tree, dict[str, NDArray]]:
    """With the name of a table for each sharp shape that stands still; and those tables.

    Only a potential `dents` the field, and not a rate of loss, say.
    """
    box = basis.box
    summands: list[Summand] = []
    tables: dict[str, NDArray] = {}
    for one in summands_of(potential):
        acts = varies_in_space(one.still) and substituted(one.amplitude, {}) != 0
        if acts and is_sharp(one.still, box):
            tables[name := f"{label} table {len(tables)}"] = band_limited(one.still, box)
            amplitude = one.amplitude
            if dents and one.moving == 1.0 and (dent := _dent(one.still, basis.box, basis.kmax)):
                screening = "maximum", ("add", 1.0, ("multiply", amplitude, dent)), 0.5
                amplitude = substituted(("divide", amplitude, screening), {})
            one = one._replace(amplitude=amplitude, still=name)
        summands.append(one)
    return sum_of(summands) if tables else potential, tables


def deepest_dent(potential: Tree, basis: Basis, times: NDArray) -> float:
    """λ·dent of the strongest thin barrier at these times. From 1 on, it is not corrected well."""
    dents = [0.0]
    for one in summands_of(potential):
        if varies_in_space(one.still) and one.moving == 1.0 and is_sharp(one.still, basis.box):
            with np.errstate(all="ignore"):
                strengths = value_of(one.amplitude, {"t": times})
            if np.any(strengths):
                dents.append(float(np.max(strengths * _dent(one.still, basis.box, basis.kmax))))
    return max(dents)


@lru_cache(maxsize=64)
def _dent(shape: Tree, box: Box, cutoff: float) -> float:
    """The share by which the modes beyond the cutoff would lower ψ on a thin barrier of this shape.

    The kept modes cannot make that dent, so the barrier would be too opaque. A strength λ acts
    rightly as λ/(1 + λ·dent), which is exact for a δ function. It is 0 if the shape is not thin.
    """
    if not _is_thin(table := band_limited(shape, box)):
        return 0.0
    axes = sum(size > 1 for size in table.shape)
    factor = next((n for n in (8, 4, 2) if table.size * n**axes <= _MOST_FINE_POINTS), 1)
    finer = Box(factor * box.resolution, tuple(factor * n for n in box.shape), box.side)
    table = band_limited(shape, finer)
    k2 = np.maximum(finer.squared_wavenumbers(table.shape), 1e-300)
    parts = abs(np.fft.fftn(table) / table.size) ** 2 / (k2 / 2)
    highest = math.pi / finer.spacing

    def between(low: float, high: float) -> float:
        return float(parts[(k2 >= (1 - 1e-9) * low**2) & (k2 < (1 - 1e-9) * high**2)].sum())

    # Further octaves fall as the last two do, and no slower than for a δ function.
    last, before = between(highest / 2, highest), between(highest / 4, highest / 2)
    fall = min(last / before, 0.5) if before else 0.0
    return (between(cutoff, highest) + last * fall / (1 - fall)) / float(table.mean())


def _is_thin(table: NDArray) -> bool:
    """Whether it has one sign, and is nowhere much over two spacings thick."""
    from scipy import ndimage  # slow to import

    blurred = ndimage.gaussian_filter(table, 1.0, mode="wrap")
    size = abs(blurred)
    thick = ndimage.grey_opening(size, size=5, mode="wrap")
    return bool(abs(blurred.mean()) > 0.9 * size.mean() and thick.max() < 0.35 * size.max())


def require_smooth_motion(potential: Tree, box: Box, time: float) -> None:
    """A shape that moves has no table, so the grid's points must follow it."""
    for one in summands_of(potential):
        shape = substituted(("multiply", one.amplitude, one.moving), {"t": float(time)})
        if one.moving == 1.0 or not (cells := list(sharp_cells(shape, box, finest=2.0**-6))):
            continue
        first, last = (
            np.max(x.change, where=x.bounds.jumps, initial=0) for x in (cells[0], cells[-1])
        )
        if last > 0.1 * first:  # it does not shrink with the cell
            raise ParameterError(
                "The potential or another term has a sharp edge that moves, which no grid can "
                "follow. Give it a width of a grid spacing or more, as in "
                "(1 + tanh((x - speed*t)/width))/2. An edge that stands still may be sharp, as a "
                "summand of its own."
            )
        is_felt = 1e-3 / box.spacing**2  # about that share of the cutoff's energy
        steep = [
            x for x in cells if np.any((x.bounds.steepness > _STEEPEST) & (x.change > is_felt))
        ]
        if steep:
            raise ParameterError(
                "The potential or another term has a feature that moves or changes its form, and "
                "is narrower than the grid's spacing. Widen it, or multiply resolution by "
                f"{2 / steep[-1].side:g}."
            )
