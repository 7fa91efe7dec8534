"""Weighted least squares with lmfit, with one rule for errors and for the goodness of fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from tgpe.analysis.fits.result import Parameter

Values = dict[str, float]


@dataclass(frozen=True)
class Solution:
    """`covariance`, over `free`, is None if the data leave some combination undetermined.

    It is scaled up by χ² per degree of freedom when that exceeds 1, and never down: unless the
    data came without errors, in which case their scatter is all there is to go by.
    """

    values: Values
    free: list[str]
    covariance: NDArray | None
    chi_square: float
    freedom: int
    weighted: bool

    def covariance_of(self, function: Callable[[Values], NDArray]) -> NDArray | None:
        if self.covariance is None:
            return None
        slopes = _slopes(function, self.values, self.free)
        return slopes.T @ self.covariance @ slopes

    def errors_of(self, function: Callable[[Values], NDArray | float]) -> NDArray:
        """To first order, for any function of the values. NaN where they are unknown."""
        centre = np.asarray(function(self.values), float)
        if self.covariance is None:
            return np.full(centre.shape, np.nan)
        slopes = _slopes(function, self.values, self.free)
        variance = np.einsum("i...,ij,j...->...", slopes, self.covariance, slopes)
        return np.sqrt(np.maximum(variance, 0))

    def derived(self, function: Callable[[Values], float]) -> Parameter:
        return Parameter.of(function(self.values), float(self.errors_of(function)))

    def parameter(self, name: str) -> Parameter:
        return self.derived(lambda values: values[name])

    @property
    def p_value(self) -> float | None:
        testable = self.weighted and self.freedom > 0
        return float(chi2.sf(self.chi_square, self.freedom)) if testable else None

    def goodness(self) -> dict[str, float | None]:
        return {
            "chi_square": self.chi_square if self.weighted else None,
            "degrees_of_freedom": self.freedom,
            "p_value": self.p_value,
        }

    def notes(self) -> list[str]:
        if not self.weighted:
            return ["The data have no errors, so those of the fit come from their scatter."]
        if self.p_value is not None and self.p_value < 0.01:
            factor = math.sqrt(self.chi_square / self.freedom)
            return [f"The model does not fit (p < 0.01). Its errors are scaled up by {factor:.2g}."]
        return []


def solve(
    residuals: Callable[[Values], NDArray], start: lmfit.Parameters, *, weighted: bool = True
) -> Solution:
    with np.errstate(all="ignore"):
        result = lmfit.minimize(
            lambda trial: np.nan_to_num(residuals(trial.valuesdict()), nan=1e50).clip(-1e50, 1e50),
            start,
            method="least_squares",
            x_scale="jac",
            max_nfev=2000,
        )
    values, free = dict(result.params.valuesdict()), list(result.var_names)
    misses = residuals(values)
    chi_square, freedom = float(misses @ misses), misses.size - len(free)
    covariance = _covariance(_slopes(residuals, values, free))
    if covariance is not None and freedom > 0:
        covariance *= max(1.0 if weighted else 0.0, chi_square / freedom)
    elif not weighted:
        covariance = None
    return Solution(values, free, covariance, chi_square, freedom, weighted)


def solve_linear(
    columns: dict[str, NDArray], values: NDArray, errors: NDArray | Sequence[float]
) -> Solution:
    """values = Σ coefficient × column. Errors of NaN mean that there are none."""
    weighted = bool(np.all(np.asarray(errors) > 0))
    scale = np.asarray(errors) if weighted else np.ones(len(values))
    design = np.stack(list(columns.values()), axis=1) / scale[:, None]
    guess = np.linalg.lstsq(design, values / scale, rcond=None)[0]
    start = lmfit.create_params(**dict(zip(columns, map(float, guess), strict=True)))
    return solve(
        lambda trial: design @ [trial[name] for name in columns] - values / scale,
        start,
        weighted=weighted,
    )


def _slopes(
    function: Callable[[Values], NDArray | float], values: Values, free: list[str]
) -> NDArray:
    """Central differences: lmfit's one-sided ones are too coarse for an ill-conditioned fit."""
    slopes = []
    for name in free:
        step = 1e-6 * max(abs(values[name]), 1e-2)
        up, down = (function(values | {name: values[name] + sign * step}) for sign in (1, -1))
        slopes.append(np.subtract(up, down) / (2 * step))
    return np.array(slopes)


def _covariance(slopes: NDArray) -> NDArray | None:
    lengths = np.linalg.norm(slopes, axis=1)
    if not (np.isfinite(lengths).all() and lengths.all()) or len(slopes) > slopes.shape[1]:
        return None
    directions, sizes, _ = np.linalg.svd(slopes / lengths[:, None], full_matrices=False)
    if sizes[-1] < 1e-8 * sizes[0]:
        return None
    return (directions / sizes**2) @ directions.T / np.outer(lengths, lengths)
