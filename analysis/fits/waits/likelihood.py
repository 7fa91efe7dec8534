"""The best coefficients of a law for ln(mean wait), and the lag that goes with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.waits.survival import Escapes, Means

FEWEST_FOR_A_SPREAD = 30  # escapes


@dataclass(frozen=True)
class Estimates:
    """`covariance` is that of the coefficients, or None if the maximum is not a proper one."""

    coefficients: NDArray
    covariance: NDArray | None
    lag: float
    lag_error: float | None
    spread: float = 0.0
    spread_error: float | None = None

    def lag_parameters(self) -> dict[str, Parameter]:
        found = {"lag": Parameter.of(self.lag, self.lag_error)}
        if self.spread:
            found["lag_spread"] = Parameter.of(self.spread, self.spread_error)
        return found


@dataclass(frozen=True)
class Likelihood:
    """`log_waits` maps coefficients of order one to the runs' and then the means' ln(wait)."""

    escapes: Escapes
    means: Means
    log_waits: Callable[[NDArray], NDArray]

    def deviance(self, coefficients: NDArray, lag: float | None, spread: float = 0.0) -> float:
        """−2 ln L. A lag of None is integrated out."""
        single, averaged = np.split(self.log_waits(coefficients), [self.escapes.times.size])
        if lag is None:
            return self.escapes.deviance_over_lags(single) + self.means.deviance(averaged)
        return self.escapes.deviance(single, lag, spread) + self.means.deviance(averaged)

    def fit(self, start: NDArray, held_lag: float | None) -> Estimates:
        """With a spread in the lag if that is the likelier."""
        first = self.escapes.first
        can_be_sharp = held_lag is None or held_lag < first
        sharp = self.fit_sharp(start, held_lag if can_be_sharp else None)
        if held_lag != 0 and self.escapes.escaped.sum() >= FEWEST_FOR_A_SPREAD:
            spread = self.fit_spread(sharp, held_lag)
            # An escape that is only known to lie in an interval leaves the lag room before it.
            is_timed = self.escapes.earliest is None and held_lag is None
            rival = self.deviance(sharp.coefficients, first if is_timed else sharp.lag)
            own = self.deviance(spread.coefficients, spread.lag, spread.spread)
            if spread.covariance is not None and (own < rival or not can_be_sharp):
                return spread
        if not can_be_sharp:
            raise FitError(
                f"lag = {held_lag:g} is not before the first escape, at {first:g}. "
                'Hold a shorter one, or set it to "auto".'
            )
        return sharp

    def fit_sharp(self, start: NDArray, held_lag: float | None) -> Estimates:
        best, covariance = _minimize(lambda values: self.deviance(values, held_lag), start)
        if held_lag is not None:
            return Estimates(best, covariance, held_lag, None)
        waits = self.log_waits(best)[: self.escapes.times.size]
        return Estimates(best, covariance, *self.escapes.sharp_lag(waits))

    def fit_spread(self, start: Estimates, held_lag: float | None) -> Estimates:
        first, count = self.escapes.first, start.coefficients.size
        shortest = np.exp(self.log_waits(start.coefficients)[: self.escapes.times.size].min())
        unit = start.spread or 0.3 * min(first, shortest)
        late = start.lag if start.spread else first + 1.5 * unit

        def shape(values: NDArray) -> tuple[float, float]:
            lag = unit * values[count + 1] if held_lag is None else held_lag
            return lag, unit * math.exp(np.clip(values[count], -8, 8))

        guess = np.append(start.coefficients, [0, late / unit][: 1 + (held_lag is None)])
        best, covariance = _minimize(lambda x: self.deviance(x[:count], *shape(x)), guess)
        lag, spread = shape(best)
        if covariance is None or covariance[count, count] > 1 or lag < 0:  # it is not resolved
            return Estimates(best[:count], None, lag, None, spread)
        errors = np.sqrt(np.diag(covariance))
        lag_error = unit * errors[count + 1] if held_lag is None else None
        found = best[:count], covariance[:count, :count], lag, lag_error
        return Estimates(*found, spread, spread * errors[count])


def _minimize(
    deviance: Callable[[NDArray], float], start: NDArray
) -> tuple[NDArray, NDArray | None]:
    """The best values and their covariance, which is None unless they are a proper minimum."""

    def values(parameters: lmfit.Parameters) -> NDArray:
        return np.array([parameter.value for parameter in parameters.values()])

    parameters = lmfit.create_params(**{f"x{j}": float(x) for j, x in enumerate(start)})
    with np.errstate(all="ignore"):
        level = deviance(start)  # a constant that depends on the units
        result = lmfit.minimize(
            lambda trial: min(1e300, deviance(values(trial)) - level),
            parameters,
            method="bfgs",
            calc_covar=False,
            options={"gtol": 1e-3},
        )
        best = values(result.params)
        slope, curvature = _derivatives(deviance, best)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] < 1e-2:
        return best, None
    # BFGS reports failure whenever rounding stops it, so judge by how far the minimum still is.
    step = np.linalg.solve(curvature, slope)
    return (best - step, 2 * np.linalg.inv(curvature)) if slope @ step < 0.01 else (best, None)


def _derivatives(deviance: Callable[[NDArray], float], best: NDArray) -> tuple[NDArray, NDArray]:
    steps = 1e-3 * np.eye(best.size)
    slope = np.array([deviance(best + x / 100) - deviance(best - x / 100) for x in steps]) / 2e-5
    curvature = np.empty_like(steps)
    for i, j in zip(*np.triu_indices(best.size), strict=True):
        signs = ((1, 1), (1, -1), (-1, 1), (-1, -1))
        total = sum(a * b * deviance(best + a * steps[i] + b * steps[j]) for a, b in signs)
        curvature[i, j] = curvature[j, i] = total / 4e-6
    return slope, curvature
