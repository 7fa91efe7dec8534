"""Storing the whole field: at chosen times, and at the end."""

import math
from collections.abc import Sequence
from typing import Annotated

from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, NonNegativeFloat

from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.catalog.identity import canonical
from tgpe.common import quantities as q
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.records.results import Results, Scales
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import AtTimes
from tgpe.solver.centre_of_mass import CentreOfMass
from tgpe.solver.equation import Equation
from tgpe.solver.state import State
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
FIELD_RESULTS = {
    "psi": "The final field ψ over the axes of the box, if `store_field` is set.",
    "field_id": "A hash of `psi`. It is the `initial_state` of the runs that continue from it.",
}


def field_unit(equation: Equation) -> q.Dimension:
    return q.Dimension(length=-equation.dimension / 2)


def _scaled_field(
    state: State, scales: Scales | None, centre: CentreOfMass | None, time: float
) -> NDArray:
    field = centre.field(state.to_field(), state.model.box, time) if centre else state.to_field()
    if scales:
        field *= scales.of(field_unit(state.model))
    return field


def check_snapshot_times(times: Sequence[float], duration: float) -> None:
    if max(times, default=0) > duration:
        raise ValueError(
            f"snapshot_times holds {max(times):g}, after the run's end at duration = {duration:g}."
        )


def snapshot_tracker(
    run: Run,
    stepper: Stepper,
    times: Sequence[float],
    scales: Scales | None = None,
    centre: CentreOfMass | None = None,
) -> AtTimes:
    """`times` are in the study's units. A step that lands on one is labelled with it as typed."""
    second = scales.time if scales else 1.0
    if scales and (side := stepper.model.box.side):
        units = map(scales.unit, (field_unit(stepper.model), q.LENGTH, q.TIME))
        run.streamed.measure_in(canonical(side * scales.length), *units)

    def store() -> None:
        now = stepper.time * second
        label = next((time for time in times if math.isclose(time, now, rel_tol=1e-9)), now)
        run.stream_field(label, _scaled_field(stepper.state, scales, centre, stepper.time))

    return AtTimes(store, [time / second for time in times], stepper.time_step)


def add_field(
    out: Results, state: State, centre: CentreOfMass | None = None, time: float = 0.0
) -> None:
    """As `psi`, with its `field_id` and its axes. The state may be in the frame of a `centre`."""
    box, field = state.model.box, _scaled_field(state, out.scales, centre, time)
    out.variables["psi"] = box.axes, field, out.attributes(field_unit(state.model))
    out.variables["field_id"] = (), field_id(field), {}
    for axis, places in box.positions().items():
        out.add_axis(axis, places, q.LENGTH)
