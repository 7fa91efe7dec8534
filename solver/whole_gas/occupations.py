"""The atoms of a uniform ideal gas whose lowest level is a `gap` above μ: Bose's, or a field's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

SPHERES = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}  # the unit sphere's area
_HIGHEST = 25.0  # times k_B·T: no atom has more kinetic energy
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_MOST_TERMS = 2000


def beyond_equipartition(energy: NDArray) -> NDArray:
    """1/(eˣ − 1) − 1/x, which is smooth."""
    x = np.clip(energy, 1e-4, None)
    return 1 / np.expm1(np.minimum(x, 600)) - 1 / x


@dataclass(frozen=True)
class Occupations:
    """With a `transverse_frequency`, the excited levels across the tight trap hold atoms too."""

    temperature: float
    dimension: int
    transverse_frequency: float | None = None

    def classical_density(self, gap: NDArray, cutoff: NDArray) -> NDArray:
        """Of the modes with k < `cutoff`, each of which holds k_B·T."""
        kappa, heat = np.sqrt(2 * gap), self.temperature
        ratio = cutoff / kappa
        if self.dimension == 1:
            return 2 * heat / np.pi * np.arctan(ratio) / kappa
        if self.dimension == 2:
            return heat / (2 * np.pi) * np.log1p(ratio**2)
        return (
            heat / np.pi**2 * kappa * np.where(ratio < 1e-3, ratio**3 / 3, ratio - np.arctan(ratio))
        )

    def bose_density(self, gap: NDArray, fastest: NDArray) -> NDArray:
        """Of the atoms with k < `fastest` in the lowest transverse level."""
        heat, axes = self.temperature, self.dimension
        top = np.minimum(fastest, math.sqrt(2 * _HIGHEST * heat))
        k = np.multiply.outer(top, (_NODES + 1) / 2)
        rest = beyond_equipartition((k**2 / 2 + gap[..., None]) / heat) * k ** (axes - 1) @ _WEIGHTS
        density = (
            self.classical_density(gap, top) + SPHERES[axes] / (2 * np.pi) ** axes * top / 2 * rest
        )
        return np.where(gap < _HIGHEST * heat, np.maximum(density, 0), 0.0)

    def transverse_density(self, gap: NDArray, fastest: NDArray) -> NDArray:
        """Of the atoms with k < `fastest` in all excited transverse levels."""
        orders, weights = self._transverse_series()
        waves = (self.temperature / (2 * np.pi * orders)) ** (self.dimension / 2)
        terms = np.exp(np.multiply.outer(-gap / self.temperature, orders))
        if orders.size and (fastest**2 < 2 * _HIGHEST * self.temperature).any():
            from scipy.special import gammainc  # slow to import

            tops = np.multiply.outer(fastest**2 / (2 * self.temperature), orders)
            terms = terms * gammainc(self.dimension / 2, tops)
        return terms @ (weights * waves)

    def transverse_occupation(self, energy: NDArray) -> NDArray:
        """The same in one mode, of that energy above μ in the lowest level."""
        terms = zip(*self._transverse_series(), strict=True)
        return sum(
            (weight * np.exp(-j * energy / self.temperature) for j, weight in terms), 0 * energy
        )

    def _transverse_series(self) -> tuple[NDArray, NDArray]:
        """Bose's weight is Σ_j exp(−jE/k_B·T). These are the j, and its sums over those levels."""
        if not self.transverse_frequency or self.dimension == 3:
            return np.zeros(0), np.zeros(0)
        spacing = self.transverse_frequency / self.temperature
        orders = np.arange(1.0, min(_MOST_TERMS, 2 + 15 / spacing))
        return orders, (-np.expm1(-orders * spacing)) ** (self.dimension - 3) - 1
