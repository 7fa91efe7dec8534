"""A gas as the protocols and the planning see it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

from tgpe.catalog import kinds
from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.checks import checks_for
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.records.choices import IN_TIME, chosen, totals_kinds
from tgpe.ensembles.records.frame import Context, Frame, Reservoir, SteadyBath
from tgpe.ensembles.records.record import Plan, Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Motion, Start, System
from tgpe.ensembles.systems.gas import files
from tgpe.ensembles.systems.gas.automatic import better_grid
from tgpe.ensembles.systems.gas.children import inherited_by
from tgpe.ensembles.systems.gas.constants import constants_in, why_no_constant
from tgpe.ensembles.systems.gas.ensemble import SAMPLES, add_ensemble
from tgpe.ensembles.systems.gas.estimate import OF_THE_ENSEMBLE, Estimate
from tgpe.ensembles.systems.gas.figures import figures_of
from tgpe.ensembles.systems.gas.inheritance import (
    STORED_AS,
    inheritance_of,
    inherited_keys,
    keys_for_same_experiment,
    size_in,
)
from tgpe.ensembles.systems.gas.lacking import reservoir_of, under_way
from tgpe.ensembles.systems.gas.setup import Setup, has_thermal_noise
from tgpe.ensembles.systems.gas.sloshing import centre_of
from tgpe.ensembles.systems.gas.starts import OwnStart, prepare
from tgpe.ensembles.systems.gas.validity import TightTrapHolds, require_valid_start
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.basis.box import ASPECTS
from tgpe.solver.centre_of_mass import inner_potential, mean_place_and_momenta
from tgpe.solver.formulas.drives import end_of_driving
from tgpe.solver.gas import Gas
from tgpe.solver.measurements.ordering import without_vacuum
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe import SPGPE
from tgpe.solver.totals import measure

_MOST_RECORDS = 1_000_000


class GasSystem(Setup, System):
    """It starts as `start` says, and moves under the SPGPE. `own_start` may change its start."""

    name = kinds.System.GAS
    has_own_lengths = True
    key_groups = (
        ("atom", "mass"),
        ("interaction", "scattering_length"),
        ("potential", "potential_file"),
    )

    start_results: ClassVar = {
        "initial_energy": "Of the start, with its imprint and the plain g. Energies are totals.",
        "initial_chemical_potential": "The start's μ. Of an `initial_state`, the mean of ℒ.",
        "ground_state_residual": "‖(ℒ − μ)ψ‖/‖ψ‖ of the ground state, over its energy scale.",
        "kmax": "The cutoff.",
        "driven_until": "If a term or a schedule changes after t = 0: roughly when that ends.",
    }

    def __init__(self, values: Mapping[str, Any], own_start: OwnStart | None = None) -> None:
        super().__init__(values)
        self._own_start = own_start

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self)

    def start(self, run: Run) -> Start:
        return prepare(run, self, self._own_start)

    def motion(self, run: Run, start: Start) -> Motion:
        bath, gas = self.schedules(), start.state.model
        assert isinstance(gas, Gas)
        if (interaction := bath.pop("interaction")) != gas.interaction:
            gas = gas.changed(interaction=interaction)
        run.model = gas
        if bath["chemical_potential"] is None:
            bath["chemical_potential"] = start.chemical_potential or 0.0
        settings = {name: self[name] for name in ("time_step", "method")}
        settings |= {"land_every": self["record_interval"], "land_on": self["snapshot_times"]}
        centre, inner = centre_of(self, start, gas), gas
        if centre and "t" in names_in(gas.potential):
            inner = gas.changed(potential=inner_potential(gas.potential, gas.dimension))
        stepper = SPGPE(State(inner, start.state.amplitudes), **bath, **settings, rng=run.rng)
        steady = SteadyBath(*(bath[name] for name in SteadyBath._fields))
        has_bath = bath["damping"] != 0
        context = Context(
            *(run, gas, self.scales, start.vacuum, self["coarse_graining"]),
            has_bath=has_bath,
            steady_bath=steady if has_bath and not any(map(names_in, steady)) else None,
            is_warm=start.is_warm or has_thermal_noise(self.values),
            accept=self["accept"],
            reservoir=under_way(start.reservoir, gas, self["duration"]),
            is_in_equilibrium=bool(start.ensemble and self.estimate.samples_ensemble),
            centre=centre,
            keys=self,
        )
        require_valid_start(self, start)
        return Motion(stepper, context)

    def finish(self, start: Start, motion: Motion, out: Results) -> None:
        state, gas = start.state, motion.context.equation
        first = without_vacuum(measure(state), state.model, state.amplitudes, start.vacuum, 0.0)
        if centre := motion.context.centre:
            first = centre.totals(first, *mean_place_and_momenta(gas, state.amplitudes), 0.0)
        out.add("initial_energy", first.energy, q.ENERGY)
        if start.chemical_potential is not None:
            out.add("initial_chemical_potential", start.chemical_potential, q.ENERGY)
        if start.residual is not None:
            out.add("ground_state_residual", start.residual)
        out.add("kmax", gas.kmax, q.WAVENUMBER)
        if driven_until := end_of_driving(self.drives(), gas.box, self["duration"]):
            out.add("driven_until", driven_until, q.TIME)
        automatic = motion.stepper.integration_step * self.scales.time
        motion.context.run.time_step = self.values["time_step"] or automatic

    def add_ensemble(self, start: Start, motion: Motion, out: Results) -> None:
        if motion.context.is_in_equilibrium:
            names = {*self["record"]} & {*OF_THE_ENSEMBLE}
            add_ensemble(
                motion.context, start.ensemble, chosen(names, IN_TIME, self["dimension"]), out
            )

    def bath_reservoir(self, frame: Frame) -> Reservoir:
        """The atoms that this field lacks of its bath at that time."""
        stepper: Any = frame.stepper
        heat, level = (stepper.settings[name] for name in ("temperature", "chemical_potential"))
        return reservoir_of(self, stepper.state, heat, level, frame.time) if heat else Reservoir()

    @property
    def asks_for_whole_gas(self) -> bool:
        return bool(self["atoms"] or "condensate" in self["record"])

    def doubt_of(self, reservoir: Reservoir) -> str:
        """For the run's warnings."""
        if reservoir.atoms is not None:
            return f"The whole gas is in doubt, as {reservoir.doubt}. {better_grid(self)}"
        cure = "Run that again." if "parent" in str(reservoir.doubt) else better_grid(self)
        return f"There is no total_atoms or condensate_fraction, as {reservoir.doubt}. {cure}"

    @property
    def bath_settings(self) -> dict[str, Any]:
        own = {name: self[name] for name in ("temperature", "counterflow")}
        if self.held_atoms:
            return own | {"hold": "atoms", "hold_at": self.held_atoms}
        return own | {"hold": "chemical_potential", "hold_at": self["chemical_potential"]}

    def record_kinds(self) -> list[type[Record]]:
        asked = chosen(self["record"], IN_TIME, self["dimension"])
        totals, checks = totals_kinds(in_box_units=False), checks_for(in_box_units=False)
        return [*totals, *asked, TightTrapHolds, *checks]

    def recording_plan(self) -> Plan:
        if self["duration"] / self["record_interval"] > _MOST_RECORDS:
            raise ValueError(f"record_interval gives over {_MOST_RECORDS:,} records. Raise it.")
        times, estimate = (self["duration"], self["record_interval"]), self.estimate
        heat, depth = estimate.temperature, estimate.depth
        return Plan(self.equation, *times, heat, self.is_wigner, depth, self.scales)

    def evaluations(self) -> float:
        return self.estimate.evaluations()

    def memory(self) -> float:
        return 48.0 * SAMPLES * self.equation.mode_count * self.estimate.samples_ensemble

    def likeliest_slip(self) -> str:
        """In SI every number is far from 1, so it goes by the solver's units."""
        return self.quoted(max(self.decades(), key=lambda pair: pair[1])[0])

    @classmethod
    def own_names(cls, tables: Iterable[Mapping[Any, Any]], keys: Collection[str]) -> list[str]:
        return constants_in(tables, keys)

    @classmethod
    def why_unknown(cls, typed: str, names: Collection[str]) -> str:
        return why_no_constant(typed, names)

    @classmethod
    def notes_on(cls, systems: Iterable[Self]) -> list[str]:
        notes: dict[str, None] = {}
        idle: list[str] = []
        is_used = False
        systems = list(systems)
        notes |= dict.fromkeys(_notes_on_lifetimes(systems))
        for estimate in (system.estimate for system in systems):
            notes |= dict.fromkeys(estimate.cautions())
            idle = max(idle, keys := estimate.idle_keys())
            # A sweep may well compare runs with and without a bath, or a warm start and a cold one.
            is_used = is_used or estimate.is_damped or bool(estimate.temperature and not keys)
        if idle and not is_used:
            raise StudyError(
                f"With no damping there is no bath, so {idle[0]} would have no effect. Give "
                'damping, or take start = "thermal" with a plain temperature, or leave it out.'
            )
        return list(notes)

    @classmethod
    def figures_of(cls, systems: Iterable[Self]) -> dict[str, str]:
        return figures_of((system, system.estimate) for system in systems)

    @classmethod
    def settings_for_children(cls, row: Mapping[str, Any]) -> dict[str, Any]:
        return {"resolution": row["resolution"], STORED_AS: inheritance_of(row)}

    @classmethod
    def as_parents_field(cls, field: GivenField, settings: Mapping[str, Any]) -> GivenField:
        keys = inherited_keys(settings[STORED_AS])
        side, is_si = files.side_in(keys)
        lengths = tuple(side * keys[aspect] for aspect in ASPECTS[: keys["dimension"]])
        own = keys_for_same_experiment(settings[STORED_AS])
        field = field._replace(system=cls.name, inherits=keys, own_keys=own)
        field = field._replace(size=size_in(settings[STORED_AS]))
        return field._replace(lengths=lengths, has_units=is_si)

    @classmethod
    def inherited_from(cls, field: GivenField, given: Mapping[str, Any]) -> Mapping[str, Any]:
        return inherited_by(field, given)

    @classmethod
    def keys_from(cls, name: str, field: GivenField, values: Mapping[str, Any]) -> dict[str, Any]:
        return files.box_keys(name, field, values)

    def check_field(self, name: str, fields: Mapping[str, GivenField]) -> list[str]:
        if fields[name].inherits and not self.has_box_of(fields[name]):
            if self["holds_vacuum"]:
                raise StudyError(
                    "A Wigner sample keeps its box, as its noise fills all of that. Prepare the "
                    "parent in the box that its child needs."
                )
            return []
        files.require_same_box(name, fields[name], self)
        super().check_field(name, fields)
        files.require_one_origin(name, fields, self)
        return files.check_scale(name, fields[name], self)

    def has_box_of(self, field: GivenField) -> bool:
        return files.has_same_box(field, self)

    def starting_density(self, field: GivenField) -> float:
        return (self.held_atoms or files.atoms_in(field, self)) / self.equation.volume

    @property
    def must_be_resolved(self) -> bool:
        return "cutoff" not in self["accept"]


def _notes_on_lifetimes(systems: Iterable[GasSystem]) -> Iterator[str]:
    """An Arrhenius slope is a barrier only if μ and the grid are the same at all temperatures."""
    scan = [x for x in systems if isinstance(x.values.get("escaped_when"), str)]
    if len({x["temperature"] for x in scan}) < 2:
        return
    if any(x.counted_at for x in scan):
        yield (
            "With atoms, μ changes with the temperature, and so does the barrier. To compare an "
            "Arrhenius slope with a saddle, give chemical_potential instead."
        )
    if len({x.equation.basis for x in scan if "resolution" in (x["automatic_keys"] or "")}) > 1:
        yield (
            "These runs choose different grids. To compare an Arrhenius slope with a saddle, give "
            "one for all: resolution and box_length, or cutoff_energy."
        )
