"""The rate itself: families of copies are added until enough of them have escaped."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.resumable import Resumable
from tgpe.solver.splitting.basin import ESCAPED, Basin, stuck
from tgpe.solver.splitting.pilot import NO_WAY_OUT, Ladder, tosses_won

ANCESTORS = 12  # the effective number of families that a rate aims to rest on
_SHARES = (0.2, 0.3, 0.5)  # of the rounds in the rate
_UNEVENNESS = 2.0, 5.0  # families over their effective number: if all goes well, and at most
_WORTH_OF_THE_PILOT = 2  # in families that escaped
_COARSEST_END = 4.0  # on the way down, so many times fewer copies will do
_CROWD = 100  # arrivals of one family at a level, from which its copies grow heavier
_MOST_BARREN = 300_000  # crossings in a row with no escape

# A captured state, the level that it has reached, the weight of its copies, and how many are left.
Branch = tuple[Any, int, float, int]


class Branching(Resumable):
    """Directs the basin's walker, whose progress is passed to `observe`.

    The walker's time in the basin is cut into spans. Each crossing of the first level starts a
    trial. At every new level a trial splits into copies that share its weight, and the weights
    that escape in one span are one family. Its mean is the rate times the span, whatever the levels
    are. A poor progress variable only makes families rarer and less even.

    A round adds spans until enough families have escaped, from at least its share of `population`
    crossings. It then drops the last span, which ended it. The others could have come in any order,
    so their mean has no bias (Glynn and Heidelberger 1990). Each round tunes the next, and the
    rate is their mean with fixed shares.
    """

    changing = (
        *("_stack", "_paused", "_reached", "_weight", "_tosses", "_looks", "_span_end"),
        *("_arrivals", "_family", "_families", "_rounds", "_arrived", "_crossings", "_barren"),
        *("_wanted", "_worth", "reach", "population"),
    )

    def __init__(
        self, basin: Basin, ladder: Ladder, population: int, rng: np.random.Generator
    ) -> None:
        self._basin, self._fewest, self._rng = basin, population, rng
        self.levels, self.reach = ladder.levels, np.array(ladder.reach)
        self._span = max(1, basin.resting // 3)
        self._span_end = basin.looks + self._span
        self._stack: list[Branch] = []
        self._paused: Any = None  # the basin's own walker, while trials are under way
        self._reached, self._weight, self._tosses, self._looks = 0, 1.0, 0, 0  # of the trial
        self._arrivals = np.zeros(len(self.levels), int)  # of this family at each level
        self._arrived = np.zeros(len(self.levels))  # the weights of this round at each level
        self._family, self._worth = 0.0, _WORTH_OF_THE_PILOT
        self._families: list[float] = []
        self._rounds: list[NDArray] = []
        self._crossings = self._barren = self.population = 0
        self._wanted = self._families_wanted()

    @property
    def rate(self) -> float:
        """For each look."""
        return float(self._contributions().sum()) * self._unit / self._span

    @property
    def relative_error(self) -> float:
        rounds = zip(_SHARES, self._rounds, strict=True)
        variance = sum(share**2 * (x / self._unit).var(ddof=1) / x.size for share, x in rounds)
        return math.sqrt(variance) / float(self._contributions().sum())

    @property
    def ancestors(self) -> float:
        """How many families the escapes belong to, with small ones counted less."""
        parts = self._contributions()
        return float(parts.sum() ** 2 / (parts**2).sum())

    @property
    def _unit(self) -> float:
        """The squares of the weights themselves might underflow."""
        return float(self.reach[-1])

    def _contributions(self) -> NDArray:
        rounds = zip(_SHARES, self._rounds, strict=False)
        return np.concatenate([share / x.size * (x / self._unit) for share, x in rounds])

    def observe(self, progress: float) -> bool:
        """Returns whether the estimate is complete. The walker may be put elsewhere."""
        basin = self._basin
        if self._paused is None:
            if not basin.is_crossing(progress):
                return basin.looks >= self._span_end and self._close_span()
            self._paused, self._reached, self._weight = basin.walker.capture(), -1, 1.0
            self._tosses, self._crossings, self._barren = 0, self._crossings + 1, self._barren + 1
            if self._barren > _MOST_BARREN:
                raise ParameterError(NO_WAY_OUT)
        if self._goes_on(progress):
            return False
        if self._stack:
            captured, self._reached, self._weight, left = self._stack.pop()
            if left > 1:
                self._stack.append((captured, self._reached, self._weight, left - 1))
            self._tosses = self._looks = 0
            basin.walker.place(captured)
            return False
        basin.walker.place(self._paused)
        self._paused = None
        return basin.looks >= self._span_end and self._close_span()

    def _goes_on(self, progress: float) -> bool:
        level = bisect_right(self.levels, progress) - 1
        if level > self._reached or progress == ESCAPED:
            weight = self._weight * 2.0**self._tosses
            self._arrived[self._reached + 1 : level + 1] += weight
            if progress == ESCAPED:
                self._family += weight
                return False
            return self._split(level, weight)
        self._looks += 1
        if self._looks > self._basin.patience:
            raise stuck()
        if progress <= self._basin.edge:
            return False
        won = tosses_won(
            Ladder(self.levels, self.reach), self._reached, progress, self._tosses, self._rng
        )
        self._tosses = won or 0
        return won is not None

    def _split(self, level: int, weight: float) -> bool:
        """Into copies whose expected weight is its own. Returns whether there are any."""
        each = min(1.0, max(self.reach[level], _COARSEST_END * self.reach[-1]))
        if level:  # where the pilot's chances were too low, a family would grow without end
            each = max(each * (1 + self._arrivals[level] // _CROWD), weight / _CROWD)
        self._arrivals[level] += 1
        copies = math.floor(weight / each + self._rng.random())
        self._reached, self._weight, self._tosses, self._looks = level, float(each), 0, 0
        if copies > 1:
            self._stack.append((self._basin.walker.capture(), level, self._weight, copies - 1))
        return copies > 0

    def _close_span(self) -> bool:
        self._families.append(family := self._family)
        self._family, self._arrivals[:], self._span_end = 0.0, 0, self._span_end + self._span
        if family:
            self._wanted, self._barren = self._wanted - 1, 0
        if self._wanted > 0 or self._crossings < _SHARES[len(self._rounds)] * self._fewest:
            return False
        self._rounds.append(kept := np.array(self._families[:-1]))
        worth, measured = np.count_nonzero(kept), self._arrived / self._arrived[0]
        self.reach = (self._worth * self.reach + worth * measured) / (self._worth + worth)
        self._worth, self.population = self._worth + int(worth), self.population + self._crossings
        self._families, self._arrived[:], self._crossings = [], 0.0, 0
        if len(self._rounds) == len(_SHARES):
            return True
        self._wanted = self._families_wanted()
        return False

    def _families_wanted(self) -> int:
        """In the next round, with the one that it drops."""
        unevenness = _UNEVENNESS[0]
        if self._rounds:
            sizes = np.concatenate(self._rounds) / self._unit
            unevenness = np.count_nonzero(sizes) * (sizes**2).sum() / sizes.sum() ** 2
        families = _SHARES[len(self._rounds)] * ANCESTORS * np.clip(unevenness, *_UNEVENNESS)
        return math.ceil(families) + 1
