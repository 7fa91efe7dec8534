"""Which modes a series holds. Its times run from 0 to 1, and its spread is 1."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.frequencies import are_rivals, highest_frequency, peaks, periodogram
from tgpe.analysis.fits.least_squares import Solution, Values
from tgpe.analysis.fits.oscillation import waves
from tgpe.solver.statistics.estimates import correlation_time

_PERIOD = 2 * math.pi  # the frequency with one period in the series
_ABOVE_DRIFT = 3 * _PERIOD  # a slower wave is much like a polynomial
_DAMPINGS = (0.0, 2.0, 8.0, 32.0)  # to start from
_SPLITTINGS = (0.5, 1.5, 3.0, 6.0)  # of two close modes, to start from
_LEFT = 0.67  # of the sum of squares: a further part of the curve must leave less,
_STRONG = 0.05  # or else be this share of the series' variance
_EVIDENT, _LIKELY = 25.0, 12.0  # gains in χ²
_VISIBLE = 1e-4  # of the variance: a change of shape below 1% is left to the residuals
_ROUNDING = 1e-20  # of the variance


class Modes(NamedTuple):
    """`order` has the strongest first. The `spreads` of its ω and Γ come from a changing shape."""

    solution: Solution
    order: list[int]
    spreads: tuple[float, float]
    inflation: float  # of the errors, for the residuals' correlation
    unexplained: float  # the root of the share of the variance that is neither fitted nor noise


class _Attempt(NamedTuple):
    values: Values
    cost: float

    def frequency(self, n: int) -> float:
        return abs(self.values[f"ω{n}"])


class ModeFinder:
    """Weaker modes, harmonics and a drift would pull the main frequency, so they are fitted too.

    `deviations` are samples of the series' noise. None means that it has noise, but of unknown
    kind: a wandering phase could then pass for a beat, so none is looked for.
    """

    def __init__(self, times: NDArray, series: NDArray, deviations: NDArray | None) -> None:
        self._times, self._series, self._deviations = times, series, deviations
        self._highest = highest_frequency(times)

    def modes(self, most: int) -> Modes:
        best = self._first()
        while True:
            count = waves.mode_count(best.values)
            has_room = count < most and len(self._times) > 12 * (count + 1)
            found = [self._with_drift(best), *([self._with_mode(best)] if has_room else [])]
            if not any(found):
                break
            best = min(filter(None, found), key=lambda one: one.cost)
        solution = waves.refitted(self._times, self._series, best.values)
        sizes = [waves.wave(self._times, solution.values, n).std() for n in range(count)]
        order, rest = np.argsort(sizes)[::-1].tolist(), self._rest(solution.values)
        inflation = self._inflation(rest, best.frequency(order[0]))
        self._require_one_frequency(solution, order[0], inflation)
        noise = np.median(periodogram(self._times, rest, self._highest)[1]) / math.log(2)
        if self._deviations is not None and len(self._deviations):
            noise = max(noise, np.square(self._deviations).mean())
        unexplained = math.sqrt(max(0, rest.var() - noise))
        return Modes(solution, order, self._spreads(best, order[0]), inflation, unexplained)

    def _rest(self, values: Values) -> NDArray:
        return self._series - waves.curve(self._times, values)

    def _best_of(self, starts: Sequence[Values], hopeless: float = math.inf) -> _Attempt:
        found, costs = waves.descended(self._times, self._series, starts, self._highest, hopeless)
        return _Attempt(found[0], costs[0]) if found else _Attempt(starts[0], math.inf)

    def _starts(self, values: Values, rest: NDArray) -> list[Values]:
        n, found = waves.mode_count(values), np.unique(peaks(self._times, rest, self._highest))
        return [values | waves.mode(n, peak, rate) for peak in found for rate in _DAMPINGS]

    def _first(self) -> _Attempt:
        plain = self._best_of(self._starts({"offset": 0.0}, self._series))
        if plain.frequency(0) > max(_PERIOD, abs(plain.values["Γ0"])):
            return plain
        drifting = self._best_of(self._starts({"offset": 0.0} | waves.DRIFT, self._series))
        is_wave = drifting.frequency(0) > max(_ABOVE_DRIFT, abs(drifting.values["Γ0"]))
        if is_wave and waves.amplitude(drifting.values, 0) > 1e-6 and drifting.cost < plain.cost:
            return drifting
        raise FitError(
            "The series holds less than one period, or dies away within one, so it has no "
            "frequency to measure. Raise duration, or choose another y."
        )

    def _is_better(self, new: _Attempt, old: _Attempt) -> bool:
        gain, count = old.cost - new.cost, len(self._times)
        is_large = new.cost < _LEFT * old.cost or gain > _STRONG * count
        return is_large and gain > max(_EVIDENT * new.cost / count, _ROUNDING * count)

    def _hardly_below(self, best: _Attempt) -> float:
        """The sum of squares that a further part would reach by chance."""
        return best.cost * math.exp(-_LIKELY / len(self._times)) - _ROUNDING

    def _with_drift(self, best: _Attempt) -> _Attempt | None:
        if waves.DRIFT.keys() <= best.values.keys() or best.frequency(0) < _ABOVE_DRIFT:
            return None
        new = self._best_of([best.values | waves.DRIFT], self._hardly_below(best))
        return new if self._is_better(new, best) else None

    def _with_mode(self, best: _Attempt) -> _Attempt | None:
        """From a peak of the residuals, or else from a mode that is really two."""
        values, count = best.values, waves.mode_count(best.values)
        split = [
            values
            | waves.mode(n, best.frequency(n) - gap / 2, rate)
            | waves.mode(count, best.frequency(n) + gap / 2, rate)
            for n in range(count)
            for gap in _SPLITTINGS
            for rate in (0.0, values[f"Γ{n}"])
        ]
        starts = self._starts(values, self._rest(values)), split
        found = [self._best_of(some, self._hardly_below(best)) for some in starts]
        ranked = sorted(found, key=lambda one: one.cost)
        return next((one for one in ranked if self._is_new_mode(one, best)), None)

    def _is_new_mode(self, new: _Attempt, old: _Attempt) -> bool:
        order = sorted(range(waves.mode_count(new.values)), key=new.frequency)
        if new.frequency(order[0]) < _PERIOD / 2 or math.isinf(new.cost):
            return False
        frequencies = np.array([new.frequency(n) for n in order])
        rates = np.array([abs(new.values[f"Γ{n}"]) for n in order])
        overlaps = np.diff(frequencies) < np.maximum(_PERIOD, rates[1:] + rates[:-1])
        before = np.array([old.frequency(n) for n in range(len(order) - 1)])
        newest = int(abs(frequencies[:, None] - before).min(axis=1).argmax())
        pairs = [place for place in np.flatnonzero(overlaps) if newest in (place, place + 1)]
        if not pairs and not self._is_better(new, old):
            return False
        noise = self._noise_near(self._rest(new.values), frequencies[newest])
        if pairs:  # one mode whose decay is not exponential also looks like two
            nearest = int(abs(before - frequencies[newest]).argmin())
            if self._deviations is None or old.cost - new.cost < _EVIDENT * noise:
                return False
            if self._bent(old, nearest).cost - new.cost < _EVIDENT * noise:
                return False
        elif old.cost - new.cost < _EVIDENT * noise:
            return False
        solution = waves.refitted(self._times, self._series, new.values)
        inflation = math.sqrt(max(1, noise * len(self._times) / max(new.cost, 1e-300)))
        errors = inflation * solution.errors_of(lambda v: np.diff([v[f"ω{n}"] for n in order]))
        return bool((np.diff(frequencies) > 5 * errors).all())

    def _bent(self, best: _Attempt, n: int) -> _Attempt:
        return self._best_of([best.values | {f"bend{n}": 0.01, f"chirp{n}": 0.01}])

    def _power_near(self, series: NDArray, frequency: float) -> NDArray:
        """Over the last axis: at this frequency, and at the four independent ones to each side."""
        near = frequency + _PERIOD * np.arange(-4, 5)
        phases = np.outer(self._times, near[near > _PERIOD / 2])
        return abs(series @ np.exp(1j * phases)) ** 2 / len(self._times)

    def _noise_near(self, rest: NDArray, frequency: float) -> float:
        """The variance of white noise that would be as strong at this frequency."""
        found = [_ROUNDING * len(rest), rest.var(), self._power_near(rest, frequency).mean()]
        if self._deviations is not None and len(self._deviations):
            found.append(self._power_near(self._deviations, frequency).mean(axis=0).max())
        return float(max(found))

    def _inflation(self, rest: NDArray, frequency: float) -> float:
        near = self._power_near(rest, frequency).mean() / max(rest.var(), 1e-300)
        return math.sqrt(max(near, 2 * correlation_time(rest)))

    def _spreads(self, best: _Attempt, n: int) -> tuple[float, float]:
        """How far ω and Γ change along the series, and by how much modes must differ to do so."""
        bent = self._bent(best, n)
        noise = self._noise_near(self._rest(bent.values), best.frequency(n))
        if not best.cost - bent.cost > max(_LIKELY * noise, _VISIBLE * len(self._times)):
            return 0.0, 0.0
        weights = np.square(waves.wave(self._times, best.values, n))
        length = math.sqrt(12 * np.cov(self._times, aweights=weights))  # of the time that counts
        bend, chirp = abs(bent.values[f"bend{n}"]), abs(bent.values[f"chirp{n}"])
        return math.hypot(chirp * length, math.sqrt(2 * bend)), bend * length

    def _require_one_frequency(self, solution: Solution, n: int, inflation: float) -> None:
        """With the other modes taken out, no other frequency may serve as well."""
        own, error = abs(solution.values[f"ω{n}"]), solution.parameter(f"ω{n}").error or 0.0
        margin = max(5 * inflation * error, _PERIOD / 2)
        alone = self._rest(solution.values) + waves.wave(self._times, solution.values, n)
        starts = [x for x in self._starts({"offset": 0.0}, alone) if abs(x["ω0"] - own) > margin]
        hopeless = solution.chi_square + 0.7 * (len(alone) * alone.var() - solution.chi_square)
        found, costs = waves.descended(self._times, alone, starts, self._highest, hopeless)
        others = np.array([abs(one["ω0"]) for one in found])
        is_apart = abs(others - own) > margin
        is_rival = is_apart & are_rivals(costs, solution.chi_square, solution.freedom)
        if is_rival.any() or solution.covariance is None:
            raise FitError(
                "No frequency stands out from the noise of this series. Add realizations or "
                "times, or excite the mode more strongly."
            )
        if self._highest - own < max(3 * error, 1):
            raise FitError(
                "The mode has only two times a period, so it cannot be told from its alias. "
                "Record it more often."
            )
