"""An external potential."""

from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.common.quantities import ENERGY
from tgpe.solver.basis.box import AXES
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.formulas.lattices import require_coarse_waves
from tgpe.solver.formulas.sharp_potentials import as_felt
from tgpe.solver.terms.base import DENSITY, Key, Term

_TABLE = "the table"  # no name in a formula has a space


@dataclass(frozen=True, eq=False)
class Potential(Term):
    """V|ψ|², where V is a formula plus a `table` of values on the grid."""

    name = "potential_energy"
    keys: ClassVar = {"potential": Key("V as a formula in x, y, z and t.", ENERGY, (*AXES, "t"))}

    potential: Tree
    table: NDArray | None = None

    def energy_density(self) -> Tree:
        return "multiply", self.potential, DENSITY

    def on_grid(self, formula: Tree, basis: PlaneWaves) -> tuple[Tree, dict[str, NDArray]]:
        require_coarse_waves(self.potential, basis.box)
        felt, tables = as_felt(self.potential, basis.box)
        if self.table is not None:
            felt, tables = ("add", felt, _TABLE), tables | {_TABLE: self.table}
        return ("multiply", felt, DENSITY), tables
