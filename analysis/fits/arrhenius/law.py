"""The straight line of ln(mean wait) against 1/T, and the free waits that test it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.waits.evidence import Evidence
from tgpe.analysis.fits.waits.likelihood import Estimates, Likelihood
from tgpe.analysis.fits.waits.point import Point
from tgpe.analysis.fits.waits.shape import pearson_p_value
from tgpe.analysis.fits.waits.survival import DIRECT

_MOST_GROUPS = 12


class Law:
    """1/T is centred and scaled for the minimiser."""

    def __init__(self, evidence: Evidence, held_lag: float | None) -> None:
        self.evidence, self.escapes = evidence, evidence.escapes
        coldness = 1 / evidence.temperatures
        self._centre, self._scale = coldness.mean(), coldness.std()
        self._design = self.design(coldness)
        self._likelihood = Likelihood(self.escapes, evidence.means, self._design.__matmul__)
        self._held_lag = 0.0 if held_lag is None and not self.can_show_lag else held_lag
        best = self._likelihood.fit(self._start(), self._held_lag)
        # Two rows cannot show whether they are single runs or precise means.
        is_bare = self.escapes.times.size == coldness.size == 2
        self.best: Estimates = replace(best, covariance=None) if is_bare else best
        self.log_waits = self._design @ best.coefficients
        # Each temperature is a group, unless there are too many to count escapes in each.
        ranks = np.unique(self._own_temperatures, return_inverse=True)[1]
        count = ranks.max(initial=0) + 1
        self.group = ranks * min(_MOST_GROUPS, count) // count

    @property
    def _own_temperatures(self) -> NDArray:
        return self.evidence.temperatures[: self.escapes.times.size]

    @property
    def can_show_lag(self) -> bool:
        """A lone escape at the warmest temperature may be all lag or all wait."""
        temperatures = self._own_temperatures[self.escapes.escaped]
        return temperatures.size >= 20 or (temperatures == temperatures.max(initial=0)).sum() > 1

    def design(self, coldness: NDArray) -> NDArray:
        return np.stack([np.ones_like(coldness), (coldness - self._centre) / self._scale], axis=1)

    def _start(self) -> NDArray:
        logs = np.append(np.log(self.escapes.times) + np.euler_gamma, self.evidence.means.log_waits)
        seen = self.evidence.has_wait
        return np.linalg.lstsq(self._design[seen], logs[seen], rcond=None)[0]

    def combination(self, weights: NDArray) -> Parameter:
        covariance = self.best.covariance
        error = None if covariance is None else math.sqrt(weights @ covariance @ weights)
        # As for least squares, where errors were given or come from a scatter.
        if error and not self.escapes.times.size and self.goodness["degrees_of_freedom"]:
            misfit = self.goodness["chi_square"] / self.goodness["degrees_of_freedom"]
            error *= math.sqrt(max(1.0, misfit))
        return Parameter.of(weights @ self.best.coefficients, error)

    @property
    def slope(self) -> Parameter:
        return self.combination(np.array([0, 1 / self._scale]))

    def parameters(self) -> dict[str, Parameter]:
        intercept, shape = self.combination(self.design(np.zeros(1))[0]), self.shape[0]
        prefactor = math.exp(min(intercept.value, 700))
        found = {
            "slope": self.slope,
            "prefactor": Parameter.of(prefactor, intercept.error and prefactor * intercept.error),
            "log_prefactor": intercept,
        }
        return found | shape.lag_parameters() if self.escapes.times.size else found

    @cached_property
    def _free(self) -> tuple[Estimates, NDArray, float]:
        """The fit with a shift of ln(wait) for each group, which groups have one, and its gain in
        deviance. The others are likeliest with no wait or an endless one, and then add nothing."""
        escapes, best, own = self.escapes, self.best, self.log_waits[: self.group.size]
        waited = ~escapes.escaped | (escapes.earliest is None or escapes.earliest >= escapes.first)
        active = (np.bincount(self.group, escapes.escaped) > 0) & (
            np.bincount(self.group, waited) > 0
        )
        members = active[self.group]
        design = np.eye(active.size)[self.group[members]][:, active]
        no_means = self.evidence.means.where(np.empty(0, int))
        likelihood = Likelihood(
            escapes.where(members), no_means, lambda x: own[members] + design @ x
        )
        exposure = design.T @ (abs(escapes.times - best.lag) * np.exp(-own))[members]
        free = replace(best, coefficients=np.log(exposure / (escapes.escaped[members] @ design)))
        if best.spread:
            free = likelihood.fit_spread(free, self._held_lag)
        if active.any() and (not best.spread or free.covariance is None):
            lag = min(best.lag, 0.999 * escapes.first) if best.spread else best.lag
            free = replace(likelihood.fit_sharp(free.coefficients, lag), lag_error=best.lag_error)
        gain = escapes.deviance(own, best.lag, best.spread)
        return free, active, gain - likelihood.deviance(free.coefficients, free.lag, free.spread)

    @cached_property
    def goodness(self) -> dict[str, Any]:
        """The likelihood-ratio test of the law against a free wait for each of the `points`."""
        seen = self.evidence.means.values > 0
        averaged = self.log_waits[self.group.size :]
        ratio = max(0.0, self._free[2] + self.evidence.means.where(seen).deviance(averaged[seen]))
        freedom = int(self._free[1].size + seen.sum() - 2)
        p_value = float(chi2.sf(ratio, freedom)) if freedom else None
        return {"chi_square": ratio, "degrees_of_freedom": freedom, "p_value": p_value}

    @property
    def is_curved(self) -> bool:
        return self.goodness["p_value"] is not None and self.goodness["p_value"] < 0.01

    @cached_property
    def _free_log_waits(self) -> NDArray:
        free, active, _ = self._free
        shifts = np.zeros(active.size)
        shifts[active] = free.coefficients
        return self.log_waits[: self.group.size] + shifts[self.group]

    @property
    def shape(self) -> tuple[Estimates, NDArray]:
        """The lag and each run's ln(wait): the law's, unless it is wrong and would distort them."""
        if self.is_curved:
            return self._free[0], self._free_log_waits
        return self.best, self.log_waits[: self.group.size]

    @cached_property
    def points(self) -> list[Point]:
        (free, active, _), means, points = self._free, self.evidence.means, []
        errors = np.full(active.size, np.nan)
        if free.covariance is not None and active.any():
            errors[active] = np.sqrt(np.diag(free.covariance))
        for group, error in enumerate(errors):
            members = self.group == group
            temperature = float(f"{1 / (1 / self._own_temperatures[members]).mean():.10g}")
            counts = int(members.sum()), int(self.escapes.escaped[members].sum())
            log_wait = self._free_log_waits[members].mean() if active[group] else np.nan
            points.append(Point(temperature, DIRECT, *counts, log_wait, error))
        temperatures, runs = (column[self.group.size :] for column in self.evidence[:2])
        log_waits = np.where(means.values > 0, means.log_waits, np.nan)
        for j, method in enumerate(means.methods.tolist()):
            found = int(runs[j]), None, log_waits[j], means.errors[j]
            points.append(Point(float(temperatures[j]), method, *found))
        return sorted(points, key=lambda point: point[:2])

    def shape_p_value(self) -> float | None:
        return pearson_p_value(self.escapes, *self.shape)


class LocalSlope(NamedTuple):
    colder: float
    warmer: float
    slope: Parameter

    @property
    def temperature(self) -> float:
        return 2 / (1 / self.colder + 1 / self.warmer)


def local_slopes(points: list[Point]) -> list[LocalSlope]:
    """Between neighbouring temperatures, with the methods at each averaged."""
    seen = np.array([(p.temperature, p.log_wait, p.error**-2) for p in points], float)
    temperature, log_wait, weight = seen[np.isfinite(seen).all(axis=1)].T
    temperatures, which = np.unique(temperature, return_inverse=True)
    weights = np.bincount(which, weight)
    logs, steps = np.bincount(which, weight * log_wait) / weights, np.diff(1 / temperatures)
    errors = np.sqrt(1 / weights[1:] + 1 / weights[:-1]) / abs(steps)
    slopes = map(Parameter.of, np.diff(logs) / steps, errors)
    return list(map(LocalSlope, temperatures[:-1].tolist(), temperatures[1:].tolist(), slopes))
