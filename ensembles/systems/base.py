"""What the protocols and the planning may ask of any system."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from tgpe.catalog.run_store.ancestry import named_parent
from tgpe.common.wording import shortened
from tgpe.ensembles.checks.parents import require_kept
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.records.frame import Context, Reservoir
from tgpe.ensembles.records.record import Plan, Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.equation import Equation
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper


class Start(NamedTuple):
    """A run's first state. `vacuum` is the share of each |A_k|² that is a Wigner start's noise.

    One that `is_warm` has noise up to the cutoff. If it was given, it does not tell its μ.
    """

    state: State
    chemical_potential: float | None = None
    residual: float | None = None
    vacuum: float = 0.0
    is_warm: bool = False
    reservoir: Reservoir = Reservoir()
    offset: Any = 0.0  # and `velocity` of its centre of mass, if `state` is in that one's frame
    velocity: Any = 0.0
    ensemble: Any = None  # that of a thermal start, if the run stays in it


class Motion(NamedTuple):
    """A system under way. Its `guards` must go along in every advance."""

    stepper: Stepper
    context: Context
    guards: Sequence[Tracker] = ()


class System(ABC):
    """An experiment's `values`, read once: its equation, its start, and the bath that moves it."""

    name: ClassVar[str]  # as the catalog knows it
    takes_any_box: ClassVar[bool] = True
    has_own_lengths: ClassVar[bool] = False  # otherwise a side is 2π, and a fluid has density 1
    # A child that gives one key of a group inherits none of it.
    key_groups: ClassVar[Sequence[Collection[str]]] = ()
    start_results: ClassVar[dict[str, str]] = {}  # what `finish` adds, and what each means

    values: Mapping[str, Any]  # in the study's units
    scales: Any  # its `Scales`, or None in box units

    @property
    @abstractmethod
    def equation(self) -> Equation:
        """Without what a run would read from a file."""

    @abstractmethod
    def __getitem__(self, key: str) -> Any:
        """A parameter's value in the solver's units."""

    # A run.

    @abstractmethod
    def start(self, run: Run) -> Start:
        """Prepare the first state."""

    @abstractmethod
    def motion(self, run: Run, start: Start) -> Motion:
        """The stepper that takes it on from there, in its bath if it has one."""

    @abstractmethod
    def finish(self, start: Start, motion: Motion, out: Results) -> None:
        """Once the last step is taken: add the results that no record measures."""

    def add_ensemble(self, start: Start, motion: Motion, out: Results) -> None:  # noqa: B027
        """After the records: what the start's ensemble tells better than the run does."""

    @property
    @abstractmethod
    def bath_settings(self) -> dict[str, Any]:
        """The arguments of a sampler of its equilibrium."""

    @abstractmethod
    def record_kinds(self) -> list[type[Record]]:
        """The records and checks of a run in time."""

    # Its cost.

    @abstractmethod
    def recording_plan(self) -> Plan:
        """What its records need to know before the run."""

    @abstractmethod
    def evaluations(self) -> float:
        """Roughly those of its start, and of its motion for the `duration`."""

    def memory(self) -> float:
        """Bytes that its start keeps during the run."""
        return 0.0

    def likeliest_slip(self) -> str:
        """The key and value to blame for an absurd cost."""
        return extreme_setting(self.values)

    # A study of it.

    @classmethod
    def own_names(cls, tables: Iterable[Mapping[Any, Any]], keys: Collection[str]) -> list[str]:
        """The names beside the `keys` that these tables of parameters may give a value."""
        return []

    @classmethod
    def why_unknown(cls, typed: str, names: Collection[str]) -> str | None:
        """What there is to say of a key that is not among the `names`, beyond that."""
        return None

    @classmethod
    def notes_on(cls, systems: Iterable[Self]) -> list[str]:
        """What the user should hear of a study's points. Raises if they make no sense together."""
        return []

    @classmethod
    def figures_of(cls, systems: Iterable[Self]) -> dict[str, str]:
        """Their physical scales, for the dry run."""
        return {}

    # Parents, children and given fields.

    @classmethod
    @abstractmethod
    def settings_for_children(cls, row: Mapping[str, Any]) -> dict[str, Any]:
        """What a plan stores of a run with these parameters, as plain values."""

    @classmethod
    @abstractmethod
    def as_parents_field(cls, field: GivenField, settings: Mapping[str, Any]) -> GivenField:
        """With what its children inherit, from those `settings`."""

    @classmethod
    def inherited_from(cls, field: GivenField, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """What a child with these keys of its own may take over."""
        return field.inherits

    @classmethod
    @abstractmethod
    def keys_from(cls, name: str, field: GivenField, values: Mapping[str, Any]) -> dict[str, Any]:
        """The keys that the field of the parameter `name` implies, where `values` lack them."""

    def check_field(self, name: str, fields: Mapping[str, GivenField]) -> list[str]:
        """Raise if one of the run's fields does not suit it. Returns notes for the user."""
        if not (box := self.equation.box).is_spanned_by(shape := fields[name].shape):
            raise StudyError(
                f"{name} has shape {shape}, which is not in proportion to the box's {box.shape}. "
                "Leave the aspects out, and they follow from it."
            )
        return []

    def has_box_of(self, field: GivenField) -> bool:
        return True

    def starting_density(self, field: GivenField) -> float:
        """The mean that a run from this field starts with, in the solver's units."""
        return field.spectrum.density if field.spectrum else 0.0

    @property
    def must_be_resolved(self) -> bool:
        """Whether its run fails if it depends on the cutoff, which otherwise is part of it."""
        return False

    def on_grid_of(self, resolution: int) -> dict[str, Any]:
        """The keys that put the same physics on another grid."""
        return {"resolution": resolution}


def given_state(run: Run, source: str, unit: float = 1.0) -> State:
    """The field that a parameter names, in that `unit`, on the run's modes."""
    field = run.input_field(source)
    if unit != 1:
        field = field / unit
    state = State.from_field(run.model, field)
    if named_parent(source):  # planning has seen any other field
        require_kept(field, state)
    return state


def extreme_setting(values: Mapping[str, Any]) -> str:
    """The likeliest cause of an absurd size: the number that is furthest from 1."""
    numbers = {k: v for k, v in values.items() if type(v) in (int, float) and v}
    name = max(numbers, key=lambda name: abs(math.log(abs(numbers[name]))))
    return f"{name} = {shortened(numbers[name])}"
