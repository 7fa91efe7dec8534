"""The likelihood of escape times: a lag, then an exponential wait, with some runs cut short.

The lag is the time that a nucleated ring needs to grow across the box. It is normal with some
spread, or sharp if the data show none. The logarithm of the mean wait is linear in a design
matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr


def log_survival(times: NDArray, waits: NDArray, lag: float, spread: float) -> NDArray:
    """ln of the probability of no escape until `times`."""
    if not spread:
        return -np.maximum(times - lag, 0) / waits
    return np.logaddexp(log_ndtr((lag - times) / spread), _log_waiting(times, waits, lag, spread))


def _log_waiting(times: NDArray, waits: NDArray, lag: float, spread: float) -> NDArray:
    """ln of the probability that the lag is over but the wait is not."""
    if not spread:
        return -(times - lag) / waits
    ratio = spread / waits
    return ratio**2 / 2 - (times - lag) / waits + log_ndtr((times - lag) / spread - ratio)


@dataclass(frozen=True)
class Estimates:
    """`covariance` is that of the coefficients, or None if the maximum is not a proper one."""

    coefficients: NDArray
    covariance: NDArray | None
    lag: float
    lag_error: float | None
    spread: float
    spread_error: float | None
    deviance: float  # −2 ln L


@dataclass(frozen=True)
class Escapes:
    times: NDArray
    escaped: NDArray

    def deviance(self, log_waits: NDArray, lag: float, spread: float) -> float:
        done, stayed = self.escaped, ~self.escaped
        waits = np.exp(np.clip(log_waits, -200, 200))
        events = _log_waiting(self.times[done], waits[done], lag, spread) - log_waits[done]
        rest = log_survival(self.times[stayed], waits[stayed], lag, spread)
        return -2 * float(events.sum() + rest.sum())

    def fit(self, design: NDArray) -> Estimates:
        """With a spread lag if that is the likelier. `design` has a first column of ones."""
        typical = np.log(self.times.sum() / self.escaped.sum())
        sharp = self.fit_sharp(design, np.append(typical, np.zeros(design.shape[1] - 1)))
        spread = self.fit_spread(design, sharp)
        return (
            spread if spread.covariance is not None and spread.deviance < sharp.deviance else sharp
        )

    def fit_sharp(
        self, design: NDArray, start: NDArray, offset: NDArray | float = 0.0
    ) -> Estimates:
        """The likelihood rises with the lag right up to the first escape."""
        first = float(self.times[self.escaped].min())
        best, deviance, covariance = _minimize(
            lambda values: self.deviance(offset + design @ values, first, 0.0), start
        )
        # The first escape comes after the true lag by an exponential time, at the joint rate.
        rate = np.exp(-np.clip(offset + design @ best, -200, 200))[self.times >= first].sum()
        lag = max(0.0, first - 1 / rate)
        return Estimates(best, covariance, lag, 1 / rate, 0.0, None, deviance)

    def fit_spread(
        self, design: NDArray, start: Estimates, offset: NDArray | float = 0.0
    ) -> Estimates:
        first = float(self.times[self.escaped].min())
        unit = start.spread or 0.3 * min(first, np.exp(offset + design @ start.coefficients).min())
        lag = start.lag if start.spread else first + 1.5 * unit

        def deviance(values: NDArray) -> float:
            spread = unit * np.exp(np.clip(values[-1], -8, 8))
            return self.deviance(offset + design @ values[:-2], unit * values[-2], spread)

        best, least, covariance = _minimize(
            deviance, np.append(start.coefficients, [lag / unit, 0])
        )
        lag, spread = unit * best[-2], unit * np.exp(np.clip(best[-1], -8, 8))
        if covariance is None or covariance[-1, -1] > 1 or lag < 0:  # the spread is not resolved
            return Estimates(best[:-2], None, lag, None, spread, None, least)
        lag_error, spread_error = np.sqrt(np.diag(covariance)[-2:]) * [unit, spread]
        return Estimates(
            best[:-2], covariance[:-2, :-2], lag, lag_error, spread, spread_error, least
        )


def _minimize(
    deviance: Callable[[NDArray], float], start: NDArray
) -> tuple[NDArray, float, NDArray | None]:
    """The best values, their deviance and their covariance. Each should be of order one."""

    def values(parameters: lmfit.Parameters) -> NDArray:
        return np.array([parameter.value for parameter in parameters.values()])

    parameters = lmfit.create_params(**{f"x{j}": float(x) for j, x in enumerate(start)})
    with np.errstate(all="ignore"):
        result = lmfit.minimize(
            lambda trial: min(1e300, deviance(values(trial))),
            parameters,
            method="bfgs",
            calc_covar=False,
            options={"gtol": 1e-3},
        )
        best = values(result.params)
        return best, deviance(best), _covariance(deviance, best)


def _covariance(deviance: Callable[[NDArray], float], best: NDArray) -> NDArray | None:
    """Twice the inverse of the deviance's curvature."""
    steps = 1e-3 * np.eye(best.size)
    curvature = np.empty_like(steps)
    for i, j in zip(*np.triu_indices(best.size), strict=True):
        signs = ((1, 1), (1, -1), (-1, 1), (-1, -1))
        total = sum(a * b * deviance(best + a * steps[i] + b * steps[j]) for a, b in signs)
        curvature[i, j] = curvature[j, i] = total / 4e-6
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 1e-3:
        return None
    return 2 * np.linalg.inv(curvature)
