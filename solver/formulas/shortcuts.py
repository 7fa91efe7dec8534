"""Quicker trees for the same values, taken only where the rest of the formula cannot tell."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of

# Below this exponent a tail is taken as 0, since subnormal numbers are many times slower. It is
# 5e-270, and may be multiplied by the `_MOST_GAIN` on its way to the result.
LOWEST_EXPONENT, _MOST_GAIN = -620.0, 1e100
_LATEST_TIME, _MODERATE = 1e20, 1e60
_BOUNDED = {"sin", "cos", "tanh", "erf", "sign"}
# Nodes whose value changes by no more than their parts do.
_GENTLE = {"add", "subtract", "negative", "positive", "absolute", "minimum", "maximum", "tanh"}
_ONLY_COMPILED = {"exp_without_tail", "zero_in_tail"}  # so they must depend on t
_SMOOTH = {*_GENTLE, *_ONLY_COMPILED, "multiply", "exp", "cosh", "erf", "erfc"}


def with_shortcuts(tree: Tree, values: Mapping[str, NDArray]) -> Tree:
    """`values` has an array for each name but t."""
    with np.errstate(all="ignore"):
        return _with_reciprocals(_without_tails(tree, values, 1.0), values)


def _moves(tree: Tree) -> bool:
    return "t" in names_in(tree)


def _with_reciprocals(tree: Tree, values: Mapping[str, NDArray]) -> Tree:
    """A product is ten times quicker than a quotient, but may differ in its last bit. So it stays
    out of comparisons, roots and the like, where 49/49 must be 1."""
    match tree:
        case _ if not _moves(tree):
            return tree
        case ("divide", above, below):
            above = _with_reciprocals(above, values)
            sizes = math.nan if _moves(below) else abs(value_of(below, values))
            if np.all((sizes > 1 / _MODERATE) & (sizes < _MODERATE)):
                return "multiply", above, ("divide", 1.0, below)
            return "divide", above, below
        case ("power", base, 2.0):
            return "power", _with_reciprocals(base, values), 2.0
        case (name, *parts) if name in _SMOOTH:
            return name, *(_with_reciprocals(part, values) for part in parts)
    return tree


def _without_tails(tree: Tree, values: Mapping[str, NDArray], gain: float) -> Tree:
    """A change in the value of `tree` changes the result by at most `gain` times as much."""

    def within(part: Tree, factor: float = 1.0) -> Tree:
        return _without_tails(part, values, gain * factor)

    match tree:
        case _ if not gain < _MOST_GAIN:
            return tree
        case ("exp", exponent):
            squares = _negative_squares(exponent)
            return _product_of_exps(squares if 1 < len(squares) < 4 else [exponent])
        case ("multiply", first, second):
            factors = _greatest(second, values), _greatest(first, values)
            return "multiply", within(first, factors[0]), within(second, factors[1])
        case ("divide", above, below):
            return "divide", within(above, _greatest(("divide", 1.0, below), values)), below
        case ("where", condition, first, second):
            return "where", condition, within(first), within(second)
        case (name, *parts) if name in _GENTLE:
            return name, *map(within, parts)
    return tree


def _greatest(tree: Tree, values: Mapping[str, NDArray]) -> float:
    """A bound on its size at any time. It may be infinite or NaN."""
    if not _moves(tree):
        return float(np.max(abs(value_of(tree, values))))
    match tree:
        case "t":
            return _LATEST_TIME
        case ("multiply", first, second):
            return _greatest(first, values) * _greatest(second, values)
        case ("divide", above, below) if not _moves(below):
            return _greatest(above, values) * _greatest(("divide", 1.0, below), values)
        case ("power", base, float(exponent)) if exponent > 0:
            return float(np.power(_greatest(base, values), exponent))
        case ("exp", exponent) if _negative_squares(exponent):
            return 1.0
        case ("step", _, _, tie):
            return 1 + _greatest(tie, values)
        case (name, _) if name in _BOUNDED:
            return 1.0
        case (name, *parts) if name in _GENTLE or name == "where":
            return sum(_greatest(part, values) for part in parts)
    return math.inf


def _product_of_exps(exponents: list[Tree]) -> Tree:
    """A Gaussian as one along each axis takes no exponential at every point."""
    *others, last = exponents
    if _moves(last):
        factor: Tree = "exp_without_tail", last
    else:
        factor = _zero_in_tail(last, ("exp", last))
    if not others:
        return factor
    whole = others[0]
    for exponent in exponents[1:]:
        whole = "add", whole, exponent
    return "multiply", _product_of_exps(others), _zero_in_tail(whole, factor)


def _zero_in_tail(exponent: Tree, value: Tree) -> Tree:
    if _moves(exponent):
        return "zero_in_tail", exponent, value
    return "where", ("step", LOWEST_EXPONENT, exponent, 0.0), 0.0, value


def _negative_squares(tree: Tree) -> list[Tree]:
    """The terms of a sum if all are such, so that no exponential of one can overflow."""
    terms = _terms(tree, 1.0)
    for factor, term in terms:
        if not (factor < 0 and isinstance(term, tuple) and term[::2] == ("power", 2.0)):
            return []
    return [("multiply", *term) for term in terms]


def _terms(tree: Tree, factor: float) -> list[tuple[float, Tree]]:
    """As a sum of numbers times trees."""
    match tree:
        case _ if not 1 / _MODERATE < abs(factor) < _MODERATE:
            return [(math.nan, tree)]
        case ("negative", part):
            return _terms(part, -factor)
        case ("add" | "subtract" as name, first, second):
            return _terms(first, factor) + _terms(second, factor if name == "add" else -factor)
        case ("multiply", float(number), part) | ("multiply", part, float(number)):
            return _terms(part, factor * number)
        case ("divide", part, float(number)) if number:
            return _terms(part, factor / number)
    return [(factor, tree)]
