"""The one loop that advances every run: trackers, progress, checkpoints and stopping."""

import math
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.cache import Arrays, shared_arrays
from tgpe.catalog.bookkeeping.inputs import read_input
from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.run_store.ancestry import named_parent
from tgpe.catalog.run_store.fields import AXES
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.run_store.stores import read_row
from tgpe.catalog.storage.storage import Storage
from tgpe.common.limits import MOST_EVALUATIONS
from tgpe.ensembles.running.inherited import inherited_checkpoint
from tgpe.ensembles.running.journal import Call, Journal
from tgpe.ensembles.running.streamed_fields import StreamedFields
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.running.watch import Watch
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.simd.cpu import host_cpu
from tgpe.solver.resumable import Resumable
from tgpe.solver.steppers.base import Stepper

_SECONDS_BETWEEN_HEARTBEATS = 1.0


class Run:
    """What an experiment works with: its `model`, its random stream `rng`, and the loop.

    An interrupted run resumes by starting its experiment again. Each `advance` that a checkpoint
    covers then only puts back its outcome, so the code between them needs no care of its own.
    """

    def __init__(
        self,
        model: Equation,
        rng: np.random.Generator,
        storage: Storage,
        supervision: Supervision,
        run_id: str = "unnamed",
        shorter: Sequence[str] = (),
        parent: Row | None = None,
    ) -> None:
        self.model: Any = model  # a Model or a Gas: its experiment knows which
        self.rng, self.parent = rng, parent
        self.warnings: list[str] = []
        self.evaluations = 0
        self.time_step: float | None = None
        self.advanced: Equation | None = None  # that of the latest stepper
        self._storage, self._supervision = storage, supervision
        saves = supervision.checkpoints
        self._journal = journal = Journal(
            saves, lambda: inherited_checkpoint(storage, saves, run_id, shorter)
        )
        self.has_resumed = bool(journal.evaluations)
        if journal.evaluations:
            supervision.resumed(journal.evaluations)
        self.streamed = StreamedFields(storage, run_id, journal.streamed, model.box)
        self.threads = model.threads = supervision.threads  # the most that it has had
        self._started = self._checkpointed = self._heard = time.monotonic()

    @property
    def seconds(self) -> float:
        """Wall time so far, with that of earlier attempts up to their last checkpoint."""
        return self._journal.seconds + time.monotonic() - self._started

    def input_field(self, name: str) -> NDArray:
        """ψ over the box's axes, for the value of a parameter that is marked `INPUT_FIELD`."""
        if (parent_id := named_parent(name)) is None:
            return read_input(self._storage, name)
        from tgpe.catalog.run_store.reading import read_run  # planning has no need of xarray

        try:
            parent = read_run(self._storage, parent_id, 0).without_dask().variables
            if "psi" in parent:
                return parent["psi"].transpose(*AXES, missing_dims="ignore").to_numpy()
        except OutageError:
            raise
        except CatalogError as error:  # it concerns this run alone
            raise ParameterError(f"Its parent is lost or damaged. {error}") from None
        raise ParameterError("Its parent stored no field psi to continue from.")

    def experiment_of(self, name: str) -> str | None:
        """That of the parent, if this value of such a parameter names one."""
        parent_id = named_parent(name)
        row = read_row(self._storage, parent_id) if parent_id else None
        return row["experiment"] if row else None

    def shared(
        self, key: Any, compute: Callable[[], Arrays], model: Equation | None = None
    ) -> Arrays:
        """What `compute` returns, from the catalog's cache if a run has computed it before.

        Each model, by default the run's, has its own entry. So has each CPU and release, which
        could round differently.
        """
        key = [key, (model or self.model).fingerprint, host_cpu(), version("tgpe")]
        return shared_arrays(self._storage, key, compute)

    def stream_field(self, time: float, field: NDArray) -> None:
        """Store a field over the box's axes now, as the run's variable `snapshots` at that time.

        Call it from a tracker or between advances. It keeps no copy.
        """
        if entry := self.streamed.add(time, field):
            self._journal.note_field(entry)

    def warn(self, message: object) -> None:
        """Tell the user, now and in the run's row, why a result may not be trusted."""
        self.warnings.append(str(message))

    def advance(
        self,
        stepper: Stepper,
        duration: float,
        *trackers: Tracker,
        until: Callable[[], bool] | None = None,
        followers: Sequence[Resumable] = (),
        exact: bool = True,
        may_go_on: bool = False,
    ) -> bool:
        """Advance by `duration`. Returns whether `until`, asked after each step, stopped it.

        Trackers and `until` must remember nothing of their own, except in `followers`. `may_go_on`
        keeps a checkpoint for a longer run. `exact` has no effect: every stepper lands on its time.
        """
        if not duration <= (np.inf if until else MOST_EVALUATIONS * stepper.time_step):
            raise ParameterError(
                f"A duration of {duration:g} is beyond the limit of {MOST_EVALUATIONS:g} steps of "
                f"{stepper.time_step:g}. Shorten it."
            )
        end = stepper.time_after(duration)
        before = self.evaluations - stepper.evaluations
        call = Call(stepper, trackers, followers, self.rng, self.warnings, may_go_on=may_go_on)
        if not self._journal.begin(call):
            try:
                self._step_until(call, end, until, before)
            except Exception:
                self._journal.close()
                raise
            self._journal.end(call)
        self.evaluations = before + stepper.evaluations
        self.time_step, self.advanced = stepper.integration_step, stepper.model
        return call.stopped

    def _step_until(
        self, call: Call, end: float, until: Callable[[], bool] | None, before: int
    ) -> None:
        stepper, trackers = call.stepper, call.trackers
        while True:
            if call.may_go_on and stepper.is_last_on_longer_path(end):
                self._journal.keep_as_last(call, self.seconds, before + stepper.evaluations)
            for tracker in trackers:
                if stepper.time >= tracker.due_at:
                    tracker.take_record(stepper.time, stepper.step_on_the_way(end))
            if call.stopped or not _step(call, end, until):
                return
            call.stopped = until is not None and bool(until())
            self._attend(call, before + stepper.evaluations)

    def _attend(self, call: Call, evaluations: int) -> None:
        supervision, now = self._supervision, time.monotonic()
        must_stop = supervision.ending.is_set()
        if not must_stop and now - self._heard > _SECONDS_BETWEEN_HEARTBEATS:
            must_stop, self._heard = not supervision.heartbeat(evaluations), now
            self.model.threads = supervision.threads
            self.threads = max(self.threads, supervision.threads)
        is_due = now - self._checkpointed > supervision.checkpoint_interval
        if must_stop or is_due or self._journal.is_full:
            self._journal.save(call, self.seconds, evaluations)
            self._checkpointed = time.monotonic()
        if must_stop:
            raise Stopped


def _step(call: Call, end: float, until: Callable[[], bool] | None) -> bool:
    """One step, or as many as nothing would look at."""
    stepper = call.stepper
    stop = min([end, *(tracker.landing for tracker in call.trackers)])
    if until is not None and not isinstance(until, Watch):
        return stepper.step_toward(stop)
    pauses = [math.inf, *(tracker.due_at for tracker in call.trackers)]
    if call.may_go_on:
        pauses.append(end - 1.5 * stepper.time_step)  # for the last whole step
    if until and until.every:
        pauses.append(until.next_look(stepper))
    minds = bool(until and not until.every)
    return stepper.step_until(stop, pause_at=min(pauses), minds_condensate=minds)
