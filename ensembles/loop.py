"""The one loop that advances every run, calls its trackers, reports progress and stops it."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.model import Model
from tgpe.solver.steppers.base import Stepper

_SECONDS_BETWEEN_HEARTBEATS = 1.0


class Tracker:
    """Calls `measure` at the first step that reaches each multiple of `every` from its start.

    Steps are never cut to suit a tracker, so recording does not change the trajectory.
    """

    def __init__(self, measure: Callable[[], Mapping[str, Any]], every: float) -> None:
        self._measure, self._every = measure, every
        self._times: list[float] = []
        self._records: dict[str, list[Any]] = {}
        self._start: float | None = None
        self.due = -math.inf

    def record(self, now: float) -> None:
        if self._start is None:
            self._start = now
        self._times.append(round(now, 9))
        for name, value in self._measure().items():
            self._records.setdefault(name, []).append(value)
        passed = math.floor((now - self._start) / self._every + 1e-6)
        self.due = self._start + (passed + 1 - 1e-6) * self._every

    @property
    def times(self) -> NDArray:
        return np.array(self._times)

    def series(self) -> dict[str, NDArray]:
        return {name: np.array(values) for name, values in self._records.items()}


class Run:
    """What an experiment works with: its model, its random stream, and the loop.

    `heartbeat` is told the evaluations so far about once a second, and may raise to stop the run.
    """

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        input_field: Callable[[str], NDArray],
        heartbeat: Callable[[int], None],
    ) -> None:
        self.model, self.rng, self.input_field = model, rng, input_field
        self.warnings: list[str] = []
        self.evaluations = 0
        self.time_step: float | None = None
        self._heartbeat = heartbeat
        self._next_heartbeat = time.monotonic() + _SECONDS_BETWEEN_HEARTBEATS

    def warn(self, message: str) -> None:
        """Tell the user, now and in the run's row, why a result may not be trusted."""
        self.warnings.append(message)

    def advance(
        self,
        stepper: Stepper,
        duration: float,
        *trackers: Tracker,
        until: Callable[[], bool] | None = None,
    ) -> bool:
        """Advance by `duration`. Returns whether `until`, asked after each step, stopped it."""
        end, before = stepper.time + duration, self.evaluations - stepper.evaluations
        stopped = False
        while True:
            for tracker in trackers:
                if stepper.time >= tracker.due:
                    tracker.record(stepper.time)
            if stopped or not stepper.step_toward(end):
                break
            stopped = until is not None and until()
            if time.monotonic() > self._next_heartbeat:
                self._heartbeat(before + stepper.evaluations)
                self._next_heartbeat = time.monotonic() + _SECONDS_BETWEEN_HEARTBEATS
        self.evaluations = before + stepper.evaluations
        self.time_step = stepper.integration_step
        return stopped
