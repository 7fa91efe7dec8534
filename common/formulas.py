"""Formulas as users type them. They are parsed and worked out here, and never run as Python."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tgpe.common.user_text import without_lookalikes
from tgpe.common.wording import shortened, suggestion

# A number, a name, or the name of an `operation` followed by the trees that it takes.
Tree: TypeAlias = Any

_LONGEST, _DEEPEST, _MOST_NODES = 2000, 100, 10_000
_DEEPEST_AS_TYPED = 16  # a deeper sum or product is regrouped


def _step(value: Any, threshold: Any, tie: Any) -> Any:
    return np.where(value == threshold, tie, np.greater(value, threshold) * 1.0)[()]


def operation(name: str) -> Callable[..., Any]:
    """What a node of a tree does to arrays. Most are NumPy's functions of that name."""
    if name in ("erf", "erfc"):
        from scipy import special

        return getattr(special, name)
    return _step if name == "step" else getattr(np, name)


def value_of(tree: Tree, values: Mapping[str, Any]) -> Any:
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else np.asarray(tree)[()]
    if tree[0] == "where":
        with np.errstate(all="ignore"):  # each branch is also worked out where it is not taken
            return np.where(*(value_of(part, values) for part in tree[1:]))[()]
    return operation(tree[0])(*(value_of(part, values) for part in tree[1:]))


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def substituted(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    """With these in place of their names, and what is then constant worked out."""
    if not isinstance(tree, tuple):
        return trees.get(tree, tree) if isinstance(tree, str) else tree
    tree = (tree[0], *(substituted(part, trees) for part in tree[1:]))
    if tree[0] == "where" and not names_in(tree[1]):
        return tree[2] if tree[1] else tree[3]
    with np.errstate(all="ignore"):
        return tree if names_in(tree) else value_of(tree, {}).item()


def _depth(tree: Tree) -> int:
    return 1 + max(map(_depth, tree[1:])) if isinstance(tree, tuple) else 0


def _node(name: str, *parts: Tree) -> Tree:
    return name, *parts


def _joined(name: str, inverse: str, terms: Sequence[tuple[bool, Tree]]) -> Tree:
    """A sum or the like. Terms marked True, which the first never is, enter by the `inverse`.

    Read from left to right, a long sum would be too deep to walk by recursion. So its shallowest
    neighbours are joined first.
    """
    terms, depths = list(terms), [_depth(tree) for _, tree in terms]
    is_long = max(depths) + len(terms) > _DEEPEST_AS_TYPED
    while len(terms) > 1:
        pairs = list(map(max, depths, depths[1:]))
        at = pairs.index(min(pairs)) if is_long else 0
        (is_inverse, left), (is_next_inverse, right) = terms[at : at + 2]
        tree = name if is_inverse == is_next_inverse else inverse, left, right
        terms[at : at + 2], depths[at : at + 2] = [(is_inverse, tree)], [pairs[at] + 1]
    return terms[0][1]


def _all_joined(name: str, *trees: Tree) -> Tree:
    return _joined(name, name, [(False, tree) for tree in trees])


def _reciprocal_of(name: str, x: Tree) -> Tree:
    return "divide", 1.0, (name, x)


def _hypotenuse(*sides: Tree) -> Tree:
    return "sqrt", _all_joined("add", *(("power", side, 2.0) for side in sides))


class Function(NamedTuple):
    """`tree` makes its tree from those of its arguments, of which it needs the `fewest`."""

    tree: Callable[..., Tree]
    fewest: int = 1


_OF_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_OF_ONE = ("exp", "log", "log10", "sqrt", "sign", *_OF_ANGLES, "arcsin", "arccos", "arctan")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}
_SAME_AS = {name: name for name in (*_OF_ONE, "erf", "erfc")} | {"abs": "absolute", "ln": "log"}
_SAME_AS |= {prefix + name: f"arc{name}" for name in _OF_ANGLES for prefix in ("a", "arc")}
FUNCTIONS: dict[str, Function] = {
    **{name: Function(partial(_node, node)) for name, node in _SAME_AS.items()},
    **{name: Function(partial(_reciprocal_of, node)) for name, node in _RECIPROCALS.items()},
    **dict.fromkeys(("minimum", "min"), Function(partial(_all_joined, "minimum"), 2)),
    **dict.fromkeys(("maximum", "max"), Function(partial(_all_joined, "maximum"), 2)),
    **dict.fromkeys(("arctan2", "atan2"), Function(partial(_node, "arctan2"), 2)),
    **dict.fromkeys(("power", "pow"), Function(partial(_node, "power"), 2)),
    "log2": Function(lambda x: ("divide", ("log", x), math.log(2))),
    "hypot": Function(_hypotenuse, 2),
    "clip": Function(lambda x, low, high: ("minimum", ("maximum", x, low), high), 3),
    "heaviside": Function(lambda x, at_zero=0.5: ("step", x, 0.0, at_zero)),
    "where": Function(partial(_node, "where"), 3),
}
_MOST_ARGUMENTS = dict.fromkeys(("minimum", "min", "maximum", "max", "hypot"), math.inf)
_MOST_ARGUMENTS["heaviside"] = 2
# With no brackets after them these are slips. The others, such as max, may be a user's own names.
_NEVER_NAMES = {*_OF_ONE, "abs", "ln", "minimum", "maximum", "arctan2"}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_SIGNS = str.maketrans({"^": "**", "×": "*", "·": "*", "–": "-", "≤": "<=", "≥": ">="})
_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_ALLOWED = "Use numbers, names, + - * / **, < <= > >=, brackets and functions such as exp(x)."
# Operators that chain: the node of each, and that of its inverse.
_CHAINS: dict[type, tuple[str, str]] = {
    **dict.fromkeys((ast.Add, ast.Sub), ("add", "subtract")),
    **dict.fromkeys((ast.Mult, ast.Div), ("multiply", "divide")),
    **{ast.BitAnd: ("multiply", ""), ast.BitOr: ("maximum", "")},
}


