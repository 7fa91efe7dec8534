"""The keys of a gas, and which of them go together."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, create_model, model_validator

from tgpe.catalog.identity import Identity, canonical
from tgpe.catalog.kinds import Protocol
from tgpe.common.quantities import HBAR, Dimension
from tgpe.common.user_text import as_key
from tgpe.ensembles.markers import INPUT_FIELD, OFF_STREAM, OPTIONAL, POTENTIAL, Unit
from tgpe.ensembles.records.choices import IN_TIME, record_field, settled_coarse_graining
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.experiment import AspectX, AspectY, AspectZ, AxisCount, BaseExperiment
from tgpe.ensembles.systems.gas.atoms import mass_of
from tgpe.ensembles.systems.gas.automatic import automatic_values, require_countable
from tgpe.ensembles.systems.gas.choosing import GRID_KEYS
from tgpe.ensembles.systems.gas.reading import (
    DAMPED_BY_THEORY,
    FORMULAS,
    OWN_FORMULAS,
    PARENT_GRID,
    as_numbers,
    dimension_of_key,
    formula_of,
    in_si,
)
from tgpe.ensembles.systems.gas.setup import (
    acts,
    coupling,
    has_thermal_noise,
    lacks_chemical_potential,
)
from tgpe.ensembles.systems.gas.starts import (
    NO_CHEMICAL_POTENTIAL,
    OwnStart,
)
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.ensembles.systems.gas.validity import interacts, require_sound_terms, require_valid_model
from tgpe.solver.basis.box import ASPECTS, AXES, Box
from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.thermal import FEWEST_TRAJECTORIES, TRAJECTORIES
from tgpe.solver.terms import OPTIONAL_KEYS

if TYPE_CHECKING:
    import xarray as xr

_NOT_IN_THE_ID = ("constant_units", "accept", "automatic_keys")
# A key that is given takes the place of these defaults of a subclass.
_DISPLACES: dict[str, dict[str, Any]] = {
    "initial_state": {"start": "ground", "atoms": None, "field_atoms": None, "imprint": None},
    "field_atoms": {"atoms": None},
    "interaction": {"scattering_length": None},
    "scattering_length": {"interaction": None},
}
_Number = Annotated[float | None, OPTIONAL]
_Text = Annotated[str | None, OPTIONAL]


def _schedule(symbol: str) -> Any:
    return Field(None, description=f"{symbol} as a formula in t. The plain key prepares the start.")


def _as_set(given: Any) -> Any:
    names = given.split(",") if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple)
    return sorted({str(name).strip().lower() for name in names} - {""}) if is_list else given


class _Grid(BaseExperiment):
    resolution: int | None = Field(
        None, description="Grid points along `box_length`. Default: chosen for the gas."
    )
    dimension: AxisCount = 3
    aspect_x: AspectX = 1.0
    aspect_y: AspectY = 1.0
    aspect_z: AspectZ = 1.0
    box_length: float | None = Field(
        None,
        gt=0,
        description="The box's side. The origin is its centre. Default: chosen to hold a trapped "
        "gas, with the aspects.",
    )


_TERM_FIELDS: dict[str, Any] = {
    name: (_Text if key.variables else _Number, Field(None, description=key.description))
    for name, key in OPTIONAL_KEYS.items()
}
if TYPE_CHECKING:
    _GridAndTerms = _Grid
else:
    _GridAndTerms = create_model("_GridAndTerms", __base__=_Grid, **_TERM_FIELDS)


class GasKeys(_GridAndTerms):
    """Any other key is a constant of the user's. Pair it with a protocol to get an experiment."""

    model_config = ConfigDict(extra="allow")

    system_type = GasSystem
    released_defaults: ClassVar = {"coarse_graining": 0.0, "basis": "plane_waves"}

    kmax: float | None = Field(
        None,
        gt=0,
        description="The cutoff. Default: half of π·`resolution`/`box_length`. A run with no noise "
        "may take all of it.",
    )
    basis: Literal["plane_waves", "oscillator"] | None = Field(
        None,
        description="The field's modes. Default: the oscillator's for a warm harmonic trap with no "
        "grid given, and otherwise plane waves.",
    )
    cutoff_energy: _Number = Field(
        None,
        gt=0,
        description="The oscillator's modes up to this energy above the trap's bottom are kept, "
        "the zero point included. Default: chosen for the gas.",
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
        None,
        gt=0,
        description="All atoms: in a warm gas also those that the field lacks. They set the μ of "
        "a bath.",
    )
    field_atoms: _Number = Field(
        None, gt=0, description="Instead, those of the first field. A bath takes that field's μ."
    )
    chemical_potential: _Number = Field(None, description="μ of the start and the bath, instead.")
    temperature: float = Field(0.0, ge=0, description="T of the bath, and of a thermal start.")
    damping: float = Field(
        0.0,
        ge=0,
        description="The bath's coupling γ, or \"theory\" for this gas's. At 0 there is no bath.",
    )
    counterflow: float = Field(0.0, description="w, the bath's velocity along the last axis.")
    potential: _Text = Field(None, description="V as a formula in x, y, z and t.")
    potential_file: Annotated[_Text, INPUT_FIELD, POTENTIAL] = Field(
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
    relax: bool = Field(
        False,
        description="Relax the imprinted start to the stationary state nearest to it, before any "
        "noise is added.",
    )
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
    record: Annotated[tuple[str, ...], record_field(IN_TIME)] = ()
    coarse_graining: Annotated[float | None, OFF_STREAM] = Field(
        None,
        ge=0,
        description="Default: vortices and windings are those of the fluid, without its noise. 0 "
        "counts every zero in the cloud, and a length does so after smoothing ψ over it.",
    )
    units: Literal["plain", "SI"] = Field(
        "plain",
        description='It follows from `atom` or `mass`. If you set "SI", so are bare numbers.',
    )
    constant_units: Annotated[_Text, OFF_STREAM] = Field(
        None, description="The SI units of your constants. It is filled in."
    )
    automatic_keys: Annotated[_Text, OFF_STREAM] = Field(
        None, description="The keys that were chosen for this gas. It is filled in."
    )

    def prepare(self, psi: "xr.DataArray", run: Run) -> Any:
        """For a subclass to change the start, before any imprint and any Wigner noise.

        `psi` is the field that `start` or `initial_state` gives. It and its coordinates x, y and z
        are in the study's units, as the keys are. Return the new field, on the same grid. It is
        not called for a child of this same experiment, which only goes on.
        """
        return psi

    def _prepared(self, psi: "xr.DataArray", run: Run) -> Any:
        if self.initial_state:
            is_whole_start = type(self).model_fields["start"].default == "empty"
            if is_whole_start or run.experiment_of(self.initial_state) == self.name:
                return psi
        if self.holds_vacuum:
            raise ParameterError(
                "prepare would change the quantum noise that initial_state holds. Change a Wigner "
                "sample with imprint, which keeps its noise right."
            )
        return self._filled_in().prepare(psi, run)

    def _filled_in(self) -> Self:
        """A copy for the user's code, in which a derived key such as `mass` has its value."""
        derived = self.derived_defaults()
        return self.model_copy(update={k: x for k, x in derived.items() if vars(self)[k] is None})

    @classmethod
    def _has_own_start(cls) -> bool:
        return cls.prepare is not GasKeys.prepare

    @classmethod
    def _own_units(cls) -> dict[str, Unit]:
        marks = ((name, x) for name, field in cls.model_fields.items() for x in field.metadata)
        return {name: mark for name, mark in marks if isinstance(mark, Unit)}

    @classmethod
    def key_dimension(cls, name: str, axes: int) -> Dimension | None:
        own = cls._own_units().get(name)
        return own.dimension(axes) if own else dimension_of_key(name, axes)

    @classmethod
    @lru_cache(maxsize=64)  # planning asks several times for each point
    def typed_defaults(cls) -> dict[str, Any]:
        """A subclass's quantities and formulas, which are read as if the study had given them."""
        optional = {k: x.default for k, x in cls.model_fields.items() if not x.is_required()}
        read = {"atom", "dimension", *(k for k in optional if cls.key_dimension(k, 3) is not None)}
        return {key: default for key, default in optional.items() if default and key in read}

    @classmethod
    def defaults_for_ids(cls) -> dict[str, Any]:
        defaults = dict(super().defaults_for_ids())
        for key in cls.typed_defaults().keys() - FORMULAS:
            if isinstance(defaults[key], str) and (unit := cls.key_dimension(key, 3)) is not None:
                with suppress(ValueError):  # then it is in every id
                    defaults[key] = canonical(in_si(key, defaults[key], unit))
        return defaults

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key: x for key, x in given.items() if x is not None}
        hints = {PARENT_GRID: given.pop(PARENT_GRID, None)}
        damping = given.get("damping", cls.model_fields["damping"].default)
        if isinstance(damping, str) and as_key(damping) == "theory":
            given["damping"], hints[DAMPED_BY_THEORY] = 1.0, True  # until the grid is known
        unset: dict[str, Any] = dict.fromkeys(given.keys() & OPTIONAL_KEYS)  # as a term may be 0
        for key in given.keys() & _DISPLACES:
            unset |= _DISPLACES[key]
        values = cls.typed_defaults() | unset | given
        return unset | as_numbers(values, cls.model_fields, cls._own_units()) | hints

    @model_validator(mode="after")
    def _settle(self) -> Self:
        if clashes := [key for key in vars(self) if key.lower() in (*AXES, "t")]:
            raise ValueError(f"Your key {clashes[0]} has the name of a coordinate: rename it.")
        # A run in time knows better which of its results it stores.
        if self.protocol_name != Protocol.EVOLVE and (
            taken := self.constants.keys() & self.results
        ):
            raise ValueError(f"Your constant {min(taken)} has the name of a result: rename it.")
        parent: Any = self.constants.pop(PARENT_GRID, None)
        by_theory = self.constants.pop(DAMPED_BY_THEORY, None)
        for values in (vars(self), self.constants):
            values.update({name: canonical(value) for name, value in values.items()})
        Box.checked(8, self.dimension)
        self._check_interaction()
        self._check_size()
        given = {key for key in GRID_KEYS if getattr(self, key) is not None} - {*ASPECTS}
        given |= {key for key in ASPECTS if key in self.model_fields_set or getattr(self, key) != 1}
        vars(self).update(automatic_values(self._values(), given, parent, bool(by_theory)))
        for name, default in self.derived_defaults().items():
            if math.isclose(getattr(self, name) or default, default, rel_tol=1e-11):
                vars(self)[name] = None
        vars(self)["coarse_graining"] = settled_coarse_graining(self.record, self.coarse_graining)
        system = self.physical_system()
        require_sound_terms(system)
        self._check_start(system.equation)
        self._check_bath(system)
        require_valid_model(system, system.estimate)
        require_countable(system)
        self._filled_in().check(system.equation)
        return self

    def _values(self) -> dict[str, Any]:
        """All parameters, before the grid is known."""
        derived = {k: x for k, x in self._mass_and_interaction().items() if vars(self)[k] is None}
        return {"duration": 0.0} | vars(self) | derived | self.constants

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

    def _check_size(self) -> None:
        values, atoms = vars(self), self.atoms or self.field_atoms
        if self.atoms and self.field_atoms:
            raise ValueError("Give either atoms, for the whole gas, or field_atoms.")
        if self.initial_state:
            if self.start != "ground":
                raise ValueError("initial_state takes the place of start: give only one of them.")
        elif self.holds_vacuum:
            raise ValueError('holds_vacuum is for an initial_state. Take start = "wigner".')
        elif self.start == "empty" and not self._has_own_start():
            has_one_size = bool(self.atoms) == lacks_chemical_potential(values)
            is_counted = not self.atoms or self.temperature
            if self.field_atoms or not (has_thermal_noise(values) and has_one_size and is_counted):
                raise ValueError(
                    'start = "empty" is filled by a bath: give damping, temperature, and either '
                    "chemical_potential or atoms."
                )
        elif self.start == "empty":
            if self.chemical_potential is not None and not acts("damping", values):
                raise ValueError(
                    'With start = "empty", chemical_potential is only that of a bath. To scale '
                    "the field from prepare, give atoms."
                )
        elif (atoms is None) == (self.chemical_potential is None):
            raise ValueError("Give either atoms or chemical_potential, to fix the size of the gas.")

    def _check_start(self, gas: Gas) -> None:
        is_hot = self.start == "thermal" and self.temperature
        if self.relax and (
            self.holds_vacuum or (self.start == "empty" and not self._has_own_start())
        ):
            raise ValueError(
                "An empty start or a Wigner sample cannot be relaxed: leave relax out."
            )
        if is_hot and not gas.is_bounded_below:
            raise ValueError(
                "An attractive gas has no thermal start: it would collapse. Its interaction and "
                "any extra_energy together must repel at high density."
            )
        if (
            not (self.atoms or self.field_atoms)
            and not (is_hot or self.start == "empty" or self.initial_state)
            and not (interacts(gas) and gas.is_bounded_below)
        ):
            raise ValueError(
                "Without repulsion, chemical_potential fixes no ground state: give atoms."
            )

    def _check_bath(self, system: GasSystem) -> None:
        is_damped = acts("damping", vars(self))
        if system["method"] == "adams" and (is_damped or self.chemical_potential_schedule):
            raise ValueError('method = "adams" is for a run with no bath. Leave one of them out.')
        if system.is_wigner and is_damped:
            raise ValueError(
                "A bath would drain the quantum noise of a Wigner sample. Leave damping out, or "
                'take start = "ground" or "thermal".'
            )
        is_warm_child = self.initial_state and "cutoff" in self.accept
        if is_warm_child and lacks_chemical_potential(vars(self)) and not system.counted_at:
            raise ValueError(NO_CHEMICAL_POTENTIAL)

    @property
    def constants(self) -> dict[str, float]:
        return self.model_extra or {}

    def derived_defaults(self) -> dict[str, Any]:
        defaults = super().derived_defaults() | self._mass_and_interaction()
        if self.basis == "plane_waves" and self.resolution and self.box_length:
            defaults["kmax"] = math.pi * self.resolution / self.box_length / 2
        return defaults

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
        own = super().parameters()
        if self.kmax is None:  # it is then a result, and no setting by which runs differ
            del own["kmax"]
        return own | dict(sorted(self.constants.items()))

    def restated_keys(self) -> tuple[str, ...]:
        return () if self.kmax is None else ("kmax",)

    def identity(self, seed: int, realization: int) -> Identity:
        """The spacing of a formula does not count, nor the case of a constant, nor `accept`."""
        own = super().identity(seed, realization)
        given = {name: x for name, x in own.parameters.items() if name not in _NOT_IN_THE_ID}
        given |= {key: formula_of(key, given[key]).spelling for key in FORMULAS if given.get(key)}
        given |= {
            key: "".join(given[key].split())
            for key in OWN_FORMULAS
            if isinstance(given.get(key), str) and self.protocol_name != Protocol.EVOLVE
        }
        given |= {name.lower(): value for name, value in self.constants.items()}
        return replace(own, parameters=given)

    def physical_system(self) -> GasSystem:
        own_start = self._prepared if self._has_own_start() else None
        return _system(tuple(self.system_values().items()), own_start)

    def model(self) -> Gas:
        return self.physical_system().equation.changed()  # a run's own, which gains work arrays


@lru_cache(maxsize=1)  # each check and each cost of a point asks for it in turn
def _system(values: tuple[tuple[str, Any], ...], own_start: OwnStart | None) -> GasSystem:
    return GasSystem(dict(values), own_start)
