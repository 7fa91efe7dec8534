"""The keys of a gas, and which of them go together."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, create_model, model_validator

from tgpe.catalog.identity import Identity, canonical
from tgpe.catalog.kinds import Protocol, System
from tgpe.common.quantities import HBAR, Dimension
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.extendable import Extendable
from tgpe.ensembles.experiments.gas import records
from tgpe.ensembles.experiments.gas.results import RESULTS, taken_names
from tgpe.ensembles.experiments.gas.simulation import simulate
from tgpe.ensembles.markers import INPUT_FIELD, OFF_STREAM, OPTIONAL
from tgpe.ensembles.records.requested import record_field, settled_coarse_graining
from tgpe.ensembles.records.snapshots import SnapshotTimes, check_snapshot_times
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.gas.atoms import mass_of
from tgpe.ensembles.systems.gas.estimate import Estimate
from tgpe.ensembles.systems.gas.reading import (
    FORMULAS,
    as_numbers,
    dimension_of_key,
    formula_of,
)
from tgpe.ensembles.systems.gas.record_times import RECORDS, RECORDS_FOR_SOUND, default_records
from tgpe.ensembles.systems.gas.setup import Setup, coupling
from tgpe.ensembles.systems.gas.starts import NO_CHEMICAL_POTENTIAL, lacks_chemical_potential
from tgpe.ensembles.systems.gas.validity import interacts, require_valid_model
from tgpe.solver.basis.box import Box
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.thermal import FEWEST_TRAJECTORIES, TRAJECTORIES
from tgpe.solver.model import Model
from tgpe.solver.terms import OPTIONAL_KEYS

if TYPE_CHECKING:
    import xarray as xr

NOT_OF_A_GAS = ("projector", "coherence_length", "sound_speed")
_MOST_RECORDS = 1_000_000
_NOT_IN_THE_ID = ("constant_units", "accept")
_Number = Annotated[float | None, OPTIONAL]
_Text = Annotated[str | None, OPTIONAL]


def _schedule(symbol: str) -> Any:
    return Field(None, description=f"{symbol} as a formula in t. The plain key prepares the start.")


def _as_set(given: Any) -> Any:
    names = given.split(",") if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple)
    return sorted({str(name).strip().lower() for name in names} - {""}) if is_list else given


_TERM_FIELDS: dict[str, Any] = {
    name: (_Text if key.variables else _Number, Field(None, description=key.description))
    for name, key in OPTIONAL_KEYS.items()
}
_OwnTerms: Any = create_model("OwnTerms", __base__=AnyBoxExperiment, **_TERM_FIELDS)


class GasExperiment(_OwnTerms, Extendable):
    """A Bose gas in a potential, under the stochastic projected GPE, in plain numbers or in SI.

    Plain numbers have ħ = m = k_B = 1. With an `atom`, quantities carry units, as in "30 nK". Any
    other key is a constant of your own, if a formula uses it. It takes no `projector`,
    `coherence_length` or `sound_speed`. With `store_field` and a `record_interval`, a longer
    `duration` later goes on from where this run ended.
    """

    model_config = ConfigDict(extra="allow")

    name = "gas"
    system_name = System.GAS
    protocol_name = Protocol.EVOLVE
    version = 2
    results: ClassVar = RESULTS
    released_defaults: ClassVar = {"coarse_graining": 0.0}
    projector: ClassVar[Any] = "single"  # type: ignore[misc]
    coherence_length: ClassVar[Any] = None  # type: ignore[misc]
    sound_speed: ClassVar[Any] = None  # type: ignore[misc]

    resolution: int = Field(description="Grid points along `box_length`. It sets only the cutoff.")
    box_length: float = Field(gt=0, description="The box's side. The origin is its centre.")
    kmax: float | None = Field(
        None,
        gt=0,
        description="The cutoff. Default: half of π·`resolution`/`box_length`. A run with no noise "
        "may take all of it.",
    )
    atom: _Text = Field(None, description='Such as "Rb87" or "Na23". It turns units on.')
    mass: float | None = Field(None, gt=0, description='For any other boson, as in "87 u".')
    scattering_length: _Number = Field(None, description="a_s, of s waves.")
    transverse_frequency: _Number = Field(
        None, gt=0, description='With a_s in 1D and 2D: the tight trap\'s ω. "50 Hz" is 2π·50/s.'
    )
    interaction: float | None = Field(
        None, description="The coupling g. Or give `scattering_length`."
    )
    atoms: _Number = Field(
        None, gt=0, description="Their number at the start. The bath takes the start's μ."
    )
    chemical_potential: _Number = Field(None, description="μ of the start and the bath, instead.")
    temperature: float = Field(0.0, ge=0, description="T of the bath, and of a thermal start.")
    damping: float = Field(0.0, ge=0, description="The bath's coupling γ. At 0 there is no bath.")
    counterflow: float = Field(0.0, description="w, the bath's velocity along the last axis.")
    potential: _Text = Field(None, description="V as a formula in x, y, z and t.")
    potential_file: Annotated[_Text, INPUT_FIELD] = Field(
        None, description="V on a grid over the box. It is added to `potential`."
    )
    temperature_schedule: _Text = _schedule("T")
    chemical_potential_schedule: _Text = _schedule("μ")
    damping_schedule: _Text = _schedule("γ")
    counterflow_schedule: _Text = _schedule("w")
    interaction_schedule: _Text = _schedule("g")
    start: Literal["ground", "thermal", "wigner", "empty"] = Field(
        "ground", description="The first state, in the potential at t = 0."
    )
    burn_in: Annotated[int, OFF_STREAM] = Field(
        TRAJECTORIES, ge=FEWEST_TRAJECTORIES, description="HMC's trajectories for a thermal start."
    )
    imprint: _Text = Field(None, description="A complex formula that multiplies the start.")
    initial_state: Annotated[_Text, INPUT_FIELD] = Field(
        None, description="In place of `start`: `study:NAME`, a run's id, or a file with ψ."
    )
    holds_vacuum: bool = Field(
        False, description="Whether `initial_state` has a Wigner start's noise. A parent tells."
    )
    accept: Annotated[
        tuple[Literal["box", "cutoff"], ...], BeforeValidator(_as_set), OFF_STREAM
    ] = Field(
        (), description='What a cold gas may depend on without failing: "cutoff", "box" or both.'
    )
    duration: Annotated[float, OFF_STREAM] = Field(0.0, ge=0, description="The time to run for.")
    record: Annotated[tuple[str, ...], record_field(records.NAMES)] = ()
    record_interval: Annotated[float | None, OFF_STREAM] = Field(
        None,
        gt=0,
        description=f"Default: `duration`/{RECORDS}, or over {RECORDS_FOR_SOUND} for S(k, ω). "
        "It is halved until it follows a periodic drive.",
    )
    coarse_graining: Annotated[float | None, OFF_STREAM] = Field(
        None,
        ge=0,
        description="Default: vortices and windings are those of the fluid, without its noise. 0 "
        "counts every zero in the cloud, and a length does so after smoothing ψ over it.",
    )
    snapshot_times: SnapshotTimes = Field((), description="A list of times at which ψ is stored.")
    store_field: Annotated[bool, OFF_STREAM] = Field(False, description="Store the final field.")
    units: Literal["plain", "SI"] = Field(
        "plain",
        description='It follows from `atom` or `mass`. If you set "SI", so are bare numbers.',
    )
    constant_units: Annotated[_Text, OFF_STREAM] = Field(
        None, description="The SI units of your constants. It is filled in."
    )

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        return as_numbers(given, cls.model_fields) if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _settle(self) -> Self:
        for values in (vars(self), self.constants):
            values.update({name: canonical(value) for name, value in values.items()})
        box = Box.checked(
            self.resolution, self.dimension, (self.aspect_x, self.aspect_y, self.aspect_z)
        )
        vars(self).update({name: canonical(value) for name, value in box.settings.items()})
        self._check_interaction()
        for name, default in self.derived_defaults().items():
            if math.isclose(getattr(self, name) or default, default, rel_tol=1e-11):
                vars(self)[name] = None
        self._check_start()
        self._check_bath()
        self._check_records()
        require_valid_model(self.setup(), self.estimate())
        return self

    @model_validator(mode="after")
    def _settle_aspects(self) -> Self:
        """`_settle` has done so, before its checks needed them."""
        return self

    def _check_interaction(self) -> None:
        if self.units == "plain" and self.mass not in (None, 1):
            raise ValueError('Plain numbers have a mass of 1. Give it a unit, as in mass = "87 u".')
        if self.units == "SI" and not (self.atom or self.mass):
            raise ValueError('units = "SI" needs an atom or a mass.')
        if self.scattering_length is None and self.interaction is None:
            raise ValueError("Give interaction or scattering_length. It may be 0.")
        is_tight = self.scattering_length is not None and self.dimension < 3
        if is_tight and self.transverse_frequency is None:
            raise ValueError(
                f"With dimension = {self.dimension}, scattering_length needs the "
                "transverse_frequency of the trap that freezes the other axes."
            )
        derived = self._mass_and_interaction()
        for name, source in (("mass", "atom"), ("interaction", "scattering_length")):
            given = getattr(self, name)
            if given is not None and not math.isclose(
                given, derived.get(name, given), rel_tol=1e-11
            ):
                raise ValueError(f"{name} and {source} disagree. Give only one of them.")

    def _check_start(self) -> None:
        sizes = (self.atoms is not None) + (self.chemical_potential is not None)
        if self.initial_state:
            if self.start != "ground":
                raise ValueError("initial_state takes the place of start: give only one of them.")
        elif self.holds_vacuum:
            raise ValueError('holds_vacuum is for an initial_state. Take start = "wigner".')
        elif self.start == "empty":
            is_fed = (self.damping or self.damping_schedule) and (
                self.temperature or self.temperature_schedule
            )
            has_level = self.chemical_potential is not None or self.chemical_potential_schedule
            if self.atoms is not None or not (is_fed and has_level):
                raise ValueError(
                    'start = "empty" is filled by a bath: give damping, temperature and '
                    "chemical_potential, and no atoms."
                )
        elif sizes != 1:
            raise ValueError("Give either atoms or chemical_potential, to fix the size of the gas.")
        gas, is_hot = self.model(), self.start == "thermal" and self.temperature
        if is_hot and not gas.is_bounded_below:
            raise ValueError("An attractive gas has no thermal start: it would collapse.")
        if (
            self.atoms is None
            and not (is_hot or self.start == "empty" or self.initial_state)
            and not (interacts(gas) and gas.is_bounded_below)
        ):
            raise ValueError(
                "Without repulsion, chemical_potential fixes no ground state: give atoms."
            )

    def _check_bath(self) -> None:
        if (self.start == "wigner" or self.holds_vacuum) and (
            self.damping or self.damping_schedule
        ):
            raise ValueError(
                "A bath would drain the quantum noise of a Wigner sample. Leave damping out, or "
                'take start = "ground" or "thermal".'
            )
        if self.initial_state and "cutoff" in self.accept and lacks_chemical_potential(vars(self)):
            raise ValueError(NO_CHEMICAL_POTENTIAL)

    def _check_records(self) -> None:
        check_snapshot_times(self.snapshot_times, self.duration)
        vars(self)["coarse_graining"] = settled_coarse_graining(self.record, self.coarse_graining)
        if self._records > _MOST_RECORDS:
            raise ValueError(f"record_interval gives over {_MOST_RECORDS:,} records. Raise it.")
        if "structure_factor" in self.record:
            estimate = self.estimate()
            records.check_structure_factor(self.setup(), estimate.gas, estimate.depth)
        taken = taken_names(self.record, self.dimension)
        for name in (name for name in self.constants if name in taken):
            raise ValueError(f"Your constant {name} has the name of a result: rename it.")

    @classmethod
    def key_dimension(cls, name: str, axes: int) -> Dimension | None:
        return dimension_of_key(name, axes)

    @property
    def constants(self) -> dict[str, float]:
        return self.model_extra or {}

    @property
    def _records(self) -> float:
        return self.duration / self.parameters()["record_interval"]

    def __hash__(self) -> int:
        return hash((*vars(self).values(), *sorted(self.constants.items())))

    def derived_defaults(self) -> dict[str, Any]:
        defaults = self._mass_and_interaction()
        left_out = {name: x for name, x in defaults.items() if vars(self)[name] is None}
        count = default_records(vars(self) | left_out | self.constants)
        defaults["kmax"] = math.pi * self.resolution / self.box_length / 2
        return defaults | {"record_interval": canonical(self.duration / count) or 1.0}

    def _mass_and_interaction(self) -> dict[str, Any]:
        """Those that follow from other keys."""
        defaults = {}
        if self.atom or self.units == "plain":
            defaults["mass"] = canonical(mass_of(self.atom)) if self.atom else 1.0
        if self.scattering_length is not None:
            mass, hbar = defaults.get("mass") or self.mass, HBAR if self.units == "SI" else 1.0
            defaults["interaction"] = canonical(coupling(vars(self), mass or 1.0, hbar))
        return defaults

    def parameters(self) -> dict[str, Any]:
        derived = self.derived_defaults()
        own = {name: derived.get(name) if x is None else x for name, x in vars(self).items()}
        if self.kmax is None:  # it is then a result, and no setting by which runs differ
            del own["kmax"]
        return own | dict(sorted(self.constants.items()))

    def restated_keys(self) -> tuple[str, ...]:
        return () if self.kmax is None else ("kmax",)

    def identity(self, seed: int, realization: int) -> Identity:
        """The spacing of a formula does not count, nor the case of a constant, nor `accept`."""
        own = super().identity(seed, realization)
        given = {name: x for name, x in own.parameters.items() if name not in _NOT_IN_THE_ID}
        given |= {key: formula_of(key, given[key]).spelling for key in given.keys() & FORMULAS}
        given |= {name.lower(): value for name, value in self.constants.items()}
        return replace(own, parameters=given)

    def cut_short(self, duration: float) -> Self | None:
        values = self.parameters()
        shorter = self.model_copy(update={"duration": duration})
        interval, default = values["record_interval"], shorter.derived_defaults()["record_interval"]
        strides = (
            records.curve_stride(self.record, time / interval) for time in (duration, self.duration)
        )
        if len(set(strides)) > 1:
            return None
        same = None if interval == default else interval
        return Extendable.cut_short(self.model_copy(update={"record_interval": same}), duration)

    def setup(self) -> Setup:
        return Setup(self.parameters())

    def estimate(self) -> Estimate:
        return Estimate(self.setup())

    def model(self) -> Gas:
        return self.setup().gas()

    def evaluations(self, model: Model) -> float:
        return self.estimate().evaluations()

    def _recorded_bytes(self, model: Model) -> float:
        return records.recorded_bytes(model, self.record, self._records)

    def memory(self, model: Model) -> float:
        grids = 6 + 3 * len(self.record)
        return super().memory(model) + grids * model.field_bytes + 3 * self._recorded_bytes(model)

    def disk(self, model: Model) -> float:
        fields = (self.store_field + len(self.snapshot_times)) * model.field_bytes
        kept = self._recorded_bytes(model) + 20 * model.mode_count
        return 20e3 + fields + (0.2 + self.store_field) * kept

    def simulate(self, run: Run) -> "xr.Dataset":
        return simulate(run, self.setup())
