"""The base of every experiment: its parameters, and what follows from their declaration."""

import inspect
from abc import abstractmethod
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tgpe.catalog.identity import Identity, canonical
from tgpe.catalog.kinds import Protocol
from tgpe.common.quantities import Dimension
from tgpe.ensembles.markers import INPUT_FIELD, OFF_STREAM
from tgpe.ensembles.systems.base import System
from tgpe.solver.equation import Equation

if TYPE_CHECKING:
    import xarray as xr

    from tgpe.ensembles.running.loop import Run


AxisCount = Annotated[
    int, Field(description="The axes are x; x, y; or x, y, z. Counterflow is along the last.")
]
AspectX = Annotated[float, Field(gt=0, description="Multiplies the side along x, and its points.")]
AspectY = Annotated[float, Field(gt=0, description="The same along y.")]
AspectZ = Annotated[float, Field(gt=0, description="The same along z.")]
# A row has these last, as they often follow the others.
_LAST = ("kmax", "coherence_length", "sound_speed", "time_step", "precision")


class BaseExperiment(BaseModel):
    """The keys of a system and of a protocol. Each shipped experiment is based on one of each.

    Validation, help, the reference docs and each run's id all come from the fields.

    A parameter at its default is left out of the id. So a class that changes a default keeps the
    first one in its `released_defaults`, by which ids and older rows still go. A default of None
    stands for a value in `derived_defaults`. Raise `version` whenever the same parameters would
    give another result.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    OFF_STREAM: ClassVar[str] = OFF_STREAM
    INPUT_FIELD: ClassVar[str] = INPUT_FIELD

    name: ClassVar[str]
    version: ClassVar[int] = 1
    # The catalog and the fits go by these two, which a subclass inherits, and never by the name.
    system_type: ClassVar[type[System]]
    protocol_name: ClassVar[str] = Protocol.OTHER
    may_stop_early: ClassVar[bool] = False
    results: ClassVar[dict[str, str]] = {}  # what each variable of the dataset means
    released_defaults: ClassVar[dict[str, Any]] = {}

    time_step: Annotated[float | None, OFF_STREAM] = Field(
        None, gt=0, description='Default: "auto", chosen for a stated accuracy.'
    )
    precision: Annotated[Literal["float64", "float32"], OFF_STREAM] = Field(
        "float64", description="The floating-point type of the field. Sums are always in float64."
    )

    @abstractmethod
    def simulate(self, run: "Run") -> "xr.Dataset":
        """Prepare a state, advance it through `run`, and return what was measured.

        The dataset's scalars become columns of the run's row.
        """

    def evaluations(self, model: Any) -> float:
        """The run's cost, or its upper bound, in evaluations of the nonlinear term."""
        return 100.0 * model.resolution

    def python_seconds(self) -> float:
        """The time on top of the `evaluations` that any grid needs, as to store the run."""
        return 0.03

    def memory(self, model: Any) -> float:
        """Bytes at the peak: the kernel's grid and a half, the stepper, and its checkpoint."""
        return 1.6 * model.field_bytes + 20 * model.complex_type.itemsize * model.mode_count

    def disk(self, model: Any) -> float:
        """Bytes of the stored run."""
        return 30e3

    def derived_defaults(self) -> dict[str, Any]:
        """The defaults that depend on other parameters."""
        return {}

    def restated_keys(self) -> tuple[str, ...]:
        """The parameters that its dataset repeats as variables. The row has each once."""
        return ()

    def check(self, model: Any) -> None:
        """Raise ValueError if the parameters do not go together."""

    @model_validator(mode="after")
    def _settle(self) -> Self:
        """Bring equal runs to one form, and compute with that form."""
        values = vars(self)
        values.update({name: canonical(value) for name, value in values.items()})
        self.check(self.model())
        for name, default in self.derived_defaults().items():
            if values[name] == canonical(default):
                values[name] = None
        return self

    @classmethod
    def describe(cls, variable: str) -> str:
        if (name := variable.removesuffix("_error")) != variable:
            return f"One standard error of {name}."
        return cls.results.get(variable, "")

    @classmethod
    def key_dimension(cls, name: str, axes: int) -> Dimension | None:
        """That of a parameter in SI, in a box of so many axes. None if it is no quantity."""
        return None

    @abstractmethod
    def model(self) -> Equation:
        """The equation that a run gets as `run.model`."""

    @abstractmethod
    def physical_system(self) -> System:
        """Of the `system_values`. Treat it as read-only."""

    def system_values(self) -> dict[str, Any]:
        """The parameters, and the keys of a run in time that this protocol lacks."""
        unless_given = {"duration": 0.0, "record_interval": 1.0, "snapshot_times": ()}
        values = {"method": "dop853"} | self.parameters()
        return values | {key: x for key, x in unless_given.items() if values.get(key) is None}

    def __hash__(self) -> int:
        return hash((*vars(self).values(), *sorted((self.model_extra or {}).items())))

    def parameters(self) -> dict[str, Any]:
        """Every parameter with its default filled in; those that others follow come first."""
        values, derived = vars(self), self.derived_defaults()
        order = [name for name in values if name not in _LAST] + [x for x in _LAST if x in values]
        return {name: derived.get(name) if values[name] is None else values[name] for name in order}

    def identity(self, seed: int, realization: int) -> Identity:
        defaults = self.defaults_for_ids()
        given = {name: value for name, value in vars(self).items() if value != defaults[name]}
        parameters, off_stream = {"time_step": "auto"} | given, self.marked(OFF_STREAM)
        return Identity(self.name, self.version, parameters, off_stream, seed, realization)

    @classmethod
    def defaults_for_ids(cls) -> dict[str, Any]:
        """Each parameter's default as it was first released. An id leaves out these values."""
        return _defaults_for_ids(cls)

    @classmethod
    def marked(cls, marker: str) -> frozenset[str]:
        return _marked(cls, marker)


@lru_cache(maxsize=64)  # planning asks once for each point
def _marked(kind: type[BaseExperiment], marker: str) -> frozenset[str]:
    return frozenset(name for name, f in kind.model_fields.items() if marker in f.metadata)


@lru_cache(maxsize=64)
def _defaults_for_ids(kind: type[BaseModel]) -> dict[str, Any]:
    """A released default is inherited with its field, so a field declared anew has its own."""
    inherited: dict[str, Any] = {}
    for base in reversed(kind.__bases__):
        if issubclass(base, BaseModel):
            inherited |= _defaults_for_ids(base)
    annotated, released = inspect.get_annotations(kind), vars(kind).get("released_defaults", {})
    defaults = {}
    for name, field in kind.model_fields.items():
        is_declared_anew = name in annotated or hasattr(kind, name)  # the latter by a plain mixin
        default = field.default if is_declared_anew else inherited.get(name, field.default)
        defaults[name] = released.get(name, default)
    return defaults
