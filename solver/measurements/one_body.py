"""n(k), g₁(r) and the correlation length, which all follow from |A_k|²."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.totals import occupations

Mean = Callable[[NDArray], Estimate]

_WINDOW = 2.0  # modes with k·length up to this give the correlation length


class Shells:
    """Of the kept modes, as wide as the smallest wavenumber. `k` is each one's root mean square."""

    def __init__(self, model: Model) -> None:
        self._k2, self._longest = model.modes.k2, max(model.lengths)
        self._shell = np.rint(np.sqrt(self._k2) / model.box.smallest_wavenumber).astype(np.intp)
        self.counts = np.bincount(self._shell)
        self.k = np.sqrt(np.bincount(self._shell, self._k2) / self.counts)

    def sums(self, amplitudes: NDArray) -> NDArray:
        """Σ|A_k|² and Σk²|A_k|² of each shell."""
        occupation = occupations(amplitudes)
        return np.stack([np.bincount(self._shell, x) for x in (occupation, occupation * self._k2)])

    def correlation_length(self, sums: NDArray, mean: Mean = Estimate.mean) -> Estimate | None:
        """ℓ of the form 1/n(k) = a + b·k², with ℓ² = b/a, from a series of `sums`.

        Each |A_k|² is about exponentially distributed, so a and b are those that make the mean of
        (a + b·k²)|A_k|² equal to 1, with the weights of greatest likelihood. None if n(k) has no
        peak at k = 0.
        """
        means, weights = sums.mean(axis=0, dtype=float), self._weights(self._longest**2, math.inf)
        for _ in range(12):
            (first, second), (third, fourth) = weights @ means.T
            ones, twos = weights @ self.counts
            with np.errstate(all="ignore"):
                square = (first * twos - third * ones) / (fourth * ones - second * twos)
            if not 0 < square < math.inf:
                return None
            weights = self._weights(square, _WINDOW / math.sqrt(square))
        (plain, by_k2), (ones, twos) = (sums @ weights.T).transpose(1, 2, 0), weights @ self.counts
        ratio = mean(plain[0] * twos - plain[1] * ones) / mean(by_k2[1] * ones - by_k2[0] * twos)
        if not ratio.value > 0:
            return None
        return Estimate(root := math.sqrt(ratio.value), ratio.influence / (2 * root))

    def _weights(self, square: float, highest: float) -> NDArray:
        weights = (self.k <= max(highest, self.k[1])) / (1 + square * self.k**2)
        return np.stack([weights, weights * self.k**2])


class Coherence:
    """Re⟨ψ*(x)ψ(x + r)⟩ over the box, in bins of |r| that are one spacing wide.

    `r` is each bin's mean, up to half of the longest side.
    """

    def __init__(self, model: Model) -> None:
        self._grid = Grid(model.shape, model.modes, model.complex_type)
        steps = (np.minimum(np.arange(n), n - np.arange(n)) ** 2 for n in model.shape)
        distances = np.sqrt(reduce(np.add.outer, steps).ravel())
        self._bin, self._kept = np.rint(distances).astype(np.intp), max(model.shape) // 2 + 1
        self._counts = np.bincount(self._bin)[: self._kept]
        self.r = model.box.spacing * self._binned(distances)

    def _binned(self, values: NDArray) -> NDArray:
        return np.bincount(self._bin, values)[: self._kept] / self._counts

    def of(self, amplitudes: NDArray) -> NDArray:
        return self._binned(self._grid.synthesize(occupations(amplitudes)).real.ravel())
