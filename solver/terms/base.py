"""What a piece of physics tells the equation."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, value_of
from tgpe.common.quantities import LENGTH, Dimension
from tgpe.solver.basis import Basis
from tgpe.solver.basis.box import AXES
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.calculus import from_powers, powers_in
from tgpe.solver.formulas.lattices import require_coarse_waves
from tgpe.solver.formulas.sharp_potentials import as_felt

DENSITY = "density"  # the name of |ψ|² in a formula
LOCAL = (DENSITY, *AXES, "t")


class Key(NamedTuple):
    """An argument of `Gas`, and a key of a study. It is a number, or a formula in its `variables`.

    Its unit is `unit` times so many `volumes`, which in a plane are areas.
    """

    description: str
    unit: Dimension
    variables: tuple[str, ...] = ()
    volumes: int = 0

    def dimension(self, axes: int) -> Dimension:
        return self.unit.times(LENGTH, self.volumes * axes)


class Term:
    """A frozen dataclass with a field for each of its `keys`, which overrides what it adds.

    Its formulas are trees in the density, x, y, z and t. Its energy is `name` in `Totals.energies`.
    """

    name: ClassVar[str]
    keys: ClassVar[dict[str, Key]] = {}

    def mode_energies(self, k2: NDArray) -> NDArray | None:
        """The energy of an atom in the modes with these k²."""
        return None

    def energy_density(self) -> Tree | None:
        return None

    def decay_rate(self) -> Tree | None:
        """Γ in dn/dt = −Γn. It has no energy."""
        return None

    def require_no_gain(self, values: Mapping[str, Any]) -> None:
        """At these places, times and densities."""
        with np.errstate(all="ignore"):
            rate = value_of(self.decay_rate() or 0.0, values)
        if np.min(rate) < -1e-12 * np.max(rate):
            raise ParameterError(
                f"{' or '.join(self.keys)} is negative at some place, time or density of the run, "
                "where it would create atoms. Limit it with maximum(…, 0)."
            )

    def energy_on_grid(self, energy: Tree, basis: Basis) -> tuple[Tree, dict[str, NDArray]]:
        return on_grid(energy, basis, self.name, is_energy=True)


def on_grid(
    formula: Tree, basis: Basis, label: str, *, is_energy: bool = False
) -> tuple[Tree, dict[str, NDArray]]:
    """A formula as the kept modes feel it, and the tables that it then names for sharp shapes."""
    powers = powers_in(formula, DENSITY)
    tables: dict[str, NDArray] = {}
    for place, (power, coefficient) in enumerate(powers.items()):
        require_coarse_waves(coefficient, basis)
        is_potential = is_energy and power == (1.0, ())
        powers[power], own = as_felt(coefficient, basis, f"{label} {place}", dents=is_potential)
        tables |= own
    return from_powers(powers, DENSITY), tables
