"""The likelihood of escape times: a lag, then an exponential wait, with some runs cut short.

The lag is the time that a run needs to warm up, and to go from the saddle to where it counts as
escaped. It is sharp, or normal with some spread.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, softmax

DIRECT, SPLITTING, RATE, MEAN_TIME = "direct", "splitting", "rate", "mean time"
# The chance of no lag at all, before the data are seen. A flat prior alone takes a lag from every
# table, and so steepens the slope of a small one that has none.
_CHANCE_OF_NO_LAG = 0.8
# The trial lags, as shares of the first escape time that they fall short of it.
_EDGES = np.append(0, np.geomspace(1e-7, 1, 240))
_SHORTFALLS = np.append((_EDGES[1:] + _EDGES[:-1]) / 2, 1)
_LOG_PRIOR = np.log(np.append((1 - _CHANCE_OF_NO_LAG) * np.diff(_EDGES), _CHANCE_OF_NO_LAG))


def log_survival(times: NDArray, waits: NDArray, lag: float | NDArray, spread: float) -> NDArray:
    """ln of the probability of no escape until `times`."""
    if not spread:
        return -np.maximum(times - lag, 0) / waits
    return np.logaddexp(log_ndtr((lag - times) / spread), _log_waiting(times, waits, lag, spread))


def _log_waiting(times: NDArray, waits: NDArray, lag: float | NDArray, spread: float) -> NDArray:
    """ln of the probability that the lag is over but the wait is not."""
    if not spread:
        return -(times - lag) / waits
    ratio = spread / waits
    return ratio**2 / 2 - (times - lag) / waits + log_ndtr((times - lag) / spread - ratio)


@dataclass(frozen=True)
class Escapes:
    """If times were read off at intervals, each escape came between its `earliest` and its time."""

    times: NDArray
    escaped: NDArray
    earliest: NDArray | None = None

    def where(self, chosen: NDArray) -> "Escapes":
        earliest = None if self.earliest is None else self.earliest[chosen]
        return Escapes(self.times[chosen], self.escaped[chosen], earliest)

    @cached_property
    def first(self) -> float:
        return float(self.times[self.escaped].min(initial=np.inf))

    def kaplan_meier(self, start: float) -> tuple[NDArray, NDArray]:
        """The corners of the steps in which the share that has not escaped falls, from `start`."""
        order = np.lexsort((~self.escaped, self.times))
        left = np.cumprod(1 - self.escaped[order] / np.arange(order.size, 0, -1))
        times = np.append(start, self.times[order])
        return np.repeat(times, 2)[1:], np.repeat(np.append(1, left), 2)[:-1]

    def _logs(self, log_waits: NDArray, lag: float | NDArray, spread: float) -> NDArray:
        """The log-likelihood of each run."""
        log_waits = np.clip(log_waits, -200, 200)
        waits = np.exp(log_waits)
        stayed = log_survival(self.times, waits, lag, spread)
        if self.earliest is None:
            went = _log_waiting(self.times, waits, lag, spread) - log_waits
        else:
            before = log_survival(self.earliest, waits, lag, spread)
            went = before + np.log(np.maximum(-np.expm1(stayed - before), 1e-300))
        return np.where(self.escaped, went, stayed)

    def deviance(self, log_waits: NDArray, lag: float, spread: float) -> float:
        return -2 * float(self._logs(log_waits, lag, spread).sum())

    @cached_property
    def _parts(self) -> "tuple[NDArray, Escapes, Escapes]":
        early = (self.times if self.earliest is None else self.earliest) < self.first
        return early, self.where(early), self.where(~early)

    def _by_lag(self, log_waits: NDArray) -> NDArray:
        """ln(prior × likelihood) at each trial lag. For later runs it is linear in the lag."""
        (is_early, early, late), shortfalls = self._parts, self.first * _SHORTFALLS
        rate = np.exp(-np.clip(log_waits[~is_early], -200, 200)).sum()
        logs = -late.deviance(log_waits[~is_early], self.first, 0.0) / 2 - rate * shortfalls
        lags = self.first - shortfalls[:, None]
        return _LOG_PRIOR + logs + Escapes._logs(early, log_waits[is_early], lags, 0.0).sum(axis=1)

    def deviance_over_lags(self, log_waits: NDArray) -> float:
        """With a sharp lag integrated out. The likeliest lag, the first escape, is always late."""
        return -2 * float(logsumexp(self._by_lag(log_waits)))

    def sharp_lag(self, log_waits: NDArray) -> tuple[float, float]:
        """Its mean and standard deviation, given the waits."""
        chances, lags = softmax(self._by_lag(log_waits)), self.first * (1 - _SHORTFALLS)
        mean = float(chances @ lags)
        return mean, float(np.sqrt(chances @ (lags - mean) ** 2))


class Means(NamedTuple):
    """Mean waits or mean rates, each with a relative error. Their scatter is taken to be gamma
    distributed, so that a fit is unbiased in what was averaged, and a rate of 0 counts.

    They weigh by their `typical_errors`, which unlike their own do not go up and down with luck.
    """

    values: NDArray
    errors: NDArray
    typical_errors: NDArray
    freedoms: NDArray  # the degrees of freedom of each error
    methods: NDArray  # SPLITTING, RATE or MEAN_TIME

    @property
    def are_rates(self) -> NDArray[np.bool_]:
        return self.methods != MEAN_TIME

    def where(self, chosen: NDArray) -> "Means":
        return Means(*(column[chosen] for column in self))

    @property
    def log_waits(self) -> NDArray:
        with np.errstate(divide="ignore"):
            return np.where(self.are_rates, -1, 1) * np.log(self.values)

    def deviance(self, log_waits: NDArray) -> float:
        """0 where the law meets a mean that is above 0."""
        expected = np.where(self.are_rates, -1, 1) * log_waits
        seen = self.values > 0
        excess = np.clip(np.log(np.where(seen, self.values, 1)) - expected, -700, 200)
        return 2 * float((seen * np.expm1(excess) - excess) @ self.typical_errors**-2.0)
