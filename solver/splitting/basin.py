"""A walker at rest: the edge of its basin, and how often it reaches a first level above that."""

import math
from typing import Any, Protocol

import numpy as np

from tgpe.solver.errors import ParameterError
from tgpe.solver.resumable import Resumable

ESCAPED = math.inf  # the progress of a walker that has made it
_QUANTILES = 0.5, 0.9  # of the progress at rest: the edge of the basin, and the first level
_MOST_ESCAPING = 20  # times the time at rest


class Walker(Protocol):
    def capture(self) -> Any:
        """All that the future depends on but fresh noise, as plain data."""

    def place(self, captured: Any) -> None: ...


class Basin(Resumable):
    """It is told the walker's progress at even intervals, which are called looks.

    It watches so many `resting` looks to find its `edge` and its `first_level`. From then on it
    counts the `looks`, without those of actual escapes. So a rate leaves out the time that an
    escape takes once it is under way. Beyond the progress `downhill`, hardly any walker turns back.
    """

    changing = (
        *("_at_rest", "_home", "_next_home", "_home_due", "_seen", "_since_basin", "_is_armed"),
        *("edge", "first_level", "looks", "crossings"),
    )

    def __init__(self, walker: Walker, resting: int, downhill: float = ESCAPED) -> None:
        self.walker, self.resting, self.downhill = walker, resting, downhill
        self._at_rest: list[float] = []
        self._home = self._next_home = walker.capture()
        self._home_due, self._is_armed = 0, False
        self._seen = self._since_basin = self.looks = self.crossings = 0
        self.edge = self.first_level = math.inf

    @property
    def is_found(self) -> bool:
        return self.first_level < math.inf

    def is_crossing(self, progress: float) -> bool:
        """Whether it has just come up to the first level. If it escapes, it is put back."""
        self._seen += 1
        if self._seen > _MOST_ESCAPING * (self.resting + self.looks):
            raise ParameterError(
                "It escapes before it has come to rest, so the start is not metastable at this "
                "temperature. Lower that, or wait for the escapes directly."
            )
        if not self.is_found:
            self._rest(progress)
            return False
        self.looks, self._since_basin = self.looks + 1, self._since_basin + 1
        if is_crossing := self._is_armed and progress >= self.first_level:
            self.crossings, self._is_armed = self.crossings + 1, False
        if progress <= self.edge:
            self._since_basin, self._is_armed = 0, True
            self._move_home()
        elif progress == ESCAPED:
            self.looks -= self._since_basin
            self.return_home()
        elif self._since_basin > self.patience:
            raise stuck()
        return is_crossing

    def _move_home(self) -> None:
        """Only to a state that has since proved safe.

        One that is bound to escape, by a way that the progress does not see, would do so each time.
        """
        if self._seen >= self._home_due:
            self._home, self._next_home = self._next_home, self.walker.capture()
            self._home_due = self._seen + self.resting // 3

    def return_home(self) -> None:
        """Put the walker where it was in the basin a while ago."""
        self._since_basin, self._is_armed, self._next_home = 0, True, self._home
        self.walker.place(self._home)

    @property
    def patience(self) -> int:
        """The most looks that a walker may linger between the basin and the escape."""
        return 30 * self.resting

    def _rest(self, progress: float) -> None:
        if progress >= self.downhill:  # or an escape under way would pass for rest
            self._at_rest = []
            self.walker.place(self._home)
        else:
            self._at_rest.append(progress)
        if len(self._at_rest) == self.resting // 2:
            self._next_home = self.walker.capture()
        if len(self._at_rest) == self.resting:
            late = self._at_rest[self.resting // 3 :]  # it has warmed up by then
            self.edge, self.first_level = np.quantile(late, _QUANTILES).tolist()
            self._at_rest, self._seen = [], 0
            self._home = self._next_home
            if not self.edge < self.first_level:
                raise ParameterError(
                    "progress does not fluctuate in the gas at rest. It must change smoothly on "
                    "the way to an escape, as momentum does and a count does not."
                )


def stuck() -> ParameterError:
    return ParameterError(
        "On its way the gas comes to rest in another state, and has not yet escaped there. One "
        "rate cannot describe that: let escaped_when hold as soon as it has left its start."
    )
