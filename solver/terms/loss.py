"""The loss of atoms."""

from dataclasses import dataclass
from typing import ClassVar

from tgpe.common.formulas import Tree
from tgpe.common.quantities import RATE
from tgpe.solver.terms.base import LOCAL, Key, Term


@dataclass(frozen=True)
class Loss(Term):
    """dn/dt = −`loss_rate`·n, as by three-body collisions or at an absorbing edge."""

    name = "loss"
    keys: ClassVar = {
        "loss_rate": Key("Γ in dn/dt = −Γn, as a formula in `density`, x, y, z and t.", RATE, LOCAL)
    }

    loss_rate: Tree

    def decay_rate(self) -> Tree:
        return self.loss_rate
