"""The one loop that advances every run, calls its trackers, reports progress and stops it."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.inputs import read_input
from tgpe.catalog.shared import Arrays, shared_arrays
from tgpe.catalog.storage import Storage
from tgpe.solver.kernels.loader import host_cpu
from tgpe.solver.model import Model
from tgpe.solver.steppers.base import Stepper

_SECONDS_BETWEEN_HEARTBEATS = 1.0


class Tracker:
    """Calls `measure` at the first step that reaches each multiple of `every` from its start.

    Steps are never cut to suit a tracker, so recording does not change the trajectory. A measure
    may return None to skip a record. `keep` limits the records to the latest so many.
    """

    def __init__(
        self, measure: Callable[[], Mapping[str, Any] | None], every: float, keep: int | None = None
    ) -> None:
        self._measure, self._every = measure, every
        self._records: deque[tuple[float, Mapping[str, Any]]] = deque(maxlen=keep)
        self._start: float | None = None
        self.due = -math.inf

    def record(self, now: float) -> None:
        if self._start is None:
            self._start = now
        if (record := self._measure()) is not None:
            self._records.append((round(now, 9), record))
        passed = math.floor((now - self._start) / self._every + 1e-6)
        self.due = self._start + (passed + 1 - 1e-6) * self._every

    @property
    def times(self) -> NDArray:
        return np.array([time for time, _ in self._records])

    def series(self) -> dict[str, NDArray]:
        names = self._records[0][1] if self._records else ()
        return {name: np.array([record[name] for _, record in self._records]) for name in names}


class Run:
    """What an experiment works with: its model, its random stream, and the loop.

    `heartbeat` is told the evaluations so far about once a second, and may raise to stop the run.
    """

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        storage: Storage,
        heartbeat: Callable[[int], None],
    ) -> None:
        self.model, self.rng, self._storage = model, rng, storage
        self.warnings: list[str] = []
        self.evaluations = 0
        self.time_step: float | None = None
        self._heartbeat = heartbeat
        self._next_heartbeat = time.monotonic() + _SECONDS_BETWEEN_HEARTBEATS

    def input_field(self, content_id: str) -> NDArray:
        return read_input(self._storage, content_id)

    def shared(self, key: Any, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` returns, from the catalog's cache if a run has computed it before.

        Another CPU or release could round differently, so each has its own entry.
        """
        return shared_arrays(self._storage, [key, host_cpu(), version("tgpe")], compute)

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
