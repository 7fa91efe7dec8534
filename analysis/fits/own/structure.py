"""What the tree of a formula in x tells of its parameters before any is fitted."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of

UNKNOWN = "unknown"  # the node of a function that we cannot look into

_SIGNS = ("negative", "positive")
_SUMS = ("add", "subtract")
_JUMPS = ("step", "sign")


class Wave(NamedTuple):
    """A sine or the like. It repeats `repeats` times in 2π of its `phase`, as sin² does twice."""

    phase: Tree
    repeats: int

    def frequency(self, values: Mapping[str, Any], x: NDArray) -> NDArray:
        """Angular, and averaged over the range of x. `values` may be columns of trials."""
        along = np.linspace(x.min(), x.max(), 9)
        turns = abs(np.diff(value_of(self.phase, {**values, "x": along}))).sum(axis=-1)
        return self.repeats * turns / np.ptp(x)


def waves_in(tree: Tree, repeats: int = 1) -> Iterator[Wave]:
    if not isinstance(tree, tuple):
        return
    name, *parts = tree
    if name in ("sin", "cos", "tan") and "x" in names_in(parts[0]):
        yield Wave(parts[0], 2 if name == "tan" else repeats)
    if name in ("absolute", "square") or (name == "power" and parts[1] in (2, 4, -2)):
        repeats = 2
    elif name not in ("multiply", "divide", *_SIGNS):
        repeats = 1
    for part in parts:
        yield from waves_in(part, repeats)


def linear_names(tree: Tree, names: Sequence[str]) -> list[str]:
    """As many as can be found in which the formula is linear all at once, outer factors first."""
    ordered = sorted(names, key=lambda name: _level(tree, name))
    sets = []
    for first in range(len(ordered)):
        found: list[str] = []
        for name in ordered[first:] + ordered[:first]:
            if _degree(tree, [*found, name]) == 1:
                found.append(name)
        sets.append(found)
    return max(sets, key=len, default=[])


def _level(tree: Tree, name: str) -> float:
    if isinstance(tree, tuple):
        return 1 + min(_level(part, name) for part in tree[1:])
    return 0 if tree == name else math.inf


def _degree(tree: Tree, names: Collection[str]) -> float:
    """As a polynomial in these names. It is infinite if it is none."""
    if not isinstance(tree, tuple):
        return float(tree in names)
    degrees = [_degree(part, names) for part in tree[1:]]
    match tree[0]:
        case "multiply":
            return sum(degrees)
        case "divide" if not degrees[1]:
            return degrees[0]
        case "where" if not degrees[0]:
            return max(degrees)
    return max(degrees) if tree[0] in _SUMS + _SIGNS or not any(degrees) else math.inf


def names_at_jumps(tree: Tree) -> set[str]:
    """Those that only say where the formula jumps, and so have no derivative."""

    def smooth(part: Tree) -> set[str]:
        if isinstance(part, tuple):
            return set() if part[0] in _JUMPS else set().union(*map(smooth, part[1:]))
        return names_in(part)

    return names_in(tree) - smooth(tree)


def log_sizes(tree: Tree, names: Sequence[str], held: Mapping[str, float]) -> NDArray:
    """[name, 3]: the logarithm of each one's likely size, as multiples of ln x, ln y and 1.

    This is dimensional analysis: the terms of a sum are alike in size, a function's argument is of
    order one, and the whole is as large as y. So it finds 1e-6 as readily as 1.
    """
    count = len(names)
    *own, of_x, of_y, of_number = np.eye(count + 3)
    known = dict(zip(names, own, strict=True)) | {"x": of_x}
    unity, vanishing = np.zeros(count + 3), [np.zeros(count + 3)]

    def alike(*sizes: NDArray | None) -> NDArray | None:
        found = sorted((one for one in sizes if one is not None), key=lambda s: s[:count].any())
        vanishing.extend(one - found[0] for one in found[1:])
        return found[0] if found else None

    def size(part: Tree) -> NDArray | None:
        """None if it may have any."""
        if not isinstance(part, tuple):
            number = held.get(part, 0) if isinstance(part, str) else part
            return known.get(part, math.log(abs(number)) * of_number if number else None)
        name, sizes = part[0], [size(one) for one in part[1:]]
        first, last = sizes[0], sizes[-1]
        if name in ("multiply", "divide"):
            sign = 1 if name == "multiply" else -1
            return None if first is None or last is None else first + sign * last
        if name in ("sqrt", "square") or (name == "power" and not names_in(part[2])):
            power = {"sqrt": 0.5, "square": 2}.get(name) or value_of(part[2], {})
            return None if first is None else first * power
        if name in (*_SUMS, *_SIGNS, "absolute", "minimum", "maximum", "where"):
            return alike(*sizes[name == "where" :])
        if name in (*_JUMPS, "arctan2"):
            alike(*sizes[:2])
        elif name != UNKNOWN:
            alike(unity, *sizes)
        return None if name in ("power", UNKNOWN) else unity

    if (whole := size(tree)) is not None:
        vanishing.append(0.01 * (whole - of_y))  # it only settles what is left open
    rows = np.nan_to_num(vanishing, posinf=0, neginf=0)
    return np.linalg.lstsq(rows[:, :count], -rows[:, count:], rcond=None)[0]
