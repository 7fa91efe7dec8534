"""The keys of the uniform fluid. A user's experiment in box units is based on one of these."""

from copy import copy
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from tgpe.catalog.identity import canonical
from tgpe.ensembles.systems.box import BoxSystem, CubeSystem
from tgpe.ensembles.systems.experiment import AspectX, AspectY, AspectZ, AxisCount, BaseExperiment
from tgpe.solver.basis.box import BOX_PARAMETERS
from tgpe.solver.bath import Bath, default_hold_at
from tgpe.solver.model import (
    CUBE_PARAMETERS,
    MODEL_PARAMETERS,
    Model,
    default_coherence_length,
    largest_kmax,
)

Temperature = Annotated[
    float, Field(ge=0, description="T, an energy per volume. Each mode has θ = TΩ/𝒩.")
]
Counterflow = Annotated[
    float, Field(description="w, the normal fluid's velocity along the last axis.")
]


@lru_cache(maxsize=1)  # planning asks several times for each point, and most sweeps leave it alone
def _model(**settings: Any) -> Model:
    """Copy it, as a run's own gains threads and work arrays."""
    return Model(**settings)


class Experiment(BaseExperiment):
    """An experiment on the paper's fluid, in a cube of side 2π."""

    system_type: ClassVar[type[BoxSystem]] = CubeSystem
    released_defaults: ClassVar = {"projector": "double"}

    resolution: int = Field(description="Grid points N along each axis: even, 8 to 1024.")
    projector: Literal["single", "double"] = Field(
        "single", description="Nonlinear term: the standard projected GPE, or the paper's."
    )
    kmax: float | None = Field(
        None,
        description="The cutoff. Default and limit: N/4 (double projector: N/3).",
    )
    coherence_length: float | None = Field(
        None, gt=0, description="Healing length ξ. Default: 1.51 over the default kmax."
    )
    sound_speed: float = Field(2.0, gt=0, description="The speed of sound c at density 1.")

    def derived_defaults(self) -> dict[str, Any]:
        return super().derived_defaults() | {
            "kmax": largest_kmax(self.resolution, self.projector),
            "coherence_length": default_coherence_length(self.resolution, self.projector),
        }

    def model(self) -> Model:
        return copy(_model(**{x: vars(self)[x] for x in (*CUBE_PARAMETERS, "precision")}))

    def physical_system(self) -> BoxSystem:
        return _system(self)


@lru_cache(maxsize=1)  # each cost of a point asks for it in turn
def _system(point: Experiment) -> BoxSystem:
    return point.system_type(point.system_values(), point.model())


class AnyBoxExperiment(Experiment):
    """It also has `dimension` and the aspects, which reach `run.model`."""

    system_type = BoxSystem

    resolution: int = Field(
        description="Grid points N along a side of 2π: even, 8 to 1024 (2D: 4096; 1D: 65536)."
    )
    dimension: AxisCount = 3
    aspect_x: AspectX = 1.0
    aspect_y: AspectY = 1.0
    aspect_z: AspectZ = 1.0

    def model(self) -> Model:
        return copy(_model(**{x: vars(self)[x] for x in (*MODEL_PARAMETERS, "precision")}))

    @model_validator(mode="after")
    def _settle_aspects(self) -> Self:
        """So that 0.333333 and 0.33333333 are one run."""
        if any(vars(self)[name] % 1 for name in BOX_PARAMETERS):
            vars(self).update({k: canonical(x) for k, x in self.model().box.settings.items()})
        return self


class BoxInBath(AnyBoxExperiment):
    """The fluid in a bath that holds one of its quantities."""

    temperature: Temperature
    counterflow: Counterflow = 0.0
    hold: Literal["density", "pressure", "chemical_potential"] = Field(
        "density", description="What is held at `hold_at`."
    )
    hold_at: float | None = Field(
        None, description="Default: 1, c²/2 or c², as in the fluid of density 1 at T = 0."
    )

    def derived_defaults(self) -> dict[str, Any]:
        hold_at = default_hold_at(self.hold, self.sound_speed)
        return super().derived_defaults() | {"hold_at": hold_at}

    def check(self, model: Any) -> None:
        Bath.checked(model, self.temperature, self.counterflow, self.hold, self.hold_at)


class BoxInCounterflow(AnyBoxExperiment):
    """The fluid of density 1, in a bath that flows through it."""

    temperature: Temperature
    counterflow: Counterflow
