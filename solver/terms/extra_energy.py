"""An energy that the user gives as a formula."""

from dataclasses import dataclass
from typing import ClassVar

from tgpe.common.formulas import Tree
from tgpe.common.quantities import ENERGY
from tgpe.solver.terms.base import LOCAL, Key, Term


@dataclass(frozen=True)
class ExtraEnergy(Term):
    """Any function of the density at a point, such as Lee, Huang and Yang's."""

    name = "extra_energy"
    keys: ClassVar = {
        "extra_energy": Key(
            "An energy density, as a formula in `density`, x, y, z and t. Its force is derived.",
            ENERGY,
            LOCAL,
            volumes=-1,
        )
    }

    extra_energy: Tree

    def energy_density(self) -> Tree:
        return self.extra_energy
