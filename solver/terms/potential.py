"""An external potential."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.common.quantities import ENERGY
from tgpe.solver.basis import Basis
from tgpe.solver.basis.box import AXES
from tgpe.solver.terms.base import DENSITY, Key, Term

GIVEN_TABLE = "the table"  # no name in a formula has a space


@dataclass(frozen=True, eq=False)
class Potential(Term):
    """V|ψ|², where V is a formula plus a `table` of values on the grid."""

    name = "potential_energy"
    keys: ClassVar = {"potential": Key("V as a formula in x, y, z and t.", ENERGY, (*AXES, "t"))}

    potential: Tree
    table: NDArray | None = None

    def energy_density(self) -> Tree:
        return "multiply", self.potential, DENSITY

    def energy_on_grid(self, energy: Tree, basis: Basis) -> tuple[Tree, dict[str, NDArray]]:
        felt, tables = super().energy_on_grid(energy, basis)
        if self.table is None:
            return felt, tables
        return ("add", felt, ("multiply", GIVEN_TABLE, DENSITY)), tables | {GIVEN_TABLE: self.table}
