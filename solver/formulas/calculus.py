"""A formula's derivative, and its form as a sum of powers of one of its names."""

import math
from collections.abc import Callable
from itertools import product

from tgpe.common.formulas import Tree, names_in, substituted
from tgpe.solver.formulas.sums import product_of, total_of

# A sum of coefficient · name^exponent · other factors, by the exponent and those factors.
Powers = dict[tuple[float, tuple[Tree, ...]], Tree]
_MOST_PRODUCTS = 16  # two longer sums are not multiplied out


def _square(x: Tree) -> Tree:
    return "power", x, 2.0


def _over(x: Tree, above: Tree = 1.0) -> Tree:
    return "divide", above, x


def _gaussian(x: Tree, sign: float) -> Tree:
    return "multiply", sign * 2 / math.sqrt(math.pi), ("exp", ("negative", _square(x)))


def _of_angle(y: Tree, x: Tree) -> tuple[Tree, Tree]:
    squares = "add", _square(x), _square(y)
    return _over(squares, x), _over(squares, ("negative", y))


# The derivatives of each operation by its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Tree, ...]]] = {
    "add": lambda _x, _y: (1.0, 1.0),
    "subtract": lambda _x, _y: (1.0, -1.0),
    "multiply": lambda x, y: (y, x),
    "divide": lambda x, y: (_over(y), _over(_square(y), ("negative", x))),
    "power": lambda x, y: (
        ("multiply", y, ("power", x, ("subtract", y, 1.0))),
        ("multiply", ("log", x), ("power", x, y)),
    ),
    "arctan2": _of_angle,
    "positive": lambda _x: (1.0,),
    "negative": lambda _x: (-1.0,),
    "absolute": lambda x: (("sign", x),),
    "sqrt": lambda x: (_over(("sqrt", x), 0.5),),
    "exp": lambda x: (("exp", x),),
    "log": lambda x: (_over(x),),
    "log10": lambda x: (_over(x, 1 / math.log(10)),),
    "sin": lambda x: (("cos", x),),
    "cos": lambda x: (("negative", ("sin", x)),),
    "tan": lambda x: (("add", 1.0, _square(("tan", x))),),
    "sinh": lambda x: (("cosh", x),),
    "cosh": lambda x: (("sinh", x),),
    "tanh": lambda x: (("subtract", 1.0, _square(("tanh", x))),),
    "arcsin": lambda x: (_over(("sqrt", ("subtract", 1.0, _square(x)))),),
    "arccos": lambda x: (_over(("sqrt", ("subtract", 1.0, _square(x))), -1.0),),
    "arctan": lambda x: (_over(("add", 1.0, _square(x))),),
    "arcsinh": lambda x: (_over(("sqrt", ("add", 1.0, _square(x)))),),
    "arccosh": lambda x: (_over(("sqrt", ("subtract", _square(x), 1.0))),),
    "arctanh": lambda x: (_over(("subtract", 1.0, _square(x))),),
    "erf": lambda x: (_gaussian(x, 1.0),),
    "erfc": lambda x: (_gaussian(x, -1.0),),
}


def derivative(tree: Tree, name: str) -> Tree:
    """By a name that is never negative, such as the density. A jump adds nothing to it."""
    return collected(_derivative(collected(tree, name), name), name)


def _derivative(tree: Tree, name: str) -> Tree:
    if not isinstance(tree, tuple):
        return float(tree == name)
    kind, *parts = tree
    if name not in names_in(tree) or kind in ("step", "sign"):
        return 0.0
    if kind == "where":
        return kind, parts[0], *(_derivative(part, name) for part in parts[1:])
    if kind in ("minimum", "maximum"):
        above, below = parts if kind == "maximum" else parts[::-1]
        return _derivative(("where", ("step", above, below, 1.0), *parts), name)
    links = zip(_PARTIALS[kind](*parts), parts, strict=True)
    return total_of(
        [product_of([outer, _derivative(x, name)]) for outer, x in links if name in names_in(x)]
    )


def collected(tree: Tree, name: str) -> Tree:
    """The same formula, with one coefficient for each power of a name that is never negative.

    So n·√n is n^1.5, whose derivative is finite at 0. And the tree's shape does not depend on the
    values of its constants.
    """
    return from_powers(powers_in(tree, name), name)


def powers_in(tree: Tree, name: str) -> Powers:
    found = _powers(substituted(tree, {}), name)
    return {key: substituted(coefficient, {}) for key, coefficient in found.items()}


def from_powers(powers: Powers, name: str) -> Tree:
    summands = []
    for (exponent, others), coefficient in sorted(powers.items(), key=lambda item: item[0][0]):
        power = name if exponent == 1 else ("power", name, exponent)
        factors = [power, *others] if exponent else list(others)
        summands.append(("multiply", coefficient, product_of(factors)) if factors else coefficient)
    return total_of(summands)


def constant_part(tree: Tree, name: str) -> Tree:
    """Its summands that do not depend on the name."""
    return powers_in(tree, name).get((0.0, ()), 0.0)


def varying_part(tree: Tree, name: str) -> Tree:
    """Its other summands."""
    powers = powers_in(tree, name)
    return from_powers({key: x for key, x in powers.items() if key != (0.0, ()) and x != 0}, name)


def _powers(tree: Tree, name: str) -> Powers:
    if name not in names_in(tree):
        return {(0.0, ()): tree}
    match tree:
        case str():
            return {(1.0, ()): 1.0}
        case ("add", first, second):
            return _sum([*_powers(first, name).items(), *_powers(second, name).items()])
        case ("subtract", first, second):
            return _powers(("add", first, ("negative", second)), name)
        case ("negative" | "positive" as sign, part):
            return {key: (sign, factor) for key, factor in _powers(part, name).items()}
        case ("divide", above, below):
            return _powers(("multiply", above, ("power", below, -1.0)), name)
        case ("sqrt", part):
            return _powers(("power", part, 0.5), name)
        case ("multiply", first, second):
            return _product(_powers(first, name), _powers(second, name), name)
        case ("power", base, float(exponent)):
            return _raised(_powers(base, name), exponent, name)
    return _factor((tree[0], *(collected(part, name) for part in tree[1:])))


def _factor(tree: Tree) -> Powers:
    return {(0.0, (tree,)): 1.0}


def _sum(summands: list[tuple[tuple[float, tuple[Tree, ...]], Tree]]) -> Powers:
    coefficients: dict[tuple[float, tuple[Tree, ...]], list[Tree]] = {}
    for key, coefficient in summands:
        coefficients.setdefault(key, []).append(coefficient)
    return {key: total_of(alike) for key, alike in coefficients.items()}


def _product(first: Powers, second: Powers, name: str) -> Powers:
    if len(first) * len(second) > _MOST_PRODUCTS:
        return _factor(("multiply", from_powers(first, name), from_powers(second, name)))
    pairs = product(first.items(), second.items())
    return _sum([((p + q, f + g), product_of([a, b])) for ((p, f), a), ((q, g), b) in pairs])


def _raised(base: Powers, exponent: float, name: str) -> Powers:
    ((power, others), coefficient), *more = base.items()
    if exponent == 1:
        return base
    if more or others:
        return _factor(("power", from_powers(base, name), exponent))
    return {(round(power * exponent, 14), ()): ("power", coefficient, exponent)}
