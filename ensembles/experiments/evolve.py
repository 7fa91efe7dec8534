"""A given field under either equation."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from numpy.typing import NDArray
from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.catalog.run_store.ancestry import named_parent
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.extendable import Extendable
from tgpe.ensembles.markers import INPUT_FIELD, OFF_STREAM
from tgpe.ensembles.records import checks
from tgpe.ensembles.records.low_modes import LOW_MODE_RESULTS, LowModes
from tgpe.ensembles.records.snapshots import (
    SNAPSHOT_RESULTS,
    SnapshotTimes,
    check_snapshot_times,
    snapshot_tracker,
)
from tgpe.ensembles.records.variables import (
    FIELD_RESULTS,
    Variables,
    dataset,
    field_variables,
    record_count,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.systems.keys import (
    Counterflow,
    Hold,
    HoldAt,
    Method,
    StoreField,
    Temperature,
)
from tgpe.solver.bath import Bath, default_hold_at
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step
from tgpe.solver.steppers.tgpe import TGPE, method_memory, typical_evaluations, typical_step
from tgpe.solver.totals import Totals

if TYPE_CHECKING:
    import xarray as xr

_TOTALS = ("energy", "density", "pressure", "momentum", "condensate_fraction")
_BATH = {"temperature", "counterflow", "hold", "hold_at"}


class _Conservative:
    """The TGPE, with the check that goes with it."""

    def __init__(self, experiment: "Evolve", run: Run, start: State) -> None:
        self.stepper = TGPE(start, method=experiment.method, time_step=experiment.time_step)
        self.guards = [checks.step_guard(self.stepper, experiment.time_step)]
        self._initial = self.stepper.totals

    def watched(self, totals: Totals) -> dict[str, float]:
        return {}

    def checks(self, run: Run, late: dict[str, NDArray]) -> Variables:
        return checks.energy_drift(run, self._initial, self.stepper.totals)


class _Thermal:
    """The SGLE, with the checks that go with it."""

    def __init__(self, experiment: "Evolve", run: Run, start: State) -> None:
        settings = experiment.model_dump(include={*_BATH, "time_step"})
        self.stepper = SGLE(start, **settings, rng=run.rng)
        self.guards: list[Tracker] = []

    def watched(self, totals: Totals) -> dict[str, float]:
        sgle = self.stepper
        return {"equipartition": sgle.bath.equipartition(totals, sgle.chemical_potential)}

    def checks(self, run: Run, late: dict[str, NDArray]) -> Variables:
        self.stepper.require_stable()
        return checks.equipartition(run, late["equipartition"], self.stepper.temperature)


_EQUATIONS: dict[str, type[_Conservative | _Thermal]] = {"tgpe": _Conservative, "sgle": _Thermal}


class Evolve(AnyBoxExperiment, Extendable):
    """Continue a study, a stored field or your own array, under the TGPE or the SGLE.

    The results are those of the final state, not averages. A stored run also lends its grid and
    constants, and an array its shape, unless the study sets them. With `store_field`, a
    longer `duration` later goes on from where this run ended.
    """

    name = "evolve"
    protocol_name = Protocol.EVOLVE
    version = 3  # version 2 let the energy drift, and its SGLE went beyond `duration`
    results: ClassVar = {
        **{name: f"The final {name.replace('_', ' ')}." for name in _TOTALS},
        **checks.DRIFT_RESULTS,
        **checks.EQUIPARTITION_RESULTS,
        **LOW_MODE_RESULTS,
        **{f"{name}_series": f"`{name}` over `time`." for name in _TOTALS},
        **SNAPSHOT_RESULTS,
        **FIELD_RESULTS,
    }

    initial_state: Annotated[str, INPUT_FIELD] = Field(
        description="`study:NAME`, the id of a run with a field, or a file with ψ."
    )
    equation: Literal["tgpe", "sgle"] = Field(
        "tgpe", description="Only the SGLE takes a temperature, a counterflow and a hold."
    )
    duration: Annotated[float, OFF_STREAM] = Field(gt=0, description="The time to run for.")
    temperature: Temperature = 0.0
    counterflow: Counterflow = 0.0
    hold: Hold = "density"
    hold_at: HoldAt = None
    record_interval: Annotated[float, OFF_STREAM] = Field(
        0.5, gt=0, description="Time between the points of the stored series."
    )
    snapshot_times: SnapshotTimes = ()
    store_field: StoreField = False
    method: Method = "dop853"

    def derived_defaults(self) -> dict[str, Any]:
        return super().derived_defaults() | {
            "hold_at": default_hold_at(self.hold, self.sound_speed)
        }

    def _bath(self, model: Model) -> Bath:
        return Bath.checked(model, **self.model_dump(include=_BATH))

    def check(self, model: Model) -> None:
        check_snapshot_times(self.snapshot_times, self.duration)
        if self.equation == "sgle":
            vars(self)["method"] = "dop853"  # a study over both equations may name one
        if self._bath(model) != Bath.checked(model, 0.0) and self.equation == "tgpe":
            raise ValueError(
                'The TGPE has no temperature, counterflow or hold: set equation = "sgle", or '
                "leave them out."
            )

    def _step(self, model: Model) -> float:
        if self.equation == "tgpe":
            return typical_step(model, self.time_step, self.method)
        return self.time_step or default_sgle_step(self._bath(model))

    def evaluations(self, model: Model) -> float:
        if self.equation == "tgpe":
            return self.duration * typical_evaluations(model, self.time_step, self.method)
        return self.duration / self._step(model)

    def memory(self, model: Model) -> float:
        return super().memory(model) + method_memory(model, self.method) + 3 * model.field_bytes

    def disk(self, model: Model) -> float:
        series = 45 * record_count(self.duration, self.record_interval, self._step(model))
        checkpoint = (25 + 200 * (self.method == "adams")) * model.mode_count + 50 * series
        fields = (self.store_field + len(self.snapshot_times)) * model.field_bytes
        return 15e3 + series + fields + self.store_field * checkpoint

    def simulate(self, run: Run) -> "xr.Dataset":
        model, low_modes = run.model, LowModes(run.model)
        field = run.input_field(self.initial_state)
        start = State.from_field(model, field)
        if named_parent(self.initial_state):
            checks.require_kept(field, start)
        equation = _EQUATIONS[self.equation](self, run, start)
        stepper = equation.stepper

        def sample() -> dict:
            totals = stepper.totals
            record = {name: getattr(totals, name) for name in _TOTALS} | equation.watched(totals)
            return record | {"low_modes": low_modes.of(stepper.amplitudes)}

        tracker = Tracker(sample, every=self.record_interval)
        snapshots = snapshot_tracker(run, stepper, self.snapshot_times)
        trackers = tracker, snapshots, *equation.guards
        run.advance(stepper, self.duration, *trackers, may_go_on=self.store_field)
        series, final = tracker.series(), stepper.totals
        late = {name: values[len(values) // 2 :] for name, values in series.items()}
        variables = {name: getattr(final, name) for name in _TOTALS}
        variables |= equation.checks(run, late) | low_modes.variables(late["low_modes"])
        variables |= {f"{name}_series": ("time", series[name]) for name in _TOTALS}
        variables |= field_variables(stepper.state) if self.store_field else {}
        return dataset(variables, {"time": tracker.times})
