"""Choosing a grid on which the vector kernel is fast."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

from tgpe.solver.basis.box import ASPECTS

_FEWEST_POINTS = 8
_LONGEST_SIDE = 1024  # that may stand as the resolution in any dimension


def serves(points: int) -> bool:
    """Whether the vector kernel takes an axis of so many points: 2ⁿ, 3·2ⁿ or 5·2ⁿ."""
    return points // (points & -points) in (1, 3, 5)


def fast_size(least: float) -> int:
    """The fewest such points that are at least so many."""
    least = min(max(_FEWEST_POINTS, least * (1 - 1e-9)), 2.0**40)
    step = max(2, 2 ** (math.floor(math.log2(least)) - 2))
    return next(filter(serves, count(step * math.ceil(least / step), step)))


def rounded(value: float, digits: int = 3) -> float:
    """Up, to so many digits. A chosen number then does not hang on a machine's rounding."""
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value / unit - 1e-6) * unit:.{digits}g}")


def grid_around(lengths: Sequence[float], spacing: float) -> dict[str, Any]:
    """`resolution`, `box_length` and the aspects, for that spacing and sides at least so long."""
    shape = [fast_size(length / spacing) for length in lengths]
    resolution = shape[0] if shape[0] <= _LONGEST_SIDE else min(shape)
    aspects = {name: points / resolution for name, points in zip(ASPECTS, shape, strict=False)}
    return {"resolution": resolution, "box_length": resolution * spacing, **aspects}