def in_plain_signs(text: str) -> str:
    """With typeset operators, exponents and letters as Python spells them."""
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda x: "**" + x[0].translate(_SUPERSCRIPTS), text)
    return unicodedata.normalize("NFKC", text.translate(_SIGNS))


def is_condition(tree: Tree) -> bool:
    """Whether it is a comparison, or several that are joined."""
    match tree:
        case ("step", _, _, 0 | 1):
            return True
        case ("multiply" | "maximum", first, second):
            return is_condition(first) and is_condition(second)
        case ("subtract", 1, part):
            return is_condition(part)
    return False


class Formula:
    """`names` are those that it needs values for, in the order in which they stand.

    `spelling` is the same however it was spaced, and reaches the ids of runs.
    """

    def __init__(self, text: str, error: type[Exception], *, is_complex: bool = False) -> None:
        self._number_types = (int, float, complex) if is_complex else (int, float)
        self.text, self._error = " ".join(without_lookalikes(text).split()), error
        if len(self.text) > _LONGEST:
            raise self._refusal(f"is longer than the limit of {_LONGEST} characters.")
        self._plain = plain = in_plain_signs(self.text).replace("&&", " and ").replace("||", " or ")
        words = set(filter(keyword.iskeyword, re.findall(r"\w+", plain))) - {"and", "or", "not"}
        if {"if", "else"} <= words:
            raise self._refusal(
                "has the reserved word if: write where(condition, this, otherwise)."
            )
        if words:
            raise self._refusal(f"has the reserved word {min(words)}: choose another name.")
        if "#" in plain:
            raise self._refusal(f"has a #. {_ALLOWED}")
        try:
            with warnings.catch_warnings(action="ignore"):
                node = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("cannot be read. Is a * or a bracket missing?") from None
        self.names: list[str] = []
        self._nodes = 0
        self.tree, self.spelling = self._tree(node, 0), re.sub(r"(?<!\w) | (?!\w)", "", plain)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return value_of(self.tree, values)

    def _refusal(self, problem: str) -> Exception:
        return self._error(f"The formula {shortened(self.text)} {problem}")

    def _quoted(self, node: ast.expr) -> str:
        return shortened(ast.get_source_segment(self._plain, node))

    def _tree(self, node: ast.expr, level: int) -> Tree:
        self._nodes += 1
        if self._nodes > _MOST_NODES:  # the middle of a < x < b counts twice
            raise self._refusal("has too many comparisons within each other.")
        if level > _DEEPEST or _depth(tree := self._lowered(node, level + 1)) > _DEEPEST:
            raise self._refusal(f"is nested over {_DEEPEST} deep.")
        return tree

    def _lowered(self, node: ast.expr, level: int) -> Tree:
        match node:
            case ast.Constant(value) if type(value) in self._number_types and abs(value) < 1e308:  # type: ignore[arg-type]
                return value if isinstance(value, complex) else float(value)  # type: ignore[arg-type]
            case ast.Name(name):
                return self._name(name)
            case ast.BinOp(ast.Name("e"), ast.Pow()):
                raise self._refusal(
                    "has a power of e, which is a name like any other: write exp(…)."
                )
            case ast.BinOp(base, ast.Pow(), exponent):
                return "power", self._tree(base, level), self._tree(exponent, level)
            case ast.BinOp(_, operator, _) if type(operator) in _CHAINS:
                return self._chain(node, level)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                name = "negative" if isinstance(sign, ast.USub) else "positive"
                return name, self._tree(operand, level)
            case ast.UnaryOp(_, operand):
                return "subtract", 1.0, self._condition(operand, level)
            case ast.BoolOp(word, operands):
                name = "multiply" if isinstance(word, ast.And) else "maximum"
                return _all_joined(name, *(self._condition(one, level) for one in operands))
            case ast.Compare(first, signs, others):
                pairs = zip(signs, pairwise([first, *others]), strict=True)
                steps = [self._comparison(sign, *sides, level) for sign, sides in pairs]
                return _all_joined("multiply", *steps)
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments, level)
        raise self._refusal(f"has {self._quoted(node)}. {_ALLOWED}")

    def _name(self, name: str) -> Tree:
        if name in _NEVER_NAMES:
            raise self._refusal(f"has the function {name} with no brackets after it.")
        if name not in _CONSTANTS and name not in self.names:
            self.names.append(name)
        return _CONSTANTS.get(name, name)

    def _chain(self, node: Any, level: int) -> Tree:
        names, operands = _CHAINS[type(node.op)], []
        read = self._condition if isinstance(node.op, ast.BitAnd | ast.BitOr) else self._tree
        while isinstance(node, ast.BinOp) and _CHAINS.get(type(node.op)) == names:
            operands.append((isinstance(node.op, ast.Sub | ast.Div), node.right))
            node = node.left
        operands.append((False, node))
        return _joined(*names, [(is_inverse, read(x, level)) for is_inverse, x in operands[::-1]])

    def _comparison(self, sign: ast.cmpop, left: ast.expr, right: ast.expr, level: int) -> Tree:
        if isinstance(sign, ast.Eq | ast.NotEq):
            raise self._refusal("asks whether numbers are equal: write abs(a - b) < width.")
        sides = [self._tree(left, level), self._tree(right, level)]
        if isinstance(sign, ast.Lt | ast.LtE):
            sides.reverse()
        return "step", *sides, float(isinstance(sign, ast.LtE | ast.GtE))

    def _condition(self, node: ast.expr, level: int, *, is_joined: bool = True) -> Tree:
        """In `where`, it may be a product. Beside an &, that might be meant to come after it."""
        is_unclear = is_joined and isinstance(getattr(node, "op", None), ast.Mult | ast.Sub)
        if is_unclear or not is_condition(tree := self._tree(node, level)):
            raise self._refusal(
                f"has {self._quoted(node)} where a comparison must stand. Put each in brackets, "
                "as in 2*((x > 0) & (x < 1))."
            )
        return tree

    def _call(self, name: str, arguments: Sequence[ast.expr], level: int) -> Tree:
        if name not in FUNCTIONS:
            hint = suggestion(name.lower(), FUNCTIONS)
            raise self._refusal(f"calls {name}, which is no function. {hint}")
        tree, fewest = FUNCTIONS[name]
        most = _MOST_ARGUMENTS.get(name, fewest)
        if not fewest <= len(arguments) <= most:
            more = "" if most == fewest else " or more" if most == math.inf else f" or {most}"
            raise self._refusal(
                f"gives {name} {len(arguments)} values, and it takes {fewest}{more}."
            )
        read = partial(self._condition, is_joined=False) if name == "where" else self._tree
        first = read(arguments[0], level)
        return tree(first, *(self._tree(one, level) for one in arguments[1:]))
