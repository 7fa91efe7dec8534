"""What a formula can do within cells of space or time, by interval arithmetic.

Samples can miss a narrow feature, however many there are. Bounds over a whole cell cannot.
"""

from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tgpe.common.formulas import Tree, operation

Interval = tuple[Any, Any]  # the lower and the upper ends, as arrays over the cells

# These change on a scale of 1 in their argument.
_UNIT_SCALE = ("exp", "sin", "cos", "tan", "tanh", "arctan", "erf", "erfc")
_HIGHEST_GENTLE_POWER = 4


class Bounds(NamedTuple):
    """A formula's least and greatest value in each cell, and whether it may jump or bend there.

    Where `steepness` is below 1, a few samples of the cell follow its smooth parts. It grows as
    about the fourth power of the cell's size, like the error of Simpson's rule.
    """

    low: Any
    high: Any
    steepness: Any = 0.0
    jumps: Any = np.False_
    kinks: Any = np.False_


def bounds_of(tree: Tree, cells: Mapping[str, Interval]) -> Bounds:
    with np.errstate(all="ignore"):
        return _bounds(tree, cells)


def _bounds(tree: Tree, cells: Mapping[str, Interval]) -> Bounds:
    if isinstance(tree, str):
        return Bounds(*cells[tree])
    if not isinstance(tree, tuple):
        return Bounds(np.float64(tree), np.float64(tree))
    name, parts = tree[0], [_bounds(part, cells) for part in tree[1:]]
    if name == "where":
        return _chosen(*parts)
    low, high = _range(name, parts)
    steepness = reduce(np.fmax, (x.steepness for x in parts), _steepness(name, parts, low, high))
    jumps = reduce(np.logical_or, (x.jumps for x in parts), name in ("step", "sign"))
    kinks = reduce(np.logical_or, (x.kinks for x in parts), _bends(name, parts))
    varies = low < high  # not under a ceiling, or behind a switch that is off
    return Bounds(low, high, np.where(varies, steepness, 0.0), jumps & varies, kinks & varies)


def _chosen(condition: Bounds, first: Bounds, second: Bounds) -> Bounds:
    either = Bounds(
        np.fmin(first.low, second.low),
        np.fmax(first.high, second.high),
        np.fmax(first.steepness, second.steepness),
        np.True_,
    )
    is_first, is_second = condition.low > 0, condition.high <= 0
    fields = zip(first, second, either, strict=True)
    return Bounds(*(np.where(is_first, a, np.where(is_second, b, both)) for a, b, both in fields))


def _holds(part: Bounds, value: float, period: float = 0.0) -> Any:
    """Whether it may take that value, or one that differs by whole periods."""
    if period:
        return np.floor((part.high - value) / period) >= np.ceil((part.low - value) / period)
    return (part.low <= value) & (value <= part.high)


def _range(name: str, parts: list[Bounds]) -> Interval:
    """From the values at the corners, and any extreme or pole between them."""
    function, first = operation(name), parts[0]
    ends = [(x.low,) if x.low is x.high else (x.low, x.high) for x in parts]
    values = [function(*corner) for corner in product(*ends)]
    if name in ("absolute", "cosh", "sqrt", "log", "log10", "power"):
        nearest_to_zero = np.clip(0.0, first.low, first.high)
        values += [function(nearest_to_zero, *rest) for rest in product(*ends[1:])]
    if name == "multiply":  # a switch that is off also hides a pole
        values = [np.where(np.isnan(value), 0.0, value) for value in values]
    low, high = reduce(np.fmin, values), reduce(np.fmax, values)
    if name in ("sin", "cos"):
        crest = np.pi / 2 if name == "sin" else 0.0
        low = np.where(_holds(first, crest + np.pi, 2 * np.pi), -1.0, low)
        high = np.where(_holds(first, crest, 2 * np.pi), 1.0, high)
    elif name == "power":
        is_odd_pole = _holds(first, 0.0) & (parts[1].low < 0) & (parts[1].low % 2 == 1)
        low = np.where(is_odd_pole, -np.inf, low)
    elif name in ("divide", "tan"):
        pole = _holds(parts[1], 0.0) if name == "divide" else _holds(first, np.pi / 2, np.pi)
        low, high = np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    return low, high


def _steepness(name: str, parts: list[Bounds], low: Any, high: Any) -> Any:
    first, last, change = parts[0], parts[-1], high - low
    if name in _UNIT_SCALE:
        span = first.high - first.low
    elif name == "divide":
        ratio = np.where(_holds(last, 0.0), 1.0, last.high / last.low)
        span, change = 1.5 * abs(np.log(ratio)), abs(1 / last.low - 1 / last.high)
    elif name == "power":
        is_gentle = (last.low == last.high) & (last.low >= 0) & (last.low <= _HIGHEST_GENTLE_POWER)
        is_gentle |= (last.low < 0) & _holds(
            first, 0.0
        )  # a pole, which no cell is small enough for
        growth = np.fmin(abs(np.log(abs(high / low))), 50.0)
        span = np.where(is_gentle, 0.0, 1.5 * growth)
    else:
        return 0.0
    return span**4 * np.minimum(change, 1.0) / 4


def _bends(name: str, parts: list[Bounds]) -> Any:
    first, last = parts[0], parts[-1]
    if name in ("minimum", "maximum"):
        return (first.low <= last.high) & (last.low <= first.high)
    if name == "power":
        return _holds(first, 0.0) & ((last.low % 1 != 0) | (last.low < 0))
    if name in ("divide", "absolute", "sqrt", "log", "log10", "arctan2"):
        return _holds(first if name == "arctan2" else last, 0.0)
    return np.False_
