"""Evolving a system for a given time, and recording it on the way."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Self

from pydantic import Field, model_validator

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.keys import Method, StoreField
from tgpe.ensembles.records.choices import taken_names
from tgpe.ensembles.records.fields import (
    SnapshotTimes,
    add_field,
    check_snapshot_times,
    snapshot_tracker,
)
from tgpe.ensembles.records.record import Cost, Record, transforms
from tgpe.ensembles.records.recording import Recording, curve_stride, recording_cost
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import System
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.equation import Equation
from tgpe.solver.steppers.tgpe import method_memory

if TYPE_CHECKING:
    import xarray as xr

_TRANSFORMS_OF_A_SNAPSHOT = 3  # with compressing and writing it
_SECONDS_OF_A_SNAPSHOT = 3e-3
_SECONDS_OF_A_STOP = 3e-4  # at a record, where the next steps are chosen
_CHECKPOINT_BYTES = {"dop853": 25, "adams": 225}  # for each mode


class Evolving(BaseExperiment):
    """With `store_field`, a run keeps its last checkpoint, and a longer one goes on from there.

    An experiment adds `record_interval`, whose default depends on its system.
    """

    protocol_name = Protocol.EVOLVE
    own_records: ClassVar[tuple[type[Record], ...]] = ()  # a subclass's, which every run takes

    duration: Annotated[float, OFF_STREAM] = Field(gt=0, description="The time to run for.")
    snapshot_times: SnapshotTimes = ()
    store_field: StoreField = False
    method: Method = "dop853"

    def _record_kinds(self, system: System) -> list[type[Record]]:
        """The user's come first, so that what a check finds of the errors holds for theirs too."""
        return [*self.own_records, *system.record_kinds()]

    @model_validator(mode="after")
    def _check_records(self) -> Self:
        check_snapshot_times(self.snapshot_times, self.duration)
        system = self.physical_system()
        plan = system.recording_plan()
        for kind in self._record_kinds(system):
            kind.check(plan)
        self._check_names(system)
        return self

    def _check_names(self, system: System) -> None:
        shipped = system.record_kinds()
        taken = taken_names(shipped, system.equation) | {"time", *system.start_results}
        for kind in self.own_records:
            names = {kind.name, *kind.result_names(system.equation)}
            if clashes := names & (taken | {one.name for one in shipped}):
                raise ValueError(
                    f"Your record {kind.__name__} has the name {min(clashes)}, which is taken: "
                    "rename it."
                )
            taken |= names
        if clashes := taken & system.values.keys() - {*self.restated_keys()}:
            what = "key" if min(clashes) in type(self).model_fields else "constant"
            raise ValueError(f"Your {what} {min(clashes)} has the name of a result: rename it.")

    def cut_short(self, duration: float) -> Self | None:
        """The run that this one can go on from at that time, if there is one."""
        kinds = self._record_kinds(self.physical_system())
        interval = self.parameters()["record_interval"]
        if len({curve_stride(kinds, time / interval) for time in (duration, self.duration)}) > 1:
            return None
        times = tuple(time for time in self.snapshot_times if time <= duration)
        changes = {"duration": duration, "snapshot_times": times, "store_field": True}
        shorter = self.model_copy(update=changes | {"record_interval": interval})
        if shorter.derived_defaults().get("record_interval") == interval:
            return shorter.model_copy(update={"record_interval": None})
        return shorter

    def _recording_cost(self) -> Cost:
        system = self.physical_system()
        return recording_cost(self._record_kinds(system), system.recording_plan())

    def evaluations(self, model: Equation) -> float:
        snapshots = transforms(_TRANSFORMS_OF_A_SNAPSHOT * len(self.snapshot_times), model)
        return self.physical_system().evaluations() + self._recording_cost().evaluations + snapshots

    def python_seconds(self) -> float:
        plan = self.physical_system().recording_plan()
        stops = _SECONDS_OF_A_STOP * plan.duration / plan.interval
        snapshots = _SECONDS_OF_A_SNAPSHOT * len(self.snapshot_times)
        return super().python_seconds() + self._recording_cost().seconds + stops + snapshots

    def memory(self, model: Equation) -> float:
        stepping = super().memory(model) + method_memory(model, self.method)
        stepping += self.physical_system().memory()
        return stepping + max(self._recording_cost().memory, 3 * model.field_bytes)

    def disk(self, model: Equation) -> float:
        fields = (self.store_field + len(self.snapshot_times)) * model.field_bytes
        samples = self._recording_cost().disk
        checkpoint = _CHECKPOINT_BYTES[self.method] * model.mode_count + samples
        return 20e3 + fields + 0.2 * samples + self.store_field * checkpoint

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        start = system.start(run)
        stepper, context, guards = motion = system.motion(run, start)
        records, duration = [k(context) for k in self._record_kinds(system)], system["duration"]
        recording = Recording(context, stepper, records, system["record_interval"], duration)
        snapshots = snapshot_tracker(
            run, stepper, self.snapshot_times, system.scales, context.centre
        )
        trackers = *recording.trackers, snapshots, *guards
        run.advance(stepper, duration, *trackers, may_go_on=self.store_field)
        out = Results(system.scales)
        system.finish(start, motion, out)
        recording.report(out)
        system.add_ensemble(start, motion, out)
        if self.store_field:
            add_field(out, stepper.state, context.centre, stepper.time)
        return out.dataset()
