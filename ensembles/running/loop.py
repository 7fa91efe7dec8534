"""The one loop that advances every run: trackers, progress, checkpoints and stopping."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.cache import Arrays, shared_arrays
from tgpe.catalog.bookkeeping.checkpoints import Checkpoints
from tgpe.catalog.bookkeeping.inputs import read_input
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.running.streamed_fields import StreamedFields
from tgpe.solver.kernels.simd.loader import host_cpu
from tgpe.solver.model import Model
from tgpe.solver.resumable import Resumable
from tgpe.solver.steppers.base import Stepper

_SECONDS_BETWEEN_HEARTBEATS = 1.0


class Stopped(BaseException):
    """The run was told to stop, and has saved its progress."""


class Tracker(Resumable):
    """Calls `measure` at the first step that reaches each multiple of `every` from its start.

    `measure` returns a dict of numbers or arrays, or None to skip a record. Steps are never cut
    to suit a tracker, so recording does not change the trajectory. `keep` limits the records to
    the latest so many.
    """

    _changing = ("_records", "_start", "_due")

    def __init__(
        self, measure: Callable[[], Mapping[str, Any] | None], every: float, keep: int | None = None
    ) -> None:
        self._measure, self._every, self._keep = measure, every, keep
        self._records: list[tuple[float, dict[str, Any]]] = []
        self._start: float | None = None
        self._due = -math.inf

    def _record(self, now: float) -> None:
        if self._start is None:
            self._start = now
        if (record := self._measure()) is not None:
            self._records.append((round(now, 9), dict(record)))
            if self._keep:
                del self._records[: -self._keep]
        passed = math.floor((now - self._start) / self._every + 1e-6)
        self._due = self._start + (passed + 1 - 1e-6) * self._every

    @property
    def times(self) -> NDArray:
        """When the records were taken."""
        return np.array([time for time, _ in self._records])

    def series(self) -> dict[str, NDArray]:
        """Each recorded name, with its values along the first axis."""
        names = self._records[0][1] if self._records else ()
        return {name: np.array([record[name] for _, record in self._records]) for name in names}


class Supervision:
    """How a run is watched. This one never stops it, and saves nothing."""

    checkpoints: Checkpoints | None = None
    checkpoint_interval = math.inf
    threads = 1  # it may change with each heartbeat
    ending = threading.Event()  # set when the process is about to be killed

    def heartbeat(self, evaluations: int) -> bool:
        """Told of the progress about once a second. Returns whether the run is still wanted."""
        return True


class Run:
    """What an experiment works with: its `model`, its random stream `rng`, and the loop.

    An interrupted run resumes by starting its experiment again. Each `advance` that a checkpoint
    covers then only puts back its outcome, so the code between them needs no care of its own.
    """

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        storage: Storage,
        supervision: Supervision,
        run_id: str = "unnamed",
    ) -> None:
        self.model, self.rng = model, rng
        self.warnings: list[str] = []
        self.evaluations = 0
        self.time_step: float | None = None
        self._storage, self._supervision = storage, supervision
        saved = supervision.checkpoints.load() if supervision.checkpoints else None
        self._earlier_seconds: float = saved[0] if saved else 0.0
        self._saved_phases: list[dict[str, Any]] = saved[1] if saved else []
        self._streamed = StreamedFields(storage, run_id, saved[2] if saved else [])
        self._phases: list[dict[str, Any]] = []
        self.threads = model.threads = supervision.threads  # the most that it has had
        self._started = self._checkpointed = self._heard = time.monotonic()

    @property
    def seconds(self) -> float:
        """Wall time so far, with that of earlier attempts up to their last checkpoint."""
        return self._earlier_seconds + time.monotonic() - self._started

    def input_field(self, content_id: str) -> NDArray:
        return read_input(self._storage, content_id)

    def shared(self, key: Any, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` returns, from the catalog's cache if a run has computed it before.

        Another CPU or release could round differently, so each has its own entry.
        """
        return shared_arrays(self._storage, [key, host_cpu(), version("tgpe")], compute)

    def stream_field(self, time: float, field: NDArray) -> None:
        """Store the cube `field[x, y, z]` now, as the run's variable `snapshots` at that time.

        Call it from a tracker or between advances. It keeps no copy.
        """
        self._streamed.add(time, field)

    def warn(self, message: str) -> None:
        """Tell the user, now and in the run's row, why a result may not be trusted."""
        self.warnings.append(message)

    def advance(
        self,
        stepper: Stepper,
        duration: float,
        *trackers: Tracker,
        until: Callable[[], bool] | None = None,
        followers: Sequence[Resumable] = (),
    ) -> bool:
        """Advance by `duration`. Returns whether `until`, asked after each step, stopped it.

        Trackers and `until` must remember nothing of their own, except in `followers`.
        """
        end, before = stepper.time + duration, self.evaluations - stepper.evaluations
        parts, stopped = (stepper, *trackers, *followers), False

        def phase() -> dict[str, Any]:
            snapshots = [part.snapshot() for part in parts]
            return {"parts": snapshots, "rng": self.rng.bit_generator.state, "stopped": stopped}

        if len(self._phases) < len(self._saved_phases):
            saved = self._saved_phases[len(self._phases)]
            for part, snapshot in zip(parts, saved["parts"], strict=True):
                part.restore(snapshot)
            self.rng.bit_generator.state, stopped = saved["rng"], saved["stopped"]
        while True:
            for tracker in trackers:
                if stepper.time >= tracker._due:
                    tracker._record(stepper.time)
            if stopped or not stepper.step_toward(end):
                break
            stopped = until is not None and bool(until())
            self._attend(before + stepper.evaluations, phase)
        self._phases.append(phase())
        self.evaluations = before + stepper.evaluations
        self.time_step = stepper.integration_step
        return stopped

    def _attend(self, evaluations: int, phase: Callable[[], dict[str, Any]]) -> None:
        supervision, now = self._supervision, time.monotonic()
        must_stop = supervision.ending.is_set()
        if not must_stop and now - self._heard > _SECONDS_BETWEEN_HEARTBEATS:
            must_stop, self._heard = not supervision.heartbeat(evaluations), now
            self.model.threads = supervision.threads
            self.threads = max(self.threads, supervision.threads)
        is_due = must_stop or now - self._checkpointed > supervision.checkpoint_interval
        if is_due and supervision.checkpoints:
            phases = [*self._phases, phase()]
            supervision.checkpoints.save((self.seconds, phases, self._streamed.entries))
            self._checkpointed = time.monotonic()
        if must_stop:
            raise Stopped
