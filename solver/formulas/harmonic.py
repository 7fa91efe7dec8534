"""Finding the harmonic trap in a potential's formula."""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from tgpe.common.formulas import Tree, names_in, substituted
from tgpe.solver.basis.box import AXES
from tgpe.solver.formulas.sums import summands_of, total_of, varies_in_space

# The coefficients, by the coordinates that they multiply: "", "x", "xx", "xy" and so on.
_Quadratic = dict[str, float]


class Harmonic(NamedTuple):
    """`bottom` + ½Σω²(x − `centre`)². With no rest, that is the whole potential at all times."""

    frequencies: tuple[float, ...]
    centre: tuple[float, ...]
    bottom: float
    has_rest: bool

    @property
    def zero_point(self) -> float:
        return sum(self.frequencies) / 2

    @property
    def tree(self) -> Tree:
        along = zip(AXES, self.frequencies, self.centre, strict=False)
        squares = [
            ("multiply", omega**2 / 2, ("power", ("subtract", axis, middle), 2.0))
            for axis, omega, middle in along
        ]
        return total_of([self.bottom, *squares])


@lru_cache(maxsize=64)
def harmonic_part(potential: Tree, dimension: int) -> Harmonic | None:
    """Of the summands that are quadratic at t = 0, if they confine along every axis."""
    whole: _Quadratic = {}
    has_rest = "t" in names_in(potential)
    for summand in summands_of(substituted(potential, {"t": 0.0})):
        tree = substituted(("multiply", summand.amplitude, _uncapped(summand.still)), {})
        found = _quadratic(tree) if summand.amplitude else {}
        has_rest |= found is None or _uncapped(summand.still) != summand.still
        whole = _sum(whole, found or {})
    axes = AXES[:dimension]
    curvatures = [2 * whole.pop(axis * 2, 0.0) for axis in axes]
    if not all(0 < x < math.inf for x in curvatures):
        return None
    centre = [-whole.pop(axis, 0.0) / x + 0.0 for axis, x in zip(axes, curvatures, strict=True)]
    lowered = sum(x * middle**2 / 2 for x, middle in zip(curvatures, centre, strict=True))
    bottom = whole.pop("", 0.0) - lowered
    frequencies = tuple(map(math.sqrt, curvatures))
    return Harmonic(frequencies, tuple(centre), bottom, has_rest or any(whole.values()))


def is_quadratic(potential: Tree) -> bool:
    """Whether it is at most quadratic in x, y and z at every time."""
    return _quadratic(_with_unit_coefficients(potential)) is not None


def _with_unit_coefficients(tree: Tree) -> Tree:
    if isinstance(tree, float) or not varies_in_space(tree):
        return tree if isinstance(tree, float) else 1.0
    if isinstance(tree, str):
        return tree
    if tree[0] == "where" and not varies_in_space(tree[1]):
        return "add", *map(_with_unit_coefficients, tree[2:])
    if tree[0] == "power" and not isinstance(tree[2], float):
        return tree
    return tree[0], *map(_with_unit_coefficients, tree[1:])


def _uncapped(tree: Tree) -> Tree:
    match tree:
        case ("minimum", float(), trap) | ("minimum", trap, float()):
            return trap
    return tree


def _quadratic(tree: Tree) -> _Quadratic | None:
    match tree:
        case str():
            return {tree: 1.0}
        case float() | int():
            return {"": float(tree)}
        case ("positive", part) | ("power", part, 1.0) | ("power", ("sqrt", part), 2.0):
            return _quadratic(part)
        case ("power", ("absolute", part), 2.0) | ("power", part, 2.0):
            return _quadratic(("multiply", part, part))
        case ("negative", part):
            return _quadratic(("multiply", -1.0, part))
        case ("subtract", first, second):
            return _quadratic(("add", first, ("negative", second)))
        case ("divide", part, float(below)) if below:
            return _quadratic(("multiply", 1 / below, part))
        case ("add" | "multiply" as name, first, second):
            left, right = _quadratic(first), _quadratic(second)
            if left is not None and right is not None:
                return _sum(left, right) if name == "add" else _product(left, right)
    return None


def _sum(first: _Quadratic, second: _Quadratic) -> _Quadratic:
    return {key: first.get(key, 0.0) + second.get(key, 0.0) for key in first | second}


def _product(first: _Quadratic, second: _Quadratic) -> _Quadratic | None:
    found: _Quadratic = {}
    for (left, a), (right, b) in product(first.items(), second.items()):
        if len(left + right) > 2:
            return None
        found = _sum(found, {"".join(sorted(left + right)): a * b})
    return found
