"""Formulas as users type them. They are parsed and worked out here, and never run as Python."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from tgpe.common.user_text import without_lookalikes
from tgpe.common.wording import shortened, suggestion

_LONGEST, _DEEPEST = 2000, 100
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive},
}
_OF_ONE = "exp log log10 sqrt abs sign sin cos tan sinh cosh tanh arcsin arccos arctan"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE.split()},
    **{name: (getattr(np, name), 2) for name in ("minimum", "maximum", "arctan2")},
    "ln": (np.log, 1),
}
_CONSTANTS = {"pi": math.pi, "π": math.pi}
_SIGNS = str.maketrans({"^": "**", "×": "*", "·": "*", "²": "**2", "³": "**3", "–": "-"})
_ALLOWED = "Use numbers, names, + - * / **, brackets and functions such as exp(x)."

# A number, a name, or the name of a NumPy function followed by the trees that it takes.
Tree: TypeAlias = Any


def value_of(tree: Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        return getattr(np, tree[0])(*(value_of(part, values) for part in tree[1:]))
    return values[tree] if isinstance(tree, str) else np.asarray(tree)[()]


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def substituted(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    """With these in place of their names, and what is then constant worked out."""
    if not isinstance(tree, tuple):
        return trees.get(tree, tree) if isinstance(tree, str) else tree
    tree = (tree[0], *(substituted(part, trees) for part in tree[1:]))
    with np.errstate(all="ignore"):
        return tree if names_in(tree) else value_of(tree, {}).item()


class Formula:
    """`names` are those that it needs values for, in the order in which they stand."""

    def __init__(self, text: str, error: type[Exception], *, is_complex: bool = False) -> None:
        self._number_types = (int, float, complex) if is_complex else (int, float)
        self.text, self._error = " ".join(without_lookalikes(text).split()), error
        if len(self.text) > _LONGEST:
            raise self._refusal(f"is longer than the limit of {_LONGEST} characters.")
        plain = unicodedata.normalize("NFKC", self.text.translate(_SIGNS))
        for word in filter(keyword.iskeyword, re.findall(r"\w+", plain)):
            raise self._refusal(f"has the reserved word {word}: choose another name.")
        if "#" in plain:
            raise self._refusal(f"has a #. {_ALLOWED}")
        try:
            with warnings.catch_warnings(action="ignore"):
                node = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("cannot be read. Is a * or a bracket missing?") from None
        self.names: list[str] = []
        self._check(node, 0)
        self.tree, self.spelling = _tree(node), plain.replace(" ", "")  # the same however typed

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return value_of(self.tree, values)

    def _refusal(self, problem: str) -> Exception:
        return self._error(f"The formula {shortened(self.text)} {problem}")

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > _DEEPEST:
            raise self._refusal(f"is nested over {_DEEPEST} deep.")
        parts: list[ast.expr]
        match node:
            case ast.Constant(value) if type(value) in self._number_types and abs(value) < 1e308:  # type: ignore[arg-type]
                parts = []
            case ast.Name(name) if name in FUNCTIONS:
                raise self._refusal(f"has the function {name} with no brackets after it.")
            case ast.Name(name):
                self.names += [name] * (name not in (*self.names, *_CONSTANTS))
                parts = []
            case ast.BinOp(ast.Name("e"), ast.Pow()):
                raise self._refusal(
                    "has a power of e, which is a name like any other: write exp(…)."
                )
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                parts = [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                parts = [operand]
            case ast.Call(ast.Name(name), parts, []):
                if name not in FUNCTIONS:
                    hint = suggestion(name.lower(), FUNCTIONS)
                    raise self._refusal(f"calls {name}, which is no function. {hint}")
                if len(parts) != (wanted := FUNCTIONS[name][1]):
                    raise self._refusal(f"gives {name} {len(parts)} values, and it takes {wanted}.")
            case _:
                raise self._refusal(f"has {shortened(ast.unparse(node))}. {_ALLOWED}")
        for part in parts:
            self._check(part, depth + 1)


def _tree(node: Any) -> Tree:
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, complex) else float(str(node.value))
    if isinstance(node, ast.Name):
        return _CONSTANTS.get(node.id) or node.id
    if isinstance(node, ast.Call):
        name: Any = node.func
        return FUNCTIONS[name.id][0].__name__, *map(_tree, node.args)
    parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    return _OPERATORS[type(node.op)].__name__, *map(_tree, parts)
