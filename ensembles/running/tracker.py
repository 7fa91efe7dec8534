"""Recording while a run advances."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.resumable import Resumable, Saved

Record = tuple[float, dict[str, Any]]


class Tracker(Resumable):
    """Calls `measure` at the first step that reaches each multiple of `every` from its start.

    `measure` returns a dict of numbers or arrays, which is copied, or None to skip a record. Steps
    are never cut to suit a tracker, so recording does not change the trajectory. An `even` tracker
    rounds `every` to a whole number of steps, so that its records are evenly spaced. Only if the
    steps shift later on is one cut for it. `keep` limits the records to the latest so many.
    """

    changing: ClassVar[tuple[str, ...]] = ("_every", "_start", "due_at", "taken_count")

    def __init__(
        self,
        measure: Callable[[], Mapping[str, Any] | None],
        every: float,
        keep: int | None = None,
        *,
        even: bool = False,
    ) -> None:
        if not every > 0:
            raise ParameterError(f"A tracker's every = {every} must be above 0.")
        self._measure, self._every, self._keep, self._is_even = measure, every, keep, even
        self._records: list[Record] = []
        self._start: float | None = None
        self.due_at, self.taken_count = -math.inf, 0

    @property
    def times(self) -> NDArray:
        """When the records were taken."""
        return np.array([time for time, _ in self._records])

    def series(self) -> dict[str, NDArray]:
        """Each recorded name, with its values along the first axis."""
        names = self._records[0][1] if self._records else ()
        return {name: np.array([record[name] for _, record in self._records]) for name in names}

    # The rest is for the loop, and not public.

    @property
    def forgets(self) -> bool:
        return bool(self._keep)

    @property
    def landing(self) -> float:
        """The next time that a step must end on."""
        is_bound = self._is_even and math.isfinite(self.due_at)
        return float(f"{self.due_at + 1e-6 * self._every:.14g}") if is_bound else math.inf

    def take_record(self, now: float, step: float) -> None:
        if self._start is None:
            self._start = now
            if self._is_even and math.isfinite(self._every):
                self._every = max(1, round(self._every / step)) * step
        elif self._is_even and now - self.due_at > 1e-4 * self._every:
            raise ParameterError(
                "The stepper went on without this tracker, so its records cannot stay "
                f"{self._every:g} apart. Pass it to every advance, or start a new tracker."
            )
        if (record := self._measure()) is not None:
            self.add_records([(round(now, 9), {k: _copied(v) for k, v in dict(record).items()})])
            self.taken_count += 1
        passed = math.floor((now - self._start) / self._every + 1e-6)
        self.due_at = self._start + (passed + 1 - 1e-6) * self._every

    def records_since(self, taken_count: int = 0) -> list[Record]:
        return self._records[max(0, len(self._records) - (self.taken_count - taken_count)) :]

    def add_records(self, records: list[Record]) -> None:
        self._records += records
        if self._keep:
            del self._records[: -self._keep]


def _copied(value: Any) -> Any:
    return value if isinstance(value, float | int) else copy.deepcopy(value)


class AtTimes(Tracker):
    """Calls `act` at the first step that reaches each of the times. It records nothing.

    It saves only how far it has come, so a longer run may have later times added.
    """

    changing = ("_done_until",)

    def __init__(self, act: Callable[[], None], times: Iterable[float], step: float) -> None:
        super().__init__(act, every=math.inf)
        self._due = sorted(time - 1e-6 * step for time in times)
        self.restore({"_done_until": -math.inf})

    def take_record(self, now: float, step: float) -> None:
        self._measure()
        self.restore({"_done_until": now})

    def restore(self, saved: Saved) -> None:
        self._done_until = saved["_done_until"]
        self.due_at = next((due for due in self._due if due > self._done_until), math.inf)
