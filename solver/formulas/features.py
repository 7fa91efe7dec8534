"""Where in a box a formula is too sharp for the grid's points to follow it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.basis.box import Box
from tgpe.solver.formulas.intervals import Bounds, bounds_of

_MOST_CELLS = 1024


class Cells(NamedTuple):
    """Their centres by axis, their side in grid spacings, and what the formula does in them."""

    centres: dict[str, NDArray]
    side: float
    bounds: Bounds

    @property
    def change(self) -> NDArray:
        return self.bounds.high - self.bounds.low


def is_even(tree: Tree) -> bool:
    """Whether it drops its argument's sign, and so doubles a wave's frequency."""
    if tree[0] == "power":
        return not names_in(tree[2]) and value_of(tree[2], {}) % 2 == 0
    return tree[0] == "absolute"


def sharp_cells(tree: Tree, box: Box, *, finest: float) -> Iterator[Cells]:
    """Those in which a formula in x, y and z is steep, jumps or bends, if there are any.

    Their side is one grid spacing at first, and is halved down to `finest`. The search begins with
    the whole box and follows only the sharpest cells, so its cost does not grow with the grid.
    """
    if not (axes := [axis for axis in box.axes if axis in names_in(tree)]):
        return
    ends = np.array([box.shape[box.axes.index(axis)] / 2 for axis in axes])
    side = 2.0 ** np.ceil(np.log2(2 * ends.max()))
    corners, halves = -ends[None], np.array(list(product((0, 1), repeat=len(axes))))
    while corners.size and side > finest:
        side /= 2
        corners = (corners[:, None] + side * halves).reshape(-1, len(axes))
        corners = corners[(corners < ends).all(axis=1)]
        low, high = corners.T * box.spacing, np.minimum(corners + side, ends).T * box.spacing
        found = bounds_of(tree, dict(zip(axes, zip(low, high, strict=True), strict=True)))
        found = Bounds(*(np.broadcast_to(values, len(corners)) for values in found))
        sharpness = np.where(found.jumps, np.inf, np.fmax(found.steepness, 2.0 * found.kinks))
        kept = np.argsort(-sharpness, kind="stable")[: min(_MOST_CELLS, (sharpness > 1).sum())]
        corners = corners[kept]
        if side <= 1 and kept.size:
            centres = dict(zip(axes, (low + high)[:, kept] / 2, strict=True))
            yield Cells(centres, side, Bounds(*(values[kept] for values in found)))
