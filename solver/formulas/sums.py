"""A formula in space and time as a sum of products, each of factors that vary differently."""

from collections.abc import Iterator
from typing import NamedTuple

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.basis.box import AXES

_EDGES = ("sign", "step", "tanh", "erf")


class Summand(NamedTuple):
    """`amplitude` does not vary in space, `still` not in time, and `moving` varies in both."""

    amplitude: Tree = 1.0
    still: Tree = 1.0
    moving: Tree = 1.0


def summands_of(tree: Tree) -> Iterator[Summand]:
    if not varies_in_space(tree):
        yield Summand(tree)
        return
    match tree:
        case ("add", first, second):
            yield from (*summands_of(first), *summands_of(second))
        case ("subtract", (name, _, *_), (other, _, *_)) if name == other and name in _EDGES:
            yield _sorted([tree])  # the two sides of one barrier
        case ("subtract", first, second):
            yield from summands_of(("add", first, ("negative", second)))
        case ("negative", part):
            yield from summands_of(("multiply", -1.0, part))
        case ("where", switch, first, second) if not varies_in_space(switch):
            for one in summands_of(first):
                yield one._replace(amplitude=("where", switch, one.amplitude, 0.0))
            for one in summands_of(second):
                yield one._replace(amplitude=("where", switch, 0.0, one.amplitude))
        case ("multiply" | "divide", _, _):
            yield from _summands_of_product(list(_factors(tree)))
        case _:
            yield _sorted([tree])


def sum_of(summands: list[Summand]) -> Tree:
    return total_of([product_of(list(one)) for one in summands])


def varies_in_space(tree: Tree) -> bool:
    return not names_in(tree).isdisjoint(AXES)


def _summands_of_product(factors: list[Tree]) -> Iterator[Summand]:
    """One sum among them is multiplied out, if the other factors do not vary in space."""
    uniform = [factor for factor in factors if not varies_in_space(factor)]
    first, *others = (factor for factor in factors if varies_in_space(factor))
    if others or first[0] == "divide":
        yield _sorted(factors)
        return
    for one in summands_of(first):
        yield one._replace(amplitude=product_of([*uniform, one.amplitude]))


def _factors(tree: Tree) -> Iterator[Tree]:
    match tree:
        case ("multiply", first, second):
            yield from (*_factors(first), *_factors(second))
        case ("divide", first, second):
            yield from (*_factors(first), ("divide", 1.0, second))
        case _:
            yield tree


def _sorted(factors: list[Tree]) -> Summand:
    spatial = [factor for factor in factors if varies_in_space(factor)]
    return Summand(
        product_of([factor for factor in factors if not varies_in_space(factor)]),
        product_of([factor for factor in spatial if "t" not in names_in(factor)]),
        product_of([factor for factor in spatial if "t" in names_in(factor)]),
    )


def total_of(summands: list[Tree]) -> Tree:
    return _joined("add", summands or [0.0])


def product_of(factors: list[Tree]) -> Tree:
    return _joined("multiply", [factor for factor in factors if factor != 1.0] or [1.0])


def _joined(name: str, trees: list[Tree]) -> Tree:
    """As a balanced tree, which stays shallow however many there are."""
    if len(trees) == 1:
        return trees[0]
    return name, _joined(name, trees[: len(trees) // 2]), _joined(name, trees[len(trees) // 2 :])
