"""The contact interaction."""

from dataclasses import dataclass
from typing import ClassVar

from tgpe.common.formulas import Tree
from tgpe.common.quantities import ENERGY
from tgpe.solver.terms.base import DENSITY, Key, Term


@dataclass(frozen=True)
class Interaction(Term):
    """½g|ψ|⁴."""

    name = "interaction_energy"
    keys: ClassVar = {"interaction": Key("The coupling g.", ENERGY, ("t",), volumes=1)}

    interaction: Tree

    def energy_density(self) -> Tree:
        return "multiply", ("multiply", 0.5, self.interaction), ("power", DENSITY, 2.0)
