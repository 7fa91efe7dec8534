"""The whole gas of a chain's samples, and the field's share at which it has exactly its atoms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.statistics.rescaling import Rescaled
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.equilibrium import lacking_from

_NUDGE = 0.003  # of a density, for a slope
_MOST_GROWTH = 0.04  # up to which each sample's values are linear in it
_MOST_SPREAD = 2.0  # of the weights' logarithms


def canonical_levels(readings: NDArray, mode_heat: float) -> tuple[NDArray, NDArray]:
    """From a `Gauge`'s readings at held atoms: each sample's μ, and a series whose mean is 0.

    Both hold exactly in the canonical ensemble. With a condensate, the second has most of the
    noise of the first, and so can take it out.
    """
    plain, density, weighted, overlap = readings.T
    return (plain + mode_heat) / density, weighted - overlap * plain / density


class WholeSamples(NamedTuple):
    """Series of the field's atoms, of μ with its slope in a growth, and of the census's profile."""

    census: Census
    atoms: NDArray
    levels: NDArray
    level_slopes: NDArray
    profiles: NDArray

    def _means(self, ensemble: Rescaled) -> tuple[Estimate, Estimate, list[Estimate]]:
        atoms, *profile = (ensemble.mean_of_power(1, x) for x in (self.atoms, *self.profiles.T))
        return atoms, ensemble.mean(self.levels, self.level_slopes), profile

    def gaps(self, ensemble: Rescaled) -> NDArray:
        _, mu, profile = self._means(ensemble)
        return self.census.gaps(mu.value, np.array([x.value for x in profile]))

    def total(self, ensemble: Rescaled) -> Estimate:
        """All atoms, with the errors of the field's, of μ and of the mean field."""
        atoms, mu, profile = self._means(ensemble)
        means = np.array([x.value for x in profile])
        lacking = lacking_from(self.census, mu, means)
        influence = lacking.influence
        for one, nudge in zip(profile, np.diag(_NUDGE * means), strict=True):
            rise = self.census.lacking(mu.value, means + nudge) - lacking.value
            influence = influence + one.influence * rise / (nudge.sum() or 1.0)
        return atoms + Estimate(lacking.value, influence)

    def holding(self, atoms: float, work: NDArray) -> tuple[Rescaled, bool]:
        """The ensemble in which there are so many in all, and whether it is within reach.

        If it is not, that at the edge of the samples' reach stands in.
        """
        from scipy.optimize import brentq  # slow to import

        def excess(growth: float) -> float:
            field, mu, profile = self._means(Rescaled.by(work, growth))
            means = np.array([x.value for x in profile])
            return field.value + self.census.lacking(mu.value, means) - atoms

        reach = min(_MOST_GROWTH, _MOST_SPREAD / (float(work.std()) or 1.0))
        if (too_many := excess(-reach) > 0) or excess(reach) < 0:
            return Rescaled.by(work, -reach if too_many else reach), False
        growth, step = brentq(excess, -reach, reach, xtol=1e-7), reach / 4
        slope = (excess(growth + step) - excess(growth - step)) / (2 * step)
        influence = -self.total(Rescaled.by(work, growth)).influence / slope
        return Rescaled(work, Estimate(growth, influence)), True
