"""Which angular frequencies a series can show, and which stand out in it."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data

_BEYOND_NYQUIST = 10  # times that of the median gap: how far uneven times are searched
_MOST_HALF_PERIODS = 2**17  # in the span of uneven times, which bounds the transform's size
_IN_STEP = 0.9  # the mean cosine of the gaps' phases at which they count as whole periods
_TAPERS = (5.0, 20.0)  # e-folds over the series: a mode that dies early shows only in its start

# A frequency that fits worse than the best by less than this, in χ², is not ruled out. The odds
# against it are then below 400 to 1.
_RULED_OUT = 12.0


def highest_frequency(times: NDArray) -> float:
    """Nyquist's, of the grid that the times lie on. Times that lie on none show higher ones."""
    gaps = np.diff(np.unique(times))
    if not gaps.size:
        return math.inf
    even = math.pi / gaps.mean()
    gaps = gaps[gaps > 1e-3 * gaps.mean()]
    sample = np.quantile(gaps, np.linspace(0, 1, 201), method="nearest")
    tried = math.pi / np.median(gaps) * np.arange(1, 2 * _BEYOND_NYQUIST, 0.01)
    in_step = np.cos(np.outer(tried, sample)).mean(axis=1)
    is_alias = (in_step > _IN_STEP) & (np.diff(in_step, append=-1) <= 0)
    highest = tried[is_alias.argmax() if is_alias.any() else -1] / 2
    return float(min(highest, max(even, math.pi * _MOST_HALF_PERIODS / np.ptp(times))))


def require_close_records(data: Data, interval: float) -> None:
    """A cloud's modes take about as long as its atoms need to cross it."""
    if data.has("crossing_time") and interval > 2 * (crossing := data.rows["crossing_time"].min()):
        raise too_far_apart(crossing / 2)


def too_far_apart(interval: float) -> FitError:
    return FitError(
        "The records are too far apart for this cloud, so a mode would show a false frequency. "
        f"Run it with record_interval = {interval:.1g} or less."
    )


def periodogram(times: NDArray, series: NDArray, highest: float) -> tuple[NDArray, NDArray]:
    """The frequencies up to `highest`, and the power at each. White noise has its variance.

    Each value moves to the nearest point of a finer, even grid, so that an FFT serves any times.
    """
    step = math.pi / highest / 4
    binned = np.bincount(np.rint((times - times.min()) / step).astype(int), series - series.mean())
    size = 1 << (4 * len(binned)).bit_length()
    frequencies = 2 * math.pi * np.fft.rfftfreq(size, step)
    kept = frequencies <= highest
    return frequencies[kept], abs(np.fft.rfft(binned, size)[kept]) ** 2 / len(times)


def peaks(times: NDArray, series: NDArray, highest: float) -> NDArray:
    """Frequencies to start a fit from, the likeliest first."""
    share = (times - times.min()) / np.ptp(times)
    trend = np.polynomial.Polynomial.fit(share, series, min(3, len(set(share[:50])) - 1))(share)
    views = [series, series - trend]
    for taper in _TAPERS:
        weights = np.exp(-taper * share)
        views.append((series - np.average(series, weights=weights)) * weights)
    found = []
    for view in views:
        frequencies, power = periodogram(times, view, highest)
        rises = np.diff(power, prepend=np.inf, append=-np.inf) > 0
        tops = np.flatnonzero(rises[:-1] & ~rises[1:])
        strongest = frequencies[tops[np.argsort(-power[tops])[:6]]]
        found.append(np.resize(strongest if tops.size else highest / 2, 6))
    return np.transpose(found).ravel()


def are_rivals(costs: NDArray, least: float, freedom: int) -> NDArray[np.bool_]:
    """Which sums of squares are hardly worse than the `least`, if that is all noise."""
    return costs < least * math.exp(_RULED_OUT / max(1, freedom))
