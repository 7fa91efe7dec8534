"""The decay of the Taylor–Green vortex."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols import cascade
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.records.fields import (
    FIELD_RESULTS,
    SnapshotTimes,
    add_field,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.box_keys import Experiment
from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.initial_states.taylor_green import (
    AdvectedRelaxation,
    check_flow_holds_lines,
    clebsch_state,
)
from tgpe.solver.measurements.fluid import fluid_of
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.tgpe import TGPE, typical_evaluations, typical_step

if TYPE_CHECKING:
    import xarray as xr

SETTLED = 1e-6
MOST_RELAXATION_STEPS = 20_000


class TaylorGreen(Experiment):
    """The TGPE from the Taylor–Green vortex, relaxed in its own flow. It draws no random numbers.

    The general solver breaks the flow's symmetries by its rounding, which grows; `symmetric` keeps
    them for ever, as the paper did.
    """

    name = "taylor_green"
    version = 2
    results: ClassVar = {
        "relaxation_residual": f"The relaxation's last rate over β₀. It stops at {SETTLED:g}.",
        **cascade.CASCADE_RESULTS,
        **FIELD_RESULTS,
    }

    duration: Annotated[float, OFF_STREAM] = Field(20.0, gt=0, description="The time to run for.")
    symmetric: bool = Field(
        False, description="Compute 1/32 of the box. The resolution must be a multiple of 4."
    )
    record_interval: cascade.RecordInterval = 0.5
    snapshot_times: SnapshotTimes = ()
    store_field: StoreField = False

    def model(self) -> Model:
        return super().model().changed(symmetric=self.symmetric)

    def check(self, model: Model) -> None:
        check_flow_holds_lines(model)
        cascade.check_times(self.duration, self.record_interval, self.snapshot_times)

    def _records(self, model: Model) -> float:
        step = typical_step(model, self.time_step)
        return self.duration / max(self.record_interval, step)  # one record a step at most

    def evaluations(self, model: Model) -> float:
        relaxation = 250 * model.beta**0.5 / (1 if self.symmetric else 32)
        records = 60 * self._records(model)
        return relaxation + records + self.duration * typical_evaluations(model, self.time_step)

    def memory(self, model: Model) -> float:
        stores_fields = self.store_field or bool(self.snapshot_times)
        return super().memory(model) + cascade.cascade_memory(model, stores_fields)

    def disk(self, model: Model) -> float:
        fields = self.store_field + len(self.snapshot_times)
        return cascade.cascade_disk(model, self._records(model), fields)

    def _prepared(self, run: Run) -> tuple[State, float]:
        """Every variant relaxes the same symmetric field in float64, and so starts alike."""
        resolution = self.resolution + self.resolution % 4
        model = run.model.changed(resolution=resolution, symmetric=True, precision="float64")
        argle = AdvectedRelaxation(clebsch_state(model))
        if not run.advance(argle, MOST_RELAXATION_STEPS, until=lambda: argle.residual < SETTLED):
            raise ConvergenceError(
                f"The Taylor–Green start did not settle: its residual is {argle.residual:.1e}, not "
                f"{SETTLED:g}. Leave out coherence_length, kmax and sound_speed, or lower the "
                "resolution."
            )
        if not fluid_of(model).vortex_length(argle.amplitudes):
            raise ParameterError(
                "The vortices of the Taylor–Green start collapsed, with ξ·kmax = "
                f"{model.coherence_length * model.kmax:.2g}. Raise the resolution, and leave out "
                "kmax."
            )
        state = argle.state if self.symmetric else argle.state.unfolded()
        return State(run.model, state.amplitudes), argle.residual

    def simulate(self, run: Run) -> "xr.Dataset":
        start, residual = self._prepared(run)
        tgpe = TGPE(start, time_step=self.time_step)
        del start  # a third of a gigabyte at 512³
        out = cascade.follow_cascade(
            run, tgpe, self.time_step, self.duration, self.record_interval, self.snapshot_times
        )
        out.add("relaxation_residual", residual)
        if self.store_field:
            add_field(out, tgpe.state)
        return out.dataset()
