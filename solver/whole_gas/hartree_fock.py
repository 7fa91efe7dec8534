"""A warm gas after Hartree and Fock, in the local density approximation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.whole_gas.census import Census

_HALVINGS, _ROUNDS = 24, 16


class Count(NamedTuple):
    chemical_potential: float
    atoms: float
    field_atoms: float
    condensate: float


class HartreeFock:
    """With the coupling g. If it is `like_the_field`, only the field makes the mean field."""

    def __init__(self, census: Census, interaction: float, *, like_the_field: bool) -> None:
        self._census, self._g = census, max(interaction, 0.0)
        self._felt: Callable[[NDArray], NDArray] = (
            census.field_densities
            if like_the_field
            else lambda gaps: census.occupations.bose_density(gaps, census.fastest)
        )

    def _gaps(self, chemical_potential: float) -> tuple[NDArray, NDArray]:
        """Δ in each shell, and the condensate's density there."""
        g, least = self._g, self._census.least_gap
        depths = chemical_potential - self._census.levels
        low = np.maximum(-depths, least)
        if not g:
            return low, 0 * low
        high = low + 2 * g * self._felt(low)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            is_low = middle + depths < 2 * g * self._felt(middle)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        condensed = np.maximum(depths, least)
        for _ in range(_ROUNDS if depths.max() > 0 else 0):
            condensed = np.maximum(depths - 2 * g * self._felt(condensed), least)
        return np.where(condensed > least, condensed, high), (condensed > least) * condensed / g

    def at(self, chemical_potential: float) -> Count:
        census = self._census
        gaps, cold = self._gaps(chemical_potential)
        parts = census.bose_densities(gaps) + cold, census.field_densities(gaps) + cold, cold
        return Count(chemical_potential, *(float(census.volumes @ part) for part in parts))

    def with_atoms(self, atoms: float) -> Count:
        from scipy.optimize import brentq  # slow to import

        census = self._census
        unit = 1e-3 * census.temperature

        def miss(x: float) -> float:
            return math.log((self.at(census.bottom + unit * math.sinh(x)).atoms + 1e-300) / atoms)

        low, high = -11.0, 0.0
        while self._g and miss(high) < 0 and high < 60:
            low, high = high, high + 4
        root = (
            high if miss(high) < 0 else low if miss(low) > 0 else brentq(miss, low, high, xtol=1e-5)
        )
        found = self.at(census.bottom + unit * math.sinh(root))
        # What no thermal atom takes is condensed, as in an ideal gas.
        rest = max(atoms - found.atoms, -found.condensate)
        field_atoms = found.field_atoms + atoms - found.atoms
        return Count(found.chemical_potential, atoms, field_atoms, found.condensate + rest)
