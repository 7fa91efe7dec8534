"""Where a potential holds atoms, within a box and beyond it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, substituted, value_of
from tgpe.solver.basis.box import AXES
from tgpe.solver.formulas.calculus import constant_part
from tgpe.solver.gas import Gas
from tgpe.solver.terms.base import DENSITY

_WALL = 1e200  # stands for a V that is no number
_NEAREST, _FURTHEST = 2.0**-10, 2.0**20  # the distances from the origin that are looked at
_FLAT = 0.999  # of the rim: from there on the trap has ended
Sides = tuple[float | None, ...]  # None where no box is given


class Profile(NamedTuple):
    """The lowest V across an axis at its `places`, above the bottom. It stays level beyond a rim.

    `rim` is the lower of the two barriers on the way out, or 0 if the axis confines nothing.
    """

    places: NDArray
    heights: NDArray
    rim: float

    def bounds(self, level: float) -> tuple[float, float]:
        """Between these, atoms of that energy stay."""
        below = np.flatnonzero(self.heights <= min(level, _FLAT * self.rim))
        first, last = max(below[0] - 1, 0), min(below[-1] + 1, len(self.places) - 1)
        return float(self.places[first]), float(self.places[last])

    def reach(self, level: float, action: float) -> float:
        """How far from the origin their wave has fallen by exp(−action), after WKB."""
        level, ends = min(level, _FLAT * self.rim), []
        below = np.flatnonzero(self.heights <= level)
        for way in (slice(below[-1], None), slice(below[0], None, -1)):
            x, rates = self.places[way], np.sqrt(2 * np.maximum(self.heights[way] - level, 0))
            fallen = np.r_[0, np.cumsum(abs(np.diff(x)) * rates[1:])]
            steps = int(np.searchsorted(fallen, action))
            ends.append(abs(x[min(steps, len(x) - 1)]))
        return float(max(ends))

    def zero_point(self) -> float:
        """About the lowest level's energy: ω/2 in a harmonic trap."""
        levels = np.geomspace(_FURTHEST**-2, _NEAREST**-2, 241)
        widths = np.array([np.ptp(self.bounds(level)) / 2 for level in levels])
        return float(levels[np.argmax(2 * levels * widths**2 >= 1)])


class Landscape:
    """V at one time. A `table` on a grid over the box is added, and ends with the box."""

    def __init__(self, potential: Tree, sides: Sides, table: NDArray | None = None) -> None:
        self.potential, self.sides, self.table = potential, sides, table
        self._axes = AXES[: len(sides)]
        along, across = ([self._line(side, is_fine) for side in sides] for is_fine in (True, False))
        for _ in range(2):  # the second time, it looks along the valley that the first has found
            lowest = [self._lowest(axis, along, across) for axis in range(len(sides))]
            within = [_inside(x, side) for x, side in zip(along, sides, strict=True)]
            floors = [np.where(*pair, np.inf) for pair in zip(within, lowest, strict=True)]
            best = [x[floor.argmin()] for x, floor in zip(along, floors, strict=True)]
            across = [np.append(*pair) for pair in zip(across, best, strict=True)]
        self.bottom = float(min(floor.min() for floor in floors))
        self.profiles = [
            self._profile(axis, along[axis], lowest[axis] - floor.min(), across)
            for axis, floor in enumerate(floors)
        ]

    def values(self, lines: Sequence[NDArray]) -> NDArray:
        """On the grid of these lines, as an array that broadcasts to it."""
        places = dict(zip(self._axes, np.ix_(*lines), strict=True))
        with np.errstate(all="ignore"):
            values = value_of(self.potential, places) + np.zeros([1] * len(lines))
        if self.table is not None:
            along = zip(lines, self.sides, self.table.shape, strict=True)
            nearest = [np.rint((x / side + 0.5) * n).astype(int) % n for x, side, n in along]
            values = values + self.table[np.ix_(*nearest)]
        return np.clip(np.where(np.isnan(values), _WALL, values), -_WALL, _WALL)

    def depends_on(self, axis: int) -> bool:
        return self.table is not None or self._axes[axis] in names_in(self.potential)

    def _line(self, side: float | None, is_fine: bool) -> NDArray:
        if side is None:
            outward = np.geomspace(_NEAREST, _FURTHEST, 481 if is_fine else 11)
            return np.r_[-outward[::-1], 0.0, outward]
        inside = np.linspace(-side / 2, side / 2, 257 if is_fine else 25)
        if not is_fine or self.table is not None:
            return inside
        outward = side / 2 * 2 ** (np.arange(1, 161) / 16)
        return np.r_[-outward[::-1], inside, outward]

    def _lowest(self, axis: int, along: list[NDArray], across: list[NDArray]) -> NDArray:
        values = np.moveaxis(
            self.values([*across[:axis], along[axis], *across[axis + 1 :]]), axis, 0
        )
        return np.broadcast_to(values.reshape(len(values), -1).min(axis=1), along[axis].shape)

    def _profile(self, axis: int, places: NDArray, heights: NDArray, across: list) -> Profile:
        side, heights = self.sides[axis], heights.copy()
        inside = np.flatnonzero(_inside(places, side))
        starts = (inside[-1], inside[0]) if side else (heights.argmin(),) * 2
        # A box that is the system has its faces in the gas, or repeats the potential. But a trap
        # may have a barrier within that is higher than its faces.
        highest, walls = heights[inside].max(), min(heights[0], heights[-1])
        confines = not side or (
            (heights[list(starts)].min() >= 0.9 * highest or walls > 3 * highest)
            and not self._repeats(axis, side, across)
        )
        rims = []
        for way in (slice(starts[0], None), slice(starts[1], None, -1)):
            outward = heights[way]
            rims.append(rim := float(outward.max()))
            beyond = outward[np.argmax(outward >= _FLAT * rim) :]
            confines &= bool(side) or beyond.min() > rim / 2  # as a lattice's does not
            beyond[:] = rim
        return Profile(places, heights, min(rims) if confines else 0.0)

    def _repeats(self, axis: int, side: float, across: list[NDArray]) -> bool:
        if self.table is not None:
            return False
        moved = [*across[:axis], across[axis] + side, *across[axis + 1 :]]
        here, there = self.values(across), self.values(moved)
        return bool(np.all(abs(here - there) <= 1e-3 * np.ptp(here, axis=axis, keepdims=True)))


def _inside(places: NDArray, side: float | None) -> NDArray:
    return abs(places) <= (side or math.inf) / 2 * (1 + 1e-9)


def potential_of(mean_field: Tree, time: float = 0.0) -> Tree:
    """The part of U that the density does not change, at that time."""
    return substituted(constant_part(mean_field, DENSITY), {"t": float(time)})


@lru_cache(maxsize=64)  # many sweeps leave the trap as it is
def formula_landscape(potential: Tree, sides: Sides) -> Landscape:
    return Landscape(potential, sides)


def landscape_of(gas: Gas, time: float = 0.0) -> Landscape:
    potential = potential_of(gas.given_mean_field, time)
    if gas.potential_table is None:
        return formula_landscape(potential, gas.lengths)
    return Landscape(potential, gas.lengths, gas.potential_table)
