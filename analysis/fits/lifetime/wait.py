"""The one mean wait of a setting, and the intervals that its likelihood gives."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2
from scipy.stats import t as student

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.waits.evidence import Evidence
from tgpe.analysis.fits.waits.likelihood import Estimates, Likelihood

_FARTHEST = 30.0  # in ln(wait): an interval that reaches this far has no end


class Wait:
    """Of evidence that has an escape, or a mean above 0."""

    def __init__(self, evidence: Evidence, held_lag: float | None) -> None:
        self.evidence, self.escapes = evidence, evidence.escapes
        self.count = int(self.escapes.escaped.sum())
        # A lone escape may be all lag or all wait.
        self.held_lag = 0.0 if held_lag is None and self.count < 2 else held_lag
        if self.held_lag is None and not exposure(evidence, self.escapes.first):
            raise FitError(
                f"All {self.count} escapes came at the time {self.escapes.first:g}, so they show "
                "no wait. Look for an escape more often, or see that the runs have noise."
            )
        self._likelihood = Likelihood(
            self.escapes, evidence.means, lambda x: np.full(evidence.runs.size, x[0])
        )
        self.best: Estimates = self._likelihood.fit(np.array([self._start()]), self.held_lag)
        self.log_wait = float(self.best.coefficients[0])

    def _start(self) -> float:
        if not self.count:
            logs = self.evidence.means.log_waits
            return float(logs[np.isfinite(logs)].mean())
        lag = min(self.held_lag or 0.0, 0.9 * self.escapes.first)
        return math.log(np.maximum(self.escapes.times - lag, 0).sum() / self.count)

    @property
    def error(self) -> float:
        """Of ln(wait). It is NaN if the likelihood has no proper maximum."""
        return math.nan if self.best.covariance is None else math.sqrt(self.best.covariance[0, 0])

    def excess(self, log_wait: float) -> float:
        """How much the deviance rises if that is the wait."""
        if self.best.spread:  # there are many escapes, and the spread must be free to follow
            return ((log_wait - self.log_wait) / self.error) ** 2
        there, best = (np.array([x]) for x in (log_wait, self.log_wait))
        deviance = self._likelihood.deviance
        return deviance(there, self.held_lag) - deviance(best, self.held_lag)

    def interval(self, level: float) -> tuple[float, float | None]:
        """The waits that the likelihood ratio allows. It is lopsided, as few escapes require."""
        rise, means = chi2.ppf(level, 1), self.evidence.means
        if not means.values.size:  # Bartlett's correction; a free lag uses up one escape
            rise *= 1 + 1 / (6 * (self.count - (self.held_lag is None)))
        elif not self.count:  # their errors are themselves estimates
            rise = student.ppf((1 + level) / 2, means.freedoms.sum()) ** 2

        def end(sign: int) -> float | None:
            def beyond(distance: float) -> float:
                return self.excess(self.log_wait + sign * distance) - rise

            if not beyond(_FARTHEST) > 0:
                return None
            return math.exp(self.log_wait + sign * brentq(beyond, 0, _FARTHEST, xtol=1e-7))

        return end(-1) or 0.0, end(1)


def exposure(evidence: Evidence, lag: float) -> float:
    """The time for which the direct runs have waited, in all."""
    return float(np.maximum(evidence.escapes.times - lag, 0).sum())


def shortest_wait(evidence: Evidence, lag: float, level: float) -> float:
    """If none escaped: any shorter wait would have shown an escape with a chance of `level`."""
    return exposure(evidence, lag) / -math.log(1 - level)
