"""A first, rough passage from the basin to the escape, which places the levels."""

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from tgpe.solver.errors import ParameterError
from tgpe.solver.resumable import Resumable
from tgpe.solver.splitting.basin import ESCAPED, Basin, stuck

_AIMED_CHANCE = 0.25  # of reaching the next level; closer levels are jumped by noise alone
_FALL = 10.0
_FEWEST_TRIALS = 20
_MOST_RETRIES, _MOST_LEVELS = 30, 2000
_LEAST_REACH = 1e-250

# A captured state, its progress and its weight.
Survivor = tuple[Any, float, float]


class Ladder(NamedTuple):
    """`reach` is the chance of getting from the first of the `levels` to each of them."""

    levels: list[float]
    reach: Any


def tosses_won(
    ladder: Ladder, reached: int, progress: float, tosses: int, rng: np.random.Generator
) -> int | None:
    """All that a trial has won since it `reached` that level, or None if it loses one now.

    The way back to the basin is long, and few return from it. So whenever a trial has fallen to
    where its chance is ten times less, a coin is tossed: it ends there, or counts double.
    """
    above = min(bisect_right(ladder.levels, progress), reached)
    while ladder.reach[above] > _FALL ** (tosses + 1) * ladder.reach[reached]:
        if rng.random() < 0.5:
            return None
        tosses += 1
    return tosses


class Pilot(Resumable):
    """Directs the basin's walker, whose progress is passed to `observe`.

    Each stage starts so many `trials` from the survivors of the last, and ends each at the next
    level or in the basin. Its chances only guide the branching, and never enter a rate.
    """

    changing = (
        *("_spacing", "_parents", "_starts", "_survivors"),
        *("_tosses", "_looks", "_retries", "_levels", "_reach"),
    )

    def __init__(self, basin: Basin, trials: int, rng: np.random.Generator) -> None:
        self._basin, self._population, self._rng = basin, max(trials, _FEWEST_TRIALS), rng
        self._spacing, self._retries = 0.0, 0
        self._tosses = self._looks = 0  # of the trial under way
        self._parents: list[Survivor] = []
        self._starts: list[Survivor] = []
        self._survivors: list[Survivor] = []
        self._levels: list[float] = []
        self._reach = [1.0]

    @property
    def ladder(self) -> Ladder:
        return Ladder(self._levels, self._reach)

    def observe(self, progress: float) -> bool:
        """Returns whether all survivors have escaped. The walker may be put elsewhere."""
        basin = self._basin
        if not self._levels:
            if basin.is_crossing(progress):
                self._survive(progress)
            if len(self._survivors) < self._population // 2:
                return False
            self._levels, self._spacing = [basin.first_level], (basin.first_level - basin.edge) / 2
        elif progress >= self._levels[-1]:
            self._survive(progress)
        elif progress > basin.edge and self._goes_on(progress):
            return False
        return self._start_trial()

    def _survive(self, progress: float) -> None:
        captured = None if progress == ESCAPED else self._basin.walker.capture()
        self._survivors.append((captured, progress, 2.0**self._tosses))

    def _goes_on(self, progress: float) -> bool:
        self._looks += 1
        if self._looks > self._basin.patience:
            raise stuck()
        won = tosses_won(self.ladder, len(self._levels) - 2, progress, self._tosses, self._rng)
        self._tosses = won or 0
        return won is not None

    @property
    def _trials(self) -> int:
        """Of the stage that leads to the last level."""
        if self._levels[-2] < self._basin.downhill:
            return self._population
        return max(_FEWEST_TRIALS, self._population // 10)

    def _start_trial(self) -> bool:
        """Returns whether there is none left to start."""
        while self._starts or self._start_stage():
            captured, progress, _ = self._starts.pop()
            self._tosses = self._looks = 0
            if progress < self._levels[-1]:
                self._basin.walker.place(captured)
                return False
            self._survivors.append((captured, progress, 1.0))
        return True

    def _start_stage(self) -> bool:
        if self._survivors:
            self._close_stage()
            if all(progress == ESCAPED for _, progress, _ in self._parents):
                return False
        else:  # the level was too far, or its parents were a poor lot
            self._levels.pop()
            self._spacing, self._retries = self._spacing * 0.7, self._retries + 1
        if self._retries > _MOST_RETRIES or len(self._levels) > _MOST_LEVELS:
            raise ParameterError(NO_WAY_OUT)
        self._levels.append(self._levels[-1] + self._spacing)
        weights, trials = np.cumsum([weight for *_, weight in self._parents]), self._trials
        # Evenly spaced picks from a random offset share the trials out as evenly as can be.
        marks = (np.arange(trials) + self._rng.random()) * weights[-1] / trials
        self._starts = [
            self._parents[x] for x in np.searchsorted(weights[:-1], marks, side="right")
        ]
        return True

    def _close_stage(self) -> None:
        self._parents, self._survivors = self._survivors, []
        if len(self._levels) == 1:
            return
        chance = min(1.0, sum(weight for *_, weight in self._parents) / self._trials)
        self._reach.append(self._reach[-1] * chance)
        if self._reach[-1] < _LEAST_REACH:
            raise ParameterError(NO_WAY_OUT)
        ratio = math.log(_AIMED_CHANCE) / min(math.log(chance), -1e-9)
        self._spacing *= float(np.clip(ratio, 0.6, 1.5))


NO_WAY_OUT = (
    "No copy gets any further toward an escape. See that escaped_when can come true, and give a "
    "progress that grows all the way there. Or raise the temperature or the damping."
)
