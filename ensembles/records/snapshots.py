"""Storing the whole field at chosen times."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field, NonNegativeFloat

from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import AtTimes
from tgpe.solver.steppers.base import Stepper

SnapshotTimes = Annotated[
    tuple[NonNegativeFloat, ...],
    BeforeValidator(lambda times: [times] if isinstance(times, int | float) else times),
    OFF_STREAM,
    Field(description="A list of times. ψ is stored at the first step that reaches each."),
]
SNAPSHOT_RESULTS = {
    "snapshots": "ψ over `snapshot_time` and the axes of the box, if `snapshot_times` is set."
}


def check_snapshot_times(times: Sequence[float], duration: float) -> None:
    if max(times, default=0) > duration:
        raise ValueError(
            f"snapshot_times holds {max(times):g}, after the run's end at duration = {duration:g}."
        )


def snapshot_tracker(run: Run, stepper: Stepper, times: Sequence[float]) -> AtTimes:
    return AtTimes(
        lambda: run.stream_field(stepper.time, stepper.state.to_field()), times, stepper.time_step
    )
