"""The paper's uniform fluid, in box units."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from tgpe.catalog import kinds
from tgpe.ensembles.checks import checks_for
from tgpe.ensembles.checks.conservation import step_guard
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.records.choices import totals_kinds
from tgpe.ensembles.records.frame import Context, SteadyBath
from tgpe.ensembles.records.record import Plan, Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Motion, Start, System, given_state
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.bath import Bath
from tgpe.solver.equation import Equation
from tgpe.solver.model import CUBE_PARAMETERS
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step
from tgpe.solver.steppers.spgpe import SPGPE
from tgpe.solver.steppers.tgpe import TGPE, typical_evaluations, typical_step

_BATH = ("temperature", "counterflow", "hold", "hold_at")


class BoxSystem(System):
    """It starts from its `initial_state`, or else at rest. It moves under its `equation`, or else
    under the SGLE."""

    name = kinds.System.BOX
    scales = None

    def __init__(self, values: Mapping[str, Any], equation: Equation) -> None:
        self.values, self._equation = values, equation
        self._dynamics = values.get("equation", "sgle")

    @property
    def equation(self) -> Equation:
        return self._equation

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    @property
    def bath_settings(self) -> dict[str, Any]:
        return {key: self[key] for key in _BATH if key in self.values}

    @property
    def bath(self) -> Bath:
        return Bath.checked(self.equation, **self.bath_settings)

    def start(self, run: Run) -> Start:
        if source := self.values.get("initial_state"):
            return Start(given_state(run, source))
        return Start(State.uniform(run.model, self.bath.cold_density))

    def motion(self, run: Run, start: Start) -> Motion:
        state, step = start.state, self["time_step"]
        if self._dynamics == "tgpe":
            tgpe = TGPE(state, method=self["method"], time_step=step)
            return Motion(tgpe, Context(run, run.model, keys=self), [step_guard(tgpe, step)])
        bath = SteadyBath(self["temperature"], self["counterflow"])
        stepper: SGLE | SPGPE
        if self._dynamics == "sgle":
            stepper = SGLE(state, **self.bath_settings, time_step=step, rng=run.rng)
        else:
            bath = bath._replace(chemical_potential=self["hold_at"])
            times = {"land_every": self["record_interval"], "land_on": self["snapshot_times"]}
            settings = bath._asdict() | times | {"damping": self["damping"], "time_step": step}
            stepper = SPGPE(state, **settings, rng=run.rng)
        return Motion(stepper, Context(run, run.model, has_bath=True, steady_bath=bath, keys=self))

    def finish(self, start: Start, motion: Motion, out: Results) -> None:
        if isinstance(motion.stepper, SGLE):
            motion.stepper.require_stable()

    def record_kinds(self) -> list[type[Record]]:
        return [*totals_kinds(in_box_units=True), *checks_for(in_box_units=True)]

    @cached_property
    def _typical_step(self) -> float:
        if self._dynamics == "sgle":
            return self["time_step"] or default_sgle_step(self.bath)
        return typical_step(self.equation, self["time_step"], self["method"])

    def recording_plan(self) -> Plan:
        interval = max(self["record_interval"], self._typical_step)  # one record a step at most
        return Plan(self.equation, self["duration"], interval, self["temperature"])

    def evaluations(self) -> float:
        if self._dynamics == "sgle":
            return self["duration"] / self._typical_step
        per_time = typical_evaluations(self.equation, self["time_step"], self["method"])
        return self["duration"] * per_time

    @classmethod
    def settings_for_children(cls, row: Mapping[str, Any]) -> dict[str, Any]:
        names = row["parameter_names"].split(",") if "parameter_names" in row else row
        return {name: row[name] for name in CUBE_PARAMETERS if name in names}

    @classmethod
    def as_parents_field(cls, field: GivenField, settings: Mapping[str, Any]) -> GivenField:
        return field._replace(system=cls.name, inherits=cls.settings_for_children(settings))

    @classmethod
    def keys_from(cls, name: str, field: GivenField, values: Mapping[str, Any]) -> dict[str, Any]:
        if field.system not in ("", cls.name):
            raise StudyError(f'{name} is the field of a gas: continue it with experiment = "gas".')
        if cls.takes_any_box:
            return field.grid_keys(name, values)
        if field.shape != field.shape[:1] * 3:
            raise StudyError(
                f"{name} has shape {field.shape}, but must be a cube ψ[x, y, z] for this "
                "experiment."
            )
        return {"resolution": field.shape[0]}

    def on_grid_of(self, resolution: int) -> dict[str, Any]:
        own = self.equation.coherence_length  # whose default would follow the grid
        return {"resolution": resolution, "kmax": None, "coherence_length": own}


class CubeSystem(BoxSystem):
    takes_any_box = False
