"""Averages at slightly more or fewer atoms than a canonical chain held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.statistics.held_ensemble import normalised_weights


@dataclass(frozen=True)
class Rescaled:
    """Each sample is scaled to 1 + `growth` times its atoms, and weighted for the energy it gains.

    `work` is each sample's slope of E/k_B·T in the growth. A growth that was found from the same
    samples passes its error on to every mean.
    """

    work: NDArray
    growth: Estimate

    @classmethod
    def by(cls, work: NDArray, growth: float = 0.0) -> "Rescaled":
        """With a growth that has no error."""
        return cls(work, Estimate(growth, np.zeros(len(work))))

    @cached_property
    def weights(self) -> NDArray:
        return normalised_weights(-self.growth.value * self.work)

    @property
    def overlap(self) -> float:
        """The share of the samples that still counts."""
        return float(1 / (self.weights**2).sum() / self.weights.size)

    def mean(self, series: NDArray, slopes: ArrayLike = 0.0) -> Estimate:
        """`slopes` are those of the samples' own values in the growth."""
        values = series + self.growth.value * np.asarray(slopes)
        plain = Estimate.mean(values, self.weights)
        response = float(self.weights @ (slopes - (values - plain.value) * self.work))
        return Estimate(plain.value, plain.influence + response * self.growth.influence)

    def mean_of_power(self, power: int, series: NDArray) -> Estimate:
        """Of what goes as that power of the density when a field is scaled."""
        return self.mean(series, power * series)

    def thinned(self, places: NDArray) -> "Rescaled":
        """For a record of only these samples."""
        return Rescaled(self.work[places], thinned(self.growth, places))


def thinned(mean: Estimate, places: NDArray) -> Estimate:
    """With its influences on only these samples, each of which stands for those up to the next."""
    counts = np.diff(places, append=len(mean.influence)).clip(1)
    sums = np.add.reduceat(mean.influence, places)
    return Estimate(mean.value, sums / counts.mean())
