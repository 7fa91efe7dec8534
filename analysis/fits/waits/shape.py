"""Tests that the times are a lag plus an exponential wait.

In the fitted cumulative hazard, every run that is still waiting escapes at unit rate. So the
escapes are spread evenly over the exposure, which is that hazard summed over all runs.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2, cramervonmises

from tgpe.analysis.fits.waits.likelihood import Estimates
from tgpe.analysis.fits.waits.survival import Escapes, log_survival

FEWEST_FOR_A_SHAPE = 7  # escapes, of which the first and the last may only set the scale


def _exposures(escapes: Escapes, shape: Estimates, log_waits: NDArray) -> tuple[NDArray, float]:
    """The exposure up to each escape, in their order, and the whole of it."""
    waits = np.exp(log_waits)
    hazards = -log_survival(escapes.times, waits, shape.lag, shape.spread)
    if escapes.earliest is not None:  # put each escape where the law would, in its interval
        before = -log_survival(escapes.earliest, waits, shape.lag, shape.spread)
        shares = np.random.default_rng(0).random(hazards.size)
        hazards = before - np.log1p(shares * np.expm1(before - hazards))
    order = np.argsort(hazards)
    exposure = np.cumsum(np.diff(hazards[order], prepend=0) * np.arange(order.size, 0, -1))
    return exposure[escapes.escaped[order]], float(exposure[-1])


def pearson_p_value(escapes: Escapes, shape: Estimates, log_waits: NDArray) -> float | None:
    """In bins of equal exposure, for many escapes whose waits may differ."""
    bins = min(10, int(escapes.escaped.sum()) // 10)
    if bins < 4:
        return None
    exposures, whole = _exposures(escapes, shape, log_waits)
    edges, expected = np.linspace(0, whole, bins + 1)[1:-1], whole / bins
    observed = np.bincount(np.searchsorted(edges, exposures), minlength=bins)
    return float(chi2.sf(((observed - expected) ** 2).sum() / expected, bins - 2))


def spacing_test(escapes: Escapes, shape: Estimates, log_wait: float) -> tuple[float, bool] | None:
    """Cramér and von Mises's p-value for one setting, and whether the rate grows with time.

    As shares of the whole exposure the escapes are uniform, whatever the wait. Counted from the
    first escape they are so whatever a sharp lag is, and so the test is right for few runs too.
    """
    if escapes.escaped.sum() < FEWEST_FOR_A_SHAPE:
        return None
    exposures, whole = _exposures(escapes, shape, np.array([log_wait]))
    if shape.lag_error is not None and not shape.spread:
        exposures, whole = exposures[1:] - exposures[0], whole - exposures[0]
    if whole <= 0:  # all escaped at once
        return 0.0, True
    shares = (exposures[:-1] if exposures[-1] == whole else exposures) / whole
    p_value = np.clip(cramervonmises(shares, "uniform").pvalue, 0, 1)
    return float(p_value), bool(shares.mean() > 0.5)
