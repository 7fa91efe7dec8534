"""Forward-flux sampling: the rate of a rare event, as a product of likely steps."""

import math
from collections import defaultdict
from typing import Any, Protocol

import numpy as np

from tgpe.solver.errors import ParameterError
from tgpe.solver.resumable import Resumable

ESCAPED = math.inf  # the progress of a walker that has made it
_AIMED_CHANCE = 0.25  # of reaching the next level; closer levels are jumped by noise alone
_QUANTILES = 0.5, 0.9  # of the progress at rest: the edge of the basin, and the first level
_LEVELS_BETWEEN_TOSSES = 2

# A captured state, its progress, its ancestor among the first crossings, and its weight.
Survivor = tuple[Any, float, int, float]


class Walker(Protocol):
    def capture(self) -> Any:
        """All that the future depends on but fresh noise, as plain data."""

    def place(self, captured: Any) -> None: ...


class ForwardFlux(Resumable):
    """Directs one walker, whose progress is passed to `observe` at even intervals.

    It watches the walker for `resting` observations to find the basin and the first level, and
    for `counting` more to count how often it gets from one to the other. Each later stage starts
    `population` trials from the survivors of the last, and ends each at the next level or in the
    basin. A level follows from earlier stages alone, and a survivor's expected share of the trials
    is its weight. So the product of flux and chances is an unbiased rate, whatever the progress
    variable. A poor one only adds scatter.

    The way back to the basin is long, and few return from it. So for every two levels that a trial
    falls, a coin is tossed: it ends there, or counts double from then on. Beyond the progress
    `downhill` hardly any turn back, and a tenth of the trials will do.
    """

    changing = (
        *("_at_rest", "_home", "_seen", "_since_basin", "_escaping", "_is_armed", "_crossings"),
        *("_basin", "_spacing", "_starts", "_ancestor", "_tosses", "_survivors"),
        *("levels", "chances"),
    )

    def __init__(
        self,
        walker: Walker,
        population: int,
        resting: int,
        counting: int,
        rng: np.random.Generator,
        downhill: float = ESCAPED,
    ) -> None:
        self._walker, self._population, self._rng = walker, population, rng
        self._resting, self._counting, self._downhill = resting, counting, downhill
        self._at_rest: list[float] = []
        self._home = walker.capture()
        self._seen = self._since_basin = self._escaping = self._crossings = 0
        self._ancestor = self._tosses = 0  # of the trial under way
        self._is_armed = False
        self._basin = self._spacing = 0.0
        self._starts: list[Survivor] = []
        self._survivors: list[Survivor] = []
        self.levels: list[float] = []
        self.chances: list[float] = []  # of reaching each level after the first

    def observe(self, progress: float) -> bool:
        """Returns whether the estimate is complete. The walker may be put elsewhere."""
        if not self.levels:
            self._rest(progress)
            return False
        if self._seen < self._counting:
            self._count(progress)
            return self._seen == self._counting and self._start_trial()
        if progress >= self.levels[-1]:
            self._survivors.append(self._survivor(progress, self._ancestor))
        elif progress > self._basin and self._wins_its_tosses(progress):
            return False
        return self._start_trial()

    @property
    def flux(self) -> float:
        """Crossings of the first level for each observation, without those of actual escapes.

        So the rate leaves out the time that an escape takes once it is under way.
        """
        return self._crossings / (self._seen - self._escaping)

    @property
    def log_rate(self) -> float:
        """For each observation. It is −∞ if the population has died out."""
        factors = [self.flux, *self.chances]
        return sum(map(math.log, factors)) if all(factors) else -math.inf

    @property
    def ancestors(self) -> float:
        """How many first crossings the survivors descend from, with small families counted less."""
        families: dict[int, float] = defaultdict(float)
        for *_, ancestor, weight in self._survivors:
            families[ancestor] += weight
        sizes = families.values()
        return sum(sizes) ** 2 / sum(size**2 for size in sizes) if sizes else 0.0

    @property
    def _trials(self) -> int:
        """Of the stage that leads to the last level."""
        if self.levels[-2] < self._downhill:
            return self._population
        return min(self._population, max(20, self._population // 10))

    def _rest(self, progress: float) -> None:
        self._seen += 1
        if progress >= self._downhill:  # or an escape under way would pass for rest
            self._at_rest = []
            self._walker.place(self._home)
        else:
            self._at_rest.append(progress)
        if len(self._at_rest) == self._resting:
            self._basin, first = np.quantile(self._at_rest, _QUANTILES).tolist()
            self.levels, self._spacing = [first], (first - self._basin) / 2
            self._at_rest, self._seen = [], 0
        elif self._seen > 20 * self._resting:
            raise _not_rare()

    def _count(self, progress: float) -> None:
        self._seen, self._since_basin = self._seen + 1, self._since_basin + 1
        if progress <= self._basin:
            self._home, self._since_basin, self._is_armed = self._walker.capture(), 0, True
        elif self._is_armed and progress >= self.levels[0]:
            self._keep_a_fair_sample(self._survivor(progress, self._crossings))
            self._is_armed = False
        if progress == ESCAPED:
            self._escaping += self._since_basin
            self._since_basin, self._is_armed = 0, True
            self._walker.place(self._home)
        if self._seen == self._counting == self._escaping:
            raise _not_rare()

    def _keep_a_fair_sample(self, crossing: Survivor) -> None:
        self._crossings += 1
        if len(self._survivors) < self._population:
            self._survivors.append(crossing)
        elif (place := self._rng.integers(self._crossings)) < self._population:
            self._survivors[place] = crossing

    def _survivor(self, progress: float, ancestor: int) -> Survivor:
        captured = None if progress == ESCAPED else self._walker.capture()
        return captured, progress, ancestor, 2.0**self._tosses

    def _wins_its_tosses(self, progress: float) -> bool:
        while True:
            below = len(self.levels) - 2 - _LEVELS_BETWEEN_TOSSES * (self._tosses + 1)
            if below < 0 or progress >= self.levels[below]:
                return True
            if self._rng.random() < 0.5:
                return False
            self._tosses += 1

    def _start_trial(self) -> bool:
        """Returns whether there is none left to start."""
        while self._starts or self._start_stage():
            (captured, progress, self._ancestor, _), self._tosses = self._starts.pop(), 0
            if progress < self.levels[-1]:
                self._walker.place(captured)
                return False
            self._survivors.append((captured, progress, self._ancestor, 1.0))
        return True

    def _start_stage(self) -> bool:
        survivors = self._survivors
        weights = np.cumsum([0.0, *(weight for *_, weight in survivors)])
        if len(self.levels) > 1:
            self.chances.append(chance := float(weights[-1]) / self._trials)
            decay = -math.log(chance) if chance else math.inf
            self._spacing *= float(np.clip(-math.log(_AIMED_CHANCE) / max(decay, 1e-9), 0.6, 1.5))
        if all(progress == ESCAPED for _, progress, *_ in survivors):
            return False
        self.levels.append(self.levels[-1] + self._spacing)
        trials = self._trials
        # Evenly spaced picks from a random offset share the trials out as evenly as can be.
        marks = (np.arange(trials) + self._rng.random()) * weights[-1] / trials
        picks = np.searchsorted(weights[1:-1], marks, side="right")
        self._starts, self._survivors = [survivors[pick] for pick in picks], []
        return True


def _not_rare() -> ParameterError:
    return ParameterError(
        "It escapes before it has come to rest, so escapes are not rare here. Use the experiment "
        "escape, or a lower temperature."
    )
