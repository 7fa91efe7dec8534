"""The lines in S(k, ω) at one k, by Whittle's likelihood.

Each value of a periodogram is its expectation times a gamma variate. That expectation is the
transform of the model's correlation in time, cut by the same window as the data. So a line
narrower than the run can resolve gets no false width.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from tgpe.solver.measurements.structure_factor import window

FEWEST_PERIODS = 3  # a slower line lies under the window's own peak at ω = 0

_FLOOR = 1e-5  # of the peak: far wings, and a cold gas's harmonics, have no say
_SHARED_NOISE = 35 / 18  # the window correlates neighbouring values, which raises variances so
_REACH = 2.5  # times the frequency below which nine tenths of the weight lie
_WIDTHS = (2e-1, 2e-2, 2e-3, 2e-4, 2e-5)  # to start from, as shares of the frequency
_EVIDENCE = 20.0  # twice the log of the likelihood ratio that a second line must bring


class Line(NamedTuple):
    """A damped oscillator: S ∝ 1/((ω² − frequency²)² + width²ω²). `weight` is its share of S(k)."""

    frequency: float
    frequency_error: float
    width: float
    width_error: float
    weight: float


class Spectrum(NamedTuple):
    """Over the frequencies that were fitted, which count the steps of the transform."""

    lines: list[Line]
    frequencies: NDArray
    measured: NDArray
    fitted: NDArray
    scatter: float  # the relative variance of the measured values about the fit


class _Model:
    """Its parameters: the logs of a flat floor, of a central peak's weight and rate, and of each
    line's weight and frequency; then each line's width."""

    def __init__(self, power: NDArray) -> None:
        from scipy.signal import fftconvolve  # slow to import, and no other fit needs it

        count, weights = len(power), window(len(power))
        self._lags = 2 * np.pi * np.arange(count) / count
        self._taper = fftconvolve(weights, weights[::-1])[count - 1 :] * np.r_[1, [2] * (count - 1)]
        half = (count - 1) // 2
        unshifted = np.fft.ifftshift(power)
        folded = (unshifted[1 : half + 1] + unshifted[: -half - 1 : -1]) / 2
        share = np.cumsum(folded) / folded.sum()
        self.reach = min(half, max(12, int(_REACH * (1 + np.searchsorted(share, 0.9)))))
        self.scale, self.share = float(folded.max()), share
        self.total = float(power.sum()) / self.scale
        self.measured = folded[1 : self.reach] / self.scale  # the mean's removal empties the first
        self.frequencies = np.arange(2, self.reach + 1)

    def expected(self, values: NDArray) -> NDArray:
        lags, (floor, central, rate) = self._lags, np.exp(values[:3])
        correlation = central * np.exp(-rate * lags)
        for weight, frequency, width in self.lines(values):
            turn = np.sqrt(complex(frequency**2 - width**2 / 4)) + 1e-9
            fast, slow = (np.exp((sign * 1j * turn - width / 2) * lags) for sign in (1, -1))
            correlation += weight * ((fast + slow) / 2 + width * (fast - slow) / (4j * turn)).real
        return np.fft.rfft(correlation * self._taper).real[self.frequencies] / len(lags) + floor

    @staticmethod
    def lines(values: NDArray) -> list[tuple[float, float, float]]:
        return [(math.exp(a), math.exp(b), c) for a, b, c in values[3:].reshape(-1, 3)]

    def deviances(self, values: NDArray) -> NDArray:
        ratio = (self.measured + _FLOOR) / (np.maximum(self.expected(values), 0) + _FLOOR)
        return np.sign(ratio - 1) * np.sqrt(2 * np.maximum(ratio - 1 - np.log(ratio), 0))

    def shares(self, values: NDArray) -> NDArray:
        """Of S(k), for each line: each measured value is shared out as the model has it."""
        whole = np.maximum(self.expected(values), 1e-300)
        parts = [self.expected(np.r_[-np.inf, -np.inf, 0, x]) for x in values[3:].reshape(-1, 3)]
        return 2 * (np.array(parts) / whole).clip(0, 1) @ self.measured / self.total

    def best(self, starts: list[list[float]]) -> tuple[float, NDArray]:
        """From each list of frequencies, as broad lines and with the widths that suit best."""
        total, top, found = math.log(2 * self.measured.sum()), math.log(self.reach), []
        low = [-30, -30, -3, *[-30, 0, 0] * len(starts[0])]
        high = [0, total + 5, top, *[total + 5, top, 3 * self.reach] * len(starts[0])]
        for lines in np.unique(np.clip(starts, 1.1, 0.9 * self.reach), axis=0):
            tried: list[NDArray] = []
            for widths in itertools.product(_WIDTHS, repeat=len(lines)):
                shapes = np.c_[np.full(len(lines), total - 1), np.log(lines), widths * lines]
                central = total - (8 if tried else 4)
                tried.append(np.r_[math.log(_FLOOR), central, math.log(0.5), shapes.ravel()])
            costs = [np.square(self.deviances(one)).sum() for one in tried]
            for place in {0, int(np.argmin(costs))}:
                result = least_squares(
                    self.deviances, tried[place], bounds=(low, high), ftol=1e-6, max_nfev=80
                )
                found.append((2 * result.cost, result.x))
        return min(found, key=lambda one: one[0])

    def errors(self, values: NDArray, scatter: float) -> NDArray:
        """From Fisher's information."""
        steps = 1e-4 * np.eye(len(values))
        logs = [np.log(np.maximum(self.expected(values + x), 0) + _FLOOR) for x in (*steps, 0)]
        slopes = (np.array(logs[:-1]) - logs[-1]) / 1e-4
        # A weak prior, for parts of the model that the data do not need.
        information = slopes @ slopes.T / (scatter * _SHARED_NOISE)
        information += np.diag([0.1, 0.1, 0.1, *[1e-6, 1e-6, 1e-12] * (len(values) // 3 - 1)])
        return np.sqrt(np.diag(np.linalg.inv(information)))


def spectrum_of(power: NDArray, most_lines: int) -> Spectrum:
    """`power` runs over the negative and positive frequencies of the transform, in order."""
    model = _Model(power)
    peak = float(model.frequencies[(model.measured * model.frequencies).argmax()])
    low, middle, high, top = 1.0 + np.searchsorted(model.share, [0.25, 0.5, 0.8, 0.95])
    deviance, values = model.best([[peak], [middle], [high]])

    def scatter_of(values: NDArray) -> float:
        ratio = (model.measured + _FLOOR) / (model.expected(values) + _FLOOR)
        return float(((ratio - 1) ** 2).sum() / max(1, len(ratio) - len(values) * _SHARED_NOISE))

    if most_lines > 1 and model.reach > 24:
        first = model.lines(values)[0][1]
        pairs = [[low, high], [middle, top], [first, 1.6 * first], [first / 2.5, first]]
        two, other = model.best(pairs)
        is_evident = deviance - two > _EVIDENCE * scatter_of(other) * _SHARED_NOISE
        lines = model.lines(other)
        weights, slowest = model.shares(other), min(line[1] for line in lines)
        _, frequency, width = max(lines, key=lambda line: line[1])  # a wing is no faster sound
        are_waves = width < frequency and slowest > FEWEST_PERIODS
        if is_evident and min(weights) > 0.03 * sum(weights) and are_waves:
            values = other
    errors = model.errors(values, scatter := scatter_of(values))[3:].reshape(-1, 3)
    found = [
        Line(frequency, frequency * error[1], width, error[2], float(share))
        for (_, frequency, width), error, share in zip(
            model.lines(values), errors, model.shares(values), strict=True
        )
    ]
    curves = model.scale * model.measured, model.scale * model.expected(values)
    return Spectrum(sorted(found, reverse=True), model.frequencies, *curves, scatter)
