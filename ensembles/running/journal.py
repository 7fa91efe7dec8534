"""What a run saves of its calls of `advance`, so that it can be replayed.

The code between two calls may use what the first has left, so each call is noted once in the
checkpoint's history. Its field is left out if nothing looked at it before the stepper went on.
"""

import weakref
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints
from tgpe.catalog.bookkeeping.checkpoints import Saved as Checkpoint
from tgpe.catalog.run_store.fields import FieldStore
from tgpe.ensembles.running.tracker import Record, Tracker
from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.steppers.base import Stepper

_MOST_WAITING_BYTES = 64e6  # of history in memory; then a checkpoint is due
_BYTES_OF_A_CALL = 2000  # beside its arrays


@dataclass
class Call:
    """One call of `advance`, with all that it changes."""

    stepper: Stepper
    trackers: Sequence[Tracker]
    followers: Sequence[Resumable]
    rng: np.random.Generator
    warnings: list[str]
    stopped: bool = False
    may_go_on: bool = False
    _noted: list[int] = field(init=False)  # how many records of each tracker the history has
    _earlier_warnings: int = field(init=False)

    def __post_init__(self) -> None:
        self._noted = [tracker.taken_count for tracker in self.trackers]
        self._earlier_warnings = len(self.warnings)

    def lasting_records(self) -> dict[int, list[Record]]:
        """The new ones, by the place of each tracker that will not forget them."""
        new = {}
        for place, tracker in enumerate(self.trackers):
            if not tracker.forgets and (records := tracker.records_since(self._noted[place])):
                new[place], self._noted[place] = records, tracker.taken_count
        return new

    def saved(self) -> Saved:
        return {
            "stepper": self.stepper.saved(),
            "others": [part.saved() for part in (*self.trackers, *self.followers)],
            "records": list(map(Tracker.records_since, self.trackers, self._noted)),
            "rng": self.rng.bit_generator.state,
            "warnings": self.warnings[self._earlier_warnings :],
            "stopped": self.stopped,
        }

    def restore(self, saved: Saved) -> None:
        self.stepper.restore(saved["stepper"])
        for part, state in zip((*self.trackers, *self.followers), saved["others"], strict=True):
            part.restore(state)
        for place, tracker in enumerate(self.trackers):
            tracker.add_records(saved["records"][place])
            if not tracker.forgets:
                self._noted[place] = tracker.taken_count
        self.rng.bit_generator.state, self.stopped = saved["rng"], saved["stopped"]
        self.warnings += saved["warnings"]


class Journal:
    """`seconds`, `evaluations` and `streamed` are those of earlier attempts.

    With no checkpoint of its own, a run starts from what `inherit` finds.
    """

    def __init__(
        self, checkpoints: Checkpoints | None, inherit: Callable[[], Checkpoint | None]
    ) -> None:
        self._checkpoints = checkpoints
        self._waiting: list[tuple[str, Any]] = []
        self._waiting_bytes, self.is_full = 0, False
        self._last: tuple[weakref.ref[Stepper], Saved] | None = None
        self._replay: deque[Saved] = deque()  # the last of them was under way
        self.seconds, self.evaluations = 0.0, 0
        self.streamed: list[FieldStore] = []
        if not (saved := checkpoints and checkpoints.load()) and (saved := inherit()):
            self._waiting = list(saved.history)
        if saved:
            self.seconds, self.evaluations, under_way = saved.latest
            self._read([*saved.history, ("call", under_way)])

    def _read(self, history: list[tuple[str, Any]]) -> None:
        earlier: dict[int, list[Record]] = defaultdict(list)
        for kind, entry in history:
            if kind == "field":
                self.streamed.append(entry)
            elif kind == "records":
                for place, records in entry.items():
                    earlier[place] += records
            else:
                records = [earlier.pop(n, []) + rest for n, rest in enumerate(entry["records"])]
                self._replay.append(entry | {"records": records})

    def begin(self, call: Call) -> bool:
        """Put back what an earlier attempt made of this call. Returns whether it had ended."""
        if self._last:
            (stepper, saved), self._last = self._last, None
            if stepper() is call.stepper:
                saved["stepper"] = call.stepper.needed_of(saved["stepper"])
            self._waiting.append(("call", saved))
            arrays = sum(getattr(value, "nbytes", 0) for value in saved["stepper"].values())
            self._waiting_bytes += arrays + _BYTES_OF_A_CALL
            self.is_full = self._waiting_bytes > _MOST_WAITING_BYTES
        if self._replay:
            call.restore(self._replay.popleft())
        return bool(self._replay)

    def end(self, call: Call) -> None:
        if self._checkpoints:
            self._last = weakref.ref(call.stepper), call.saved()

    def close(self) -> None:
        """A call has raised. If the experiment goes on, no replay could get past that call."""
        self._checkpoints = None

    def note_field(self, entry: FieldStore) -> None:
        self._waiting.append(("field", entry))

    def keep_as_last(self, call: Call, seconds: float, evaluations: int) -> None:
        if self._checkpoints:
            self._note_records(call)
            self._checkpoints.keep_as_last(self._waiting, (seconds, evaluations, call.saved()))

    def save(self, call: Call, seconds: float, evaluations: int) -> None:
        if self._checkpoints:
            self._note_records(call)
            self._checkpoints.save(self._waiting, (seconds, evaluations, call.saved()))
        self._waiting, self._waiting_bytes, self.is_full = [], 0, False

    def _note_records(self, call: Call) -> None:
        """`Call.restore` counts on the history having them all."""
        if records := call.lasting_records():
            self._waiting.append(("records", records))
