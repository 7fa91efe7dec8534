"""A Gaussian as a product of one along each axis, which takes no exponential at every point."""

from tgpe.common.formulas import Tree

_LOWEST = -200.0  # so that no product is subnormal, and slow


def _terms(tree: Tree, factor: float) -> list[tuple[float, Tree]]:
    """As a sum of numbers times trees."""
    match tree:
        case ("negative", part):
            return _terms(part, -factor)
        case ("add" | "subtract" as name, first, second):
            return _terms(first, factor) + _terms(second, factor if name == "add" else -factor)
        case ("multiply", float(number), part) | ("multiply", part, float(number)):
            return _terms(part, factor * number)
        case ("divide", part, float(number)) if number:
            return _terms(part, factor / number)
    return [(factor, tree)]


def separated(tree: Tree) -> Tree:
    """Only where every term is a negative square, so that no factor can overflow."""
    if not isinstance(tree, tuple):
        return tree
    tree = (tree[0], *map(separated, tree[1:]))
    terms = _terms(tree[1], 1.0) if tree[0] == "exp" else []
    are_squares = (isinstance(x, tuple) and x[::2] == ("power", 2.0) for _, x in terms)
    if not (1 < len(terms) < 4 and all(are_squares) and all(factor < 0 for factor, _ in terms)):
        return tree
    product, *others = (("exp", ("maximum", ("multiply", *term), _LOWEST)) for term in terms)
    whole: Tree = product
    for other in others:
        whole = "multiply", whole, other
    return whole
