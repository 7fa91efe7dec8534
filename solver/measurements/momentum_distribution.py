"""n(k), and the correlation length that follows from it."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.averages import Mean, States, samples_of
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.totals import occupations
from tgpe.solver.vortices.cloud import is_homogeneous

_WINDOW = 2.0  # modes with k·length up to this give the correlation length


def momentum_distribution(states: States) -> tuple[NDArray, NDArray]:
    """k, and n(k): the mean |A_k|² of one mode, in shells as wide as the smallest wavenumber.

    Times the box's volume, that is the atoms in the mode.
    """
    first, samples = samples_of(states)
    shells = Shells(first.model)
    return shells.k, np.mean([shells.sums(x)[0] for x in samples], axis=0) / shells.counts


def correlation_length(states: States) -> float:
    """ℓ of n(k) ∝ 1/(1 + k²ℓ²) at kℓ ≤ 2, so that g₁ decays as exp(−r/ℓ).

    Beyond a sixth of the box it only tells that the field is coherent across it. Beyond a sixth of
    a cloud it would tell the cloud's size, and is refused.
    """
    first, samples = samples_of(states)
    shells = Shells(first.model)
    sums = np.array([shells.sums(amplitudes) for amplitudes in samples])
    if not sums[:, 1].any():
        return np.inf
    length = shells.correlation_length(sums)
    if not is_homogeneous(first) and (length is None or 6 * length.value > _width(first)):
        raise ParameterError(
            "This cloud's n(k) shows its shape or its motion, and no correlation length well below "
            "its size. Take g1 instead."
        )
    if length is None:
        raise ParameterError(
            "n(k) has no peak at k = 0, so it gives no correlation length. If the fluid is at "
            "rest, average over more states."
        )
    return length.value


def _width(state: State) -> float:
    """The length that the cloud fills along its narrowest axis."""
    density = occupations(state.to_field()).astype(float)
    lines = (np.moveaxis(density, axis, 0).reshape(n, -1) for axis, n in enumerate(density.shape))
    filled = min(line.sum() ** 2 / (line.sum(axis=1) ** 2).sum() for line in lines)
    return float(filled * state.model.box.spacing)


class Shells:
    """Of the kept modes, as wide as the smallest wavenumber. `k` is each one's root mean square."""

    def __init__(self, model: Equation) -> None:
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
