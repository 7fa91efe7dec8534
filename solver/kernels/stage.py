"""What a kernel does at each point of the grid: it multiplies ψ by a function of the density."""

from typing import NamedTuple

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.terms.base import DENSITY

# Added to the density, so that its logarithm and its negative powers are finite in a vacuum.
LEAST_DENSITY = {"float64": 1e-100, "float32": 1e-18}
_HIGHEST_POWER = 32  # that is multiplied out


class Stage(NamedTuple):
    """ψ is multiplied by `real` + i·`imag`, and the kept modes of that by "scalar 0".

    The trees are in the density, "scalar N" and "table N". The only numbers in them are whole
    exponents, so a sweep over a formula's constants shares one stage, and its machine code.
    """

    real: Tree = DENSITY
    imag: Tree | None = None
    scalars: int = 1
    tables: int = 0

    @property
    def is_cubic(self) -> bool:
        return self == Stage()


class Inputs:
    """The parts of formulas that do not depend on the density, as a stage's scalars and tables."""

    def __init__(self) -> None:
        self.scalars: list[Tree] = [1.0]
        self.tables: list[Tree] = []
        self._lowered: dict[Tree, Tree] = {}

    def stage(self, real: Tree, imag: Tree | None = None) -> Stage:
        """Of trees that are `lowered`."""
        if imag is None and real == ("multiply", "scalar 1", DENSITY):
            del self.scalars[0]  # there are far fewer modes to multiply than points
            return Stage()
        return Stage(real, imag, len(self.scalars), len(self.tables))

    def lowered(self, tree: Tree) -> Tree:
        """With the name of a new input in place of each such part."""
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
            case ("power", base, float(p)) if 2 * p % 1 == 0 and abs(p) <= _HIGHEST_POWER:
                return _multiplied_out(self._shared(base), p)
        return self._shared(tree)

    def _shared(self, tree: Tree) -> Tree:
        """A derivative repeats its functions, which are then worked out once."""
        if tree not in self._lowered and isinstance(tree, tuple):
            self._lowered[tree] = tree[0], *map(self.lowered, tree[1:])
        return self._lowered.get(tree, tree)


def _multiplied_out(base: Tree, exponent: float) -> Tree:
    """For a whole or half exponent."""
    if exponent <= 0:
        return "power", _multiplied_out(base, -exponent or 1.0), -1.0 if exponent else 0.0
    if exponent <= 1:
        return base if exponent == 1 else ("sqrt", base)
    half = (exponent + 1) // 2
    return "multiply", _multiplied_out(base, half), _multiplied_out(base, exponent - half)
