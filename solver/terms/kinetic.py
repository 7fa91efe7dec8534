"""The kinetic energy."""

from dataclasses import dataclass

from numpy.typing import NDArray

from tgpe.solver.terms.base import Term


@dataclass(frozen=True)
class Kinetic(Term):
    """½ħ²|∇ψ|², for atoms of mass 1."""

    name = "kinetic_energy"

    hbar: float

    def mode_energies(self, k2: NDArray) -> NDArray:
        return self.hbar**2 / 2 * k2
