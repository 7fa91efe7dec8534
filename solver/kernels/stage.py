"""What a kernel does at each point of the grid: it multiplies ψ by a function of the density."""

from typing import Literal, NamedTuple

import numpy as np

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.formulas.calculus import Powers
from tgpe.solver.formulas.sums import total_of
from tgpe.solver.terms.base import DENSITY

# Added to the density, so that its logarithm and its negative powers are finite in a vacuum.
LEAST_DENSITY = {"float64": 1e-100, "float32": 1e-36}
ROOT = "sqrt", DENSITY
_HIGHEST_POWER = 32  # that is multiplied out
_CUBIC = "multiply", "scalar 0", DENSITY


class Stage(NamedTuple):
    """ψ is multiplied by `real` + i·`imag`. By default that is g|ψ|², where g is "scalar 0".

    The trees are in the density, "scalar N" and "table N". The only numbers in them are whole
    exponents, so a sweep over a formula's constants shares one stage, and its machine code.
    One that `needs_doubles` could leave the range of float32 on the way to its result.
    """

    real: Tree = _CUBIC
    imag: Tree | None = None
    scalars: int = 1
    tables: int = 0
    needs_doubles: bool = False

    @property
    def form(self) -> Literal["cubic", "potential", "general"]:
        """The first two are so common that the vector kernel has them built in."""
        if self == Stage():
            return "cubic"
        return "potential" if self == Stage(("add", _CUBIC, "table 0"), tables=1) else "general"

    def real_type(self, of_field: np.dtype) -> np.dtype:
        """The type of its arithmetic and its scalars. Its tables have that of the field."""
        return np.dtype(float) if self.needs_doubles else of_field


class Inputs:
    """The parts of formulas that do not depend on the density, as a stage's scalars and tables."""

    def __init__(self) -> None:
        self.scalars: list[Tree] = []
        self.tables: list[Tree] = []
        self._lowered: dict[Tree, Tree] = {}

    def stage(self, real: Tree, imag: Tree | None = None) -> Stage:
        """The stage of trees that `lowered` or `summed` has returned."""
        stage = Stage(real, imag, len(self.scalars), len(self.tables))
        if stage.form != "general":
            return stage
        constants = (abs(x) for x in self.scalars if isinstance(x, float) and x)
        is_safe = all(1e-36 < x < 1e36 for x in constants) and all(map(_is_polynomial, stage[:2]))
        return stage._replace(needs_doubles=not is_safe)

    def summed(self, powers: Powers) -> Tree:
        """The sum, lowered. Horner's products stay in range where a bare power would not."""
        by_order: dict[int, list[Tree]] = {}
        # Other exponents come last, so that sweeping one past a whole number changes no tree.
        for key in sorted(powers, key=lambda key: not _is_multiplied_out(key[0])):
            (exponent, factors), term = key, self.lowered(powers[key])
            order = max(0, int(exponent)) if _is_multiplied_out(exponent) else 0
            if exponent != order:
                factors = *factors, ("power", DENSITY, exponent - order)
            for factor in factors:
                term = "multiply", term, self.lowered(factor)
            by_order.setdefault(order, []).append(term)
        total = total_of(by_order[max(by_order)])
        for order in reversed(range(max(by_order))):
            total = total_of([("multiply", total, DENSITY), *by_order.get(order, [])])
        return total

    def lowered(self, tree: Tree) -> Tree:
        """The tree with the name of a new input in place of each such part."""
        names = names_in(tree)
        if DENSITY not in names:
            kind, inputs = ("table", self.tables) if names - {"t"} else ("scalar", self.scalars)
            inputs.append(tree)
            return f"{kind} {len(inputs) - 1}"
        match tree:
            case str():
                return tree
            case ("add" | "multiply" as name, first, second):
                return name, self.lowered(first), self.lowered(second)
            case ("power", base, float(exponent)) if _is_multiplied_out(exponent):
                return _multiplied_out(self._shared(base), exponent)
        return self._shared(tree)

    def _shared(self, tree: Tree) -> Tree:
        """A derivative repeats its functions, which are then worked out once."""
        if tree not in self._lowered and isinstance(tree, tuple):
            self._lowered[tree] = tree[0], *map(self.lowered, tree[1:])
        return self._lowered.get(tree, tree)


def _is_multiplied_out(exponent: float) -> bool:
    return 2 * exponent % 1 == 0 and abs(exponent) <= _HIGHEST_POWER


def _multiplied_out(base: Tree, exponent: float) -> Tree:
    """A whole or half power, as products, a root and a reciprocal."""
    if exponent <= 0:
        return "power", _multiplied_out(base, -exponent or 1.0), -1.0 if exponent else 0.0
    if exponent <= 1:
        return base if exponent == 1 else ("sqrt", base)
    half = (exponent + 1) // 2
    return "multiply", _multiplied_out(base, half), _multiplied_out(base, exponent - half)


def _is_polynomial(tree: Tree) -> bool:
    """Whether it is a polynomial in the density and its root."""
    if not isinstance(tree, tuple) or tree == ROOT:
        return True
    return tree[0] in ("add", "multiply") and all(map(_is_polynomial, tree[1:]))
