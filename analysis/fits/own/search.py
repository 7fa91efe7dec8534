"""The search for a curve's best minimum, from many starts at once."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.descent import Problem, Trials
from tgpe.analysis.fits.frequencies import are_rivals
from tgpe.analysis.fits.least_squares import Solution, Values
from tgpe.analysis.fits.own.curves import Curve, LmfitCurve
from tgpe.analysis.fits.own.structure import linear_names, names_at_jumps
from tgpe.analysis.fits.own.trials import Sampler
from tgpe.common.formulas import names_in, value_of

_DRAWN = 1600
_HEATS = ((160, 6), (40, 15), (12, 50))  # how many trials go on, and for how many steps
_MOST_ROUNDS = 4  # in which a few parameters of the best trials are drawn anew
_FEW_POINTS, _MOST_POINTS = 250, 2000  # beyond these, trials and then points are thinned
_MOST_FLIPPED = 8
_SAME = 1e-6  # sums of squares that differ by less are those of one curve


class Search:
    """Parameters that were `given` start there, and the others wherever the data suggest."""

    def __init__(
        self, curve: Curve, given: Mapping[str, float], x: NDArray, y: NDArray, scales: NDArray
    ) -> None:
        self._curve, self._x, self._y, self._scales = curve, x, y, scales
        self._free, own = curve.free, [curve.parameters[name] for name in curve.free]
        self._known = {name: one.value for name, one in curve.parameters.items()} | dict(given)
        self._is_given = np.array([name in given for name in self._free])
        tied = {name for name, one in curve.parameters.items() if one.expr}
        held = {name: x for name, x in self._known.items() if name not in (*self._free, *tied)}
        self._sampler = Sampler(curve.tree, self._free, held, x, y)
        self._is_limited = np.array(
            [not self._is_given[list(setting)].all() for setting in self._sampler.waves], bool
        )
        unbounded = [one.name for one in own if (one.min, one.max) == (-np.inf, np.inf)]
        linear = [] if tied & names_in(curve.tree) else linear_names(curve.tree, unbounded)
        self._is_linear = np.isin(self._free, linear)
        self._bounds = np.array([(one.min, one.max) for one in own]).T
        self._problem = self._on(self._sampler.rng.permutation(len(x))[:_MOST_POINTS])
        self._effort = curve.effort * min(1, max(0.25, _FEW_POINTS / len(x)))
        self._effort *= min(1, (~self._is_linear).sum() / 3)
        self._rounding = 1e-26 * np.square(y / scales).sum()
        self._finalists = self._searched()

    def best(self) -> Values:
        if not len(self._finalists.costs):
            return self._values(self._firsts()[0])
        return self._values(self._plainest(self._finalists))

    def require_one_frequency(self, found: Solution) -> None:
        """Refuse a fit whose errors would hide that another frequency serves as well."""
        sampler, span, best = self._sampler, np.ptp(self._x), self._row(found.values)
        if isinstance(self._curve, LmfitCurve) and not (sampler.waves or self._is_given.all()):
            self._require_no_hidden_wave(found.values)
        if not sampler.waves or not len(self._finalists.costs):
            return
        own = sampler.frequencies(best[None])[0]
        errors = np.nan_to_num(
            found.errors_of(lambda values: sampler.frequencies(self._row(values)[None])[0])
        )
        cost = self._finalists.costs[0] + self._rounding
        rivals = self._finalists.where(are_rivals(self._finalists.costs, cost, found.freedom))
        margins = np.maximum(5 * errors, math.pi / span)
        for rival, others in zip(rivals.values, sampler.frequencies(rivals.values), strict=True):
            # Two waves may have changed places.
            is_missed = abs(own[:, None] - others).min(axis=1) > margins
            for setting in itertools.compress(sampler.waves, is_missed):
                name, values = self._free[setting[0]], abs(np.array([best, rival])[:, setting[0]])
                raise FitError(
                    f"The data do not settle the frequency: {name} = {values[0]:.4g} and "
                    f"{name} = {values[1]:.4g} fit about as well. Add points or realizations, "
                    "or take a formula with as many waves as the data show."
                )
        if (self._is_limited & (sampler.highest - own < np.maximum(3 * errors, 1 / span))).any():
            raise FitError(
                "The wave has only two points a period, so it cannot be told from its alias. Take "
                "points that lie closer together in x."
            )

    def _require_no_hidden_wave(self, values: Values) -> None:
        """A function that we cannot look into may swing up and down between the points."""
        x, most = self._x, self._sampler.highest * np.ptp(self._x) / math.pi
        if not 4 < most < 1e4:
            return
        line = self._curve.at(
            np.sort(self._sampler.rng.uniform(x.min(), x.max(), 8 * int(most))), values
        )
        rises = np.diff(line)[abs(np.diff(line)) > 1e-6 * abs(line).max()] > 0
        if np.count_nonzero(np.diff(rises)) > most:
            raise FitError(
                "The best curve that was found swings faster than the points can show. Give its "
                "frequency a value to start from, or write it as a formula."
            )

    def _values(self, trial: NDArray) -> Values:
        return self._known | dict(zip(self._free, map(float, trial), strict=True))

    def _row(self, values: Values) -> NDArray:
        return np.array([values[name] for name in self._free])

    def _on(self, points: NDArray | slice) -> Problem:
        x, scales, sampler = self._x[points], self._scales[points], self._sampler

        def curves(trials: NDArray) -> NDArray:
            return self._curve.at_each(x, self._known | sampler.named(trials), len(trials)) / scales

        def is_allowed(trials: NDArray) -> NDArray | np.bool_:
            if not self._is_limited.any():
                return np.True_
            return ~(sampler.frequencies(trials)[:, self._is_limited] > sampler.highest).any(axis=1)

        return Problem(curves, self._y[points] / scales, self._is_linear, is_allowed, *self._bounds)

    def _firsts(self) -> NDArray:
        """The model's own guess and defaults, with what was given."""
        plain = {name: value if np.isfinite(value) else 1.0 for name, value in self._known.items()}
        guess = plain | self._curve.guess(self._x, self._y)
        rows = np.array([self._row(guess), self._row(plain)])
        return np.where(self._is_given, rows[1], rows).clip(*self._bounds)

    def _searched(self) -> Trials:
        found = self._problem.descended(self._firsts(), 200).best()
        is_open = ~self._is_given & ~self._is_linear
        if is_open.any() or self._sampler.waves:
            found = found.joined(self._raced(self._fresh(is_open), self._effort)).best()
        for _ in range(_MOST_ROUNDS if is_open.sum() > 1 and len(found.costs) else 0):
            before = found.costs[0]
            found = found.joined(self._raced(self._varied(found, is_open), self._effort / 3)).best()
            if found.costs[0] > 0.999 * before - self._rounding:
                break
        if len(self._x) > _MOST_POINTS:
            whole, leaders = self._on(slice(None)), self._leaders(found, 6).values
            for one in leaders[:, None]:
                found = found.joined(whole.descended(one, 8))
            found = found.where(np.arange(-len(leaders), 0)).best()
        return found

    def _fresh(self, is_open: NDArray) -> NDArray:
        sampler = self._sampler
        trials = np.where(is_open, sampler.drawn(int(_DRAWN * self._effort)), self._firsts()[1])
        if self._is_given.any() and not self._is_limited.all():
            trials = sampler.tuned_near(trials, self._is_given)
            for place in sampler.phases:  # the phase that was given goes with its frequency
                trials[:, place] = sampler.drawn(len(trials))[:, place]
        return sampler.tuned_to_peaks(trials, self._y, is_open)

    def _varied(self, found: Trials, is_open: NDArray) -> NDArray:
        """A curve with several parts is often right in all but one."""
        sampler, leaders = self._sampler, self._leaders(found, 3).values
        fresh = sampler.drawn(int(_DRAWN * self._effort / 3))
        is_new = is_open & (sampler.rng.random(fresh.shape) < min(0.5, 2 / is_open.sum()))
        trials = np.where(is_new, fresh, sampler.rng.choice(leaders, len(fresh)))
        if (is_jump := np.isin(self._free, list(names_at_jumps(self._curve.tree)))).any():
            # No derivative leads the last few points to a jump, so small steps are tried.
            sizes = 10 ** sampler.rng.uniform(-3, -0.5, (len(trials[::2]), 1))
            steps = is_jump * sizes * sampler.rng.normal(size=trials[::2].shape)
            trials[::2] = leaders[0] * (1 + steps)
        rest = self._y - self._curve.at(self._x, self._values(leaders[0]))
        return sampler.tuned_to_peaks(trials, np.nan_to_num(rest), is_new)[is_new.any(axis=1)]

    def _raced(self, values: NDArray, effort: float) -> Trials:
        """Many trials take a few steps, and the leaders go on."""
        trials = self._problem.tried(values)
        # A poor start may yet lie in the right valley, so some go on whatever their cost.
        lucky = trials.where(np.flatnonzero(np.isfinite(trials.costs))[: int(60 * effort)])
        for heat, (count, steps) in enumerate(_HEATS):
            count = max(5, int(count * effort))
            trials = self._leaders(trials, count) if heat else trials.best(count).joined(lucky)
            trials = self._problem.descended(trials.values, steps)
        return trials

    def _leaders(self, trials: Trials, count: int) -> Trials:
        """The best, but with room for those in other valleys."""
        trials = trials.best()
        if self._sampler.waves:
            valleys = np.sort(self._sampler.frequencies(trials.values)) * np.ptp(self._x) / math.pi
        else:
            valleys = 1e4 * np.log(trials.costs + self._rounding)[:, None]
        firsts = np.sort(np.unique(valleys.round(), axis=0, return_index=True)[1])
        return trials.where(
            np.union1d(firsts[: count - count // 3], np.arange(len(valleys))[: count // 3])
        )

    def _plainest(self, trials: Trials) -> NDArray:
        """Of the values that give the best curve, those with positive sizes and small phases."""
        limit, phases = trials.costs[0] * (1 + _SAME) + self._rounding, list(self._sampler.phases)
        tied = trials.values[trials.costs <= limit][:3]
        flipped = np.flatnonzero(~self._is_linear & (tied < 0).any(axis=0))
        flipped = np.union1d(flipped, phases).astype(int)[:_MOST_FLIPPED]
        signs = np.ones((2 ** len(flipped), len(self._free)))
        signs[:, flipped] = list(itertools.product((1, -1), repeat=len(flipped)))
        variants = (tied[:, None] * signs).reshape(-1, len(self._free))
        wanted = np.where(self._is_given, self._firsts()[1], 0)
        for place in phases[: _MOST_FLIPPED // 2]:
            period = self._period(place, variants)
            both = np.vstack([variants, variants])
            both[:, place] += np.append(0 * period, period / 2)
            period = np.tile(period, 2)
            both[:, place] -= period * np.round((both[:, place] - wanted[place]) / period)
            variants = both
        tried = self._problem.tried(np.vstack([tied, variants]))
        alike = tried.values[tried.costs <= tried.costs[0] * (1 + _SAME) + self._rounding]
        is_phase = np.isin(np.arange(len(self._free)), phases)
        odd_signs = ((alike < 0) != (wanted < 0)) @ np.where(is_phase, 0, 2 - self._is_linear)
        offsets = abs(alike - wanted) @ is_phase
        return alike[np.lexsort((offsets, odd_signs))[0]] if len(alike) else tied[0]

    def _period(self, place: int, trials: NDArray) -> NDArray:
        """By how much this parameter must change to turn its wave by 2π."""
        phase, ends = self._sampler.phases[place].phase, []
        for value in (0.0, 1.0):
            values = self._sampler.named(trials) | {self._free[place]: value, "x": self._x[:1]}
            ends.append(value_of(phase, values) + np.zeros((len(trials), 1)))
        return 2 * math.pi / abs(ends[1] - ends[0])[:, 0]
