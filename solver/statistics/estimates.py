"""Means of correlated samples, and functions of such means, with their errors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

_FEWEST_SAMPLES = 8
FEWEST_INDEPENDENT = 10


def _autocovariance(series: NDArray) -> NDArray:
    centred = series - series.mean()
    size = 1 << (2 * series.size - 1).bit_length()
    power = np.abs(np.fft.rfft(centred, size)) ** 2
    return np.fft.irfft(power, size)[: series.size] / series.size


def _summed(covariance: NDArray, window: int) -> float:
    """Σ over lags −window to window, corrected for the mean having come from the same data."""
    window = min(window, covariance.size // 4)
    total = covariance[0] + 2 * covariance[1 : window + 1].sum()
    return float(total / (1 - (2 * window + 1) / covariance.size))


def _own_window(covariance: NDArray) -> int:
    """Geyer's rule: sum for as long as the sums of adjacent lags stay positive."""
    pairs = covariance[: covariance.size // 2 * 2].reshape(-1, 2).sum(axis=1)
    spent = np.flatnonzero(pairs <= 0)
    return max(0, 2 * int(spent[0]) - 1) if spent.size else covariance.size


def correlation_time(series: ArrayLike) -> float:
    """The integrated autocorrelation time τ, in samples: ½ for independent ones.

    n samples are worth n/2τ independent ones.
    """
    values = np.asarray(series, dtype=float)
    if values.size < _FEWEST_SAMPLES or np.ptp(values) == 0:
        return 0.5
    covariance = _autocovariance(values)
    return max(0.5, _summed(covariance, _own_window(covariance)) / (2 * covariance[0]))


def error_of_mean(series: ArrayLike, slowest: float = 0.0) -> float | None:
    """The standard error of the mean, or None if there are too few samples to tell.

    `slowest` is the longest correlation time of anything in the same run. A fast quantity can
    carry a faint tail of it that hides in the noise and yet dominates the error, so the
    autocovariance is summed at least that far.
    """
    values = np.asarray(series, dtype=float)
    if values.size < _FEWEST_SAMPLES:
        return None
    if np.ptp(values) == 0:
        return 0.0
    covariance = _autocovariance(values)
    own = _own_window(covariance)
    variance = max(_summed(covariance, own), _summed(covariance, max(own, int(3 * slowest))))
    return math.sqrt((variance if variance > 0 else covariance[0]) / values.size)


def transient_length(series: ArrayLike) -> int:
    """How many leading samples belong to a transient, up to half of them.

    The cut that minimises the naive error of what is left (White's MSER), taken only if what it
    drops is far off the rest: cutting on noise alone would make errors look too small.
    """
    values = np.asarray(series, dtype=float)
    cuts = np.unique(np.linspace(0, values.size // 2, 26).astype(int))
    cut = int(min(cuts, key=lambda cut: values[cut:].var() / (values.size - cut)))
    if cut == 0:
        return 0
    rest = values[cut:]
    spread = rest.std() * math.sqrt(min(1, 2 * correlation_time(rest) / cut))
    return cut if abs(values[:cut].mean() - rest.mean()) > 4 * spread else 0


@dataclass(frozen=True)
class Estimate:
    """A function of sample means, with each sample's first-order influence on it.

    Arithmetic carries the influences along, so the error of a ratio or a variance allows for
    correlations in time and between quantities (Wolff's Γ method).
    """

    value: float
    influence: NDArray

    @classmethod
    def mean(cls, series: ArrayLike, weights: NDArray | None = None) -> "Estimate":
        values = np.asarray(series, dtype=float)
        weights = np.ones_like(values) if weights is None else weights / weights.mean()
        mean = float((weights * values).mean())
        return cls(mean, weights * (values - mean))

    def error(self, slowest: float = 0.0) -> float | None:
        return error_of_mean(self.influence, slowest)

    def _lift(self, other: "Estimate | float") -> "Estimate":
        return other if isinstance(other, Estimate) else Estimate(other, 0 * self.influence)

    def __add__(self, other: "Estimate | float") -> "Estimate":
        other = self._lift(other)
        return Estimate(self.value + other.value, self.influence + other.influence)

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        return self + other * -1.0

    def __mul__(self, other: "Estimate | float") -> "Estimate":
        other = self._lift(other)
        influence = self.influence * other.value + other.influence * self.value
        return Estimate(self.value * other.value, influence)

    def __truediv__(self, other: "Estimate | float") -> "Estimate":
        other = self._lift(other)
        ratio = self.value / other.value
        return Estimate(ratio, (self.influence - ratio * other.influence) / other.value)


def is_too_short(values: NDArray) -> bool:
    """For their mean to have an error, as they are while they still drift."""
    return bool(1 < values.size < 2 * correlation_time(values) * FEWEST_INDEPENDENT)
