"""Waiting until a system escapes from its start."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.common.quantities import TIME
from tgpe.ensembles.markers import OFF_STREAM, Unit
from tgpe.ensembles.protocols.keys import RecordInterval, StoreField
from tgpe.ensembles.records.fields import add_field
from tgpe.ensembles.records.jump import Jump, jump_memory
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.recording import Recording
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.running.watch import Watch
from tgpe.ensembles.systems.base import Motion
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.equation import Equation

if TYPE_CHECKING:
    import xarray as xr

_Time = Annotated[float, OFF_STREAM, Unit(TIME)]
ESCAPE_RESULTS = {
    "escape_time": "When it escaped, or `max_time` if it stayed.",
    "escaped": "Whether it escaped.",
}


class Escaping(BaseExperiment):
    """The records that are `averaged` end at the escape, and those that are `followed` go on."""

    protocol_name = Protocol.ESCAPE
    may_stop_early = True
    averaged: ClassVar[tuple[type[Record], ...]] = ()
    records_jump: ClassVar[bool] = False

    max_time: _Time = Field(600.0, gt=0, description="When to give up.")
    after_escape: _Time = Field(
        0.0,
        ge=0,
        description="Go on for this long. In box units it stores the vortices and both states.",
    )
    record_interval: RecordInterval = 0.5
    store_field: StoreField = False

    @abstractmethod
    def followed(self) -> list[type[Record]]: ...

    @abstractmethod
    def escape_test(self, motion: Motion) -> EscapeTest: ...

    def system_values(self) -> dict[str, Any]:
        return super().system_values() | {"duration": self.max_time + self.after_escape}

    def evaluations(self, model: Equation) -> float:
        return self.physical_system().evaluations()

    def memory(self, model: Equation) -> float:
        recording = jump_memory(model) if self.after_escape and self.records_jump else 0.0
        return super().memory(model) + recording

    def disk(self, model: Equation) -> float:
        plan = self.physical_system().recording_plan()
        series = 28 * plan.duration / plan.interval + (2e5 if self.after_escape else 0.0)
        return 10e3 + series + self.store_field * model.field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        start = system.start(run)
        stepper, context, guards = motion = system.motion(run, start)
        interval, limit, after = (
            system[k] for k in ("record_interval", "max_time", "after_escape")
        )
        means, series = (
            Recording(context, stepper, [kind(context) for kind in kinds], interval, limit)
            for kinds in (self.averaged, self.followed())
        )
        jump = (
            Jump(context, stepper, system["temperature"], after)
            if after and self.records_jump
            else None
        )
        trackers = [*means.trackers, *series.trackers, *guards, *([jump.before] if jump else [])]
        escaped, time = _wait(run, motion, self.escape_test(motion), limit, trackers)
        out = Results(system.scales)
        system.finish(start, motion, out)  # an unstable step looks like an escape, at first
        out.add("escape_time", time, TIME)
        out.add("escaped", escaped)
        means.report(out, skipped=1)
        if escaped and after:
            run.advance(stepper, after, *series.trackers, *guards, *([jump.after] if jump else []))
        if escaped and jump:
            jump.report(out)
        series.report(out)
        if self.store_field:
            add_field(out, stepper.state, context.centre, stepper.time)
        return out.dataset()


def _wait(
    run: Run, motion: Motion, test: EscapeTest, limit: float, trackers: list[Tracker]
) -> tuple[bool, float]:
    """Whether it escaped, and when. One that is under way at the limit is seen to its end."""
    stepper, watch = motion.stepper, Watch(test, test.every)
    escaped = run.advance(stepper, limit, *trackers, until=watch, followers=[test])
    if not escaped and test.is_pending:
        escaped = run.advance(stepper, test.commitment, *trackers, until=watch, followers=[test])
    time = round(stepper.time - test.held_for, 9)
    return (True, min(time, limit)) if escaped and time < limit * (1 + 1e-9) else (False, limit)
