"""Weighted least squares with lmfit, with one rule for errors and for the goodness of fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from tgpe.analysis.fits.result import Parameter

Values = dict[str, float]

_STEP = 0.03  # by how many errors a step for a derivative moves the residuals
_LEAST_SCATTER = 1e-6  # of the data's size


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
    steps: Values  # for derivatives: a small share of what the data allow each parameter
    on_bound: tuple[str, ...] = ()
    converged: bool = True

    def covariance_of(self, function: Callable[[Values], NDArray]) -> NDArray | None:
        if self.covariance is None:
            return None
        slopes = slopes_of(function, self.values, self.steps)
        return slopes.T @ self.covariance @ slopes

    def errors_of(self, function: Callable[[Values], NDArray | float]) -> NDArray:
        """To first order, for any function of the values. NaN where they are unknown."""
        centre = np.asarray(function(self.values), float)
        if self.covariance is None:
            return np.full(centre.shape, np.nan)
        slopes = slopes_of(function, self.values, self.steps)
        variance = np.einsum("i...,ij,j...->...", slopes, self.covariance, slopes)
        return np.sqrt(np.maximum(variance, 0))

    def derived(self, function: Callable[[Values], float]) -> Parameter:
        return Parameter.of(function(self.values), float(self.errors_of(function)))

    def parameter(self, name: str) -> Parameter:
        """It has no error on a bound, where the best fit is no minimum."""
        found = self.derived(lambda values: values[name])
        return Parameter(found.value, None) if name in self.on_bound else found

    def with_error_in(self, name: str, error: float, lower: Values, upper: Values) -> "Solution":
        """Carry the error of a held parameter through, given the fits one error to either side."""
        if self.covariance is None:
            return self
        free = [*self.free, name]
        moves = np.array([upper[one] - lower[one] for one in free]) / 2
        covariance = np.pad(self.covariance, (0, 1)) + np.outer(moves, moves)
        steps = self.steps | {name: _STEP * error}
        return replace(self, free=free, covariance=covariance, steps=steps)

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
        notes = [
            f"{name} ran into a bound at {self.values[name]:.6g}, so it has no error."
            for name in self.on_bound
        ]
        if not self.converged:
            return [*notes, "The fit did not converge, so its values have no errors."]
        if not self.weighted:
            notes.append("The data have no errors, so those of the fit come from their scatter.")
        elif self.p_value is not None and self.p_value < 0.01:
            factor = math.sqrt(self.chi_square / self.freedom)
            notes.append(
                f"The model does not fit (p < 0.01). Its errors are scaled up by {factor:.2g}."
            )
        return notes


def solve(
    residuals: Callable[[Values], NDArray],
    start: lmfit.Parameters,
    *,
    weighted: bool = True,
    size: float = 0.0,
) -> Solution:
    """The minimiser sees each parameter in units of its own effect, so no unit matters to it.

    `size` is that of the data, in the residuals' unit. It keeps derivatives clear of rounding.
    """
    origin = dict(start.valuesdict())
    aliases = {name: f"p{place}" for place, name in enumerate(start)}  # lmfit refuses some names
    scatter = 1.0 if weighted else math.sqrt(np.mean(residuals(origin) ** 2))
    scatter = max(scatter, _LEAST_SCATTER * size) or 1.0

    def scaled(values: Values) -> NDArray:
        return np.nan_to_num(residuals(values) / scatter, nan=1e50).clip(-1e50, 1e50)

    def values_at(moves: lmfit.Parameters) -> Values:
        return origin | {
            name: origin[name] + moves[aliases[name]].value * units[name] for name in steps
        }

    if not any(one.vary for one in start.values()):
        misses = residuals(origin)
        return Solution(origin, [], np.empty((0, 0)), misses @ misses, misses.size, weighted, {})
    with np.errstate(all="ignore"):
        steps = {name: _step(scaled, origin, one) for name, one in start.items() if one.vary}
        units, moves = {name: step / _STEP for name, step in steps.items()}, lmfit.Parameters()
        for name, unit in units.items():
            low, high = ((end - origin[name]) / unit for end in (start[name].min, start[name].max))
            moves.add(aliases[name], 0.0, min=low, max=high)
        result = lmfit.minimize(
            lambda trial: scaled(values_at(trial)),
            moves,
            method="least_squares",
            jac=lambda trial: slopes_of(scaled, values_at(trial), steps).T * list(units.values()),
            x_scale="jac",
            ftol=1e-10,
            max_nfev=500,
        )
        values = values_at(result.params)
        steps = {name: _step(scaled, values, start[name]) for name in steps}
    on_bound = tuple(name for name in steps if _room(values[name], start[name]) < steps[name])
    misses = residuals(values)
    chi_square, freedom = float(misses @ misses), misses.size - len(steps)
    covariance = _covariance(slopes_of(residuals, values, steps)) if result.success else None
    if covariance is not None and freedom > 0:
        covariance *= max(1.0 if weighted else 0.0, chi_square / freedom)
    elif not weighted:
        covariance = None
    found = values, list(steps), covariance, chi_square, freedom
    return Solution(*found, weighted, steps, on_bound, bool(result.success))


def solve_linear(
    columns: dict[str, NDArray], values: NDArray, errors: NDArray | Sequence[float]
) -> Solution:
    """values = Σ coefficient × column. Errors of NaN mean that there are none."""
    weighted = bool(np.all(np.asarray(errors) > 0))
    scale = np.asarray(errors) if weighted else np.ones(len(values))
    design = np.stack(list(columns.values()), axis=1) / scale[:, None]
    guess = best_coefficients(design, values / scale)
    start = lmfit.create_params(**dict(zip(columns, map(float, guess), strict=True)))
    return solve(
        lambda trial: design @ [trial[name] for name in columns] - values / scale,
        start,
        weighted=weighted,
    )


def best_coefficients(design: NDArray, values: NDArray) -> NDArray:
    """With columns of one length, or their units would decide which count as negligible."""
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(design / lengths, values, rcond=None)[0] / lengths


def _room(value: float, parameter: lmfit.Parameter) -> float:
    return min(value - parameter.min, parameter.max - value)


def _step(
    residuals: Callable[[Values], NDArray], values: Values, parameter: lmfit.Parameter
) -> float:
    """The change of a parameter that moves the residuals by `_STEP`, if its bounds allow that."""
    name, centre = parameter.name, residuals(values)
    smallest, largest = 1e-13 * abs(values[name]), 1e-3 * (parameter.max - parameter.min)
    step = min(1e-6 * abs(values[name]) or 1e-6, largest)
    for _ in range(12):
        change = np.linalg.norm(residuals(values | {name: values[name] + step}) - centre)
        better = step * np.clip(_STEP / max(float(change), 1e-300), 1e-6, 1e6)
        step, before = float(max(smallest, min(better, largest))), step
        if 0.5 < step / before < 2:
            break
    return step


def slopes_of(
    function: Callable[[Values], NDArray | float], values: Values, steps: Values
) -> NDArray:
    """Central differences: lmfit's one-sided ones are too coarse for an ill-conditioned fit."""
    slopes = []
    for name, step in steps.items():
        up, down = values[name] + step, values[name] - step
        rise = np.subtract(function(values | {name: up}), function(values | {name: down}))
        slopes.append(rise / (up - down))
    return np.array(slopes) if steps else np.empty((0, *np.shape(function(values))))


def _covariance(slopes: NDArray) -> NDArray | None:
    lengths = np.linalg.norm(slopes, axis=1)
    if not (np.isfinite(lengths).all() and lengths.all()) or len(slopes) > slopes.shape[1]:
        return None
    directions, sizes, _ = np.linalg.svd(slopes / lengths[:, None], full_matrices=False)
    if sizes[-1] < 1e-8 * sizes[0]:
        return None
    return (directions / sizes**2) @ directions.T / np.outer(lengths, lengths)
