"""The base of the experiments that take any box."""

from typing import Self

from pydantic import Field, model_validator

from tgpe.catalog.identity import canonical
from tgpe.ensembles.systems.experiment import Experiment
from tgpe.solver.basis.box import BOX_PARAMETERS
from tgpe.solver.model import MODEL_PARAMETERS, Model


class AnyBoxExperiment(Experiment):
    """It also has `dimension` and the aspects, which reach `run.model`."""

    resolution: int = Field(
        description="Grid points N along a side of 2π: even, 8 to 1024 (2D: 4096; 1D: 65536)."
    )
    dimension: int = Field(
        3, description="The axes are x; x, y; or x, y, z. Counterflow is along the last."
    )
    aspect_x: float = Field(1.0, gt=0, description="Multiplies the side along x, and its points.")
    aspect_y: float = Field(1.0, gt=0, description="The same along y.")
    aspect_z: float = Field(1.0, gt=0, description="The same along z.")

    def model(self) -> Model:
        return Model(**{name: vars(self)[name] for name in (*MODEL_PARAMETERS, "precision")})

    @model_validator(mode="after")
    def _settle_aspects(self) -> Self:
        """So that 0.333333 and 0.33333333 are one run."""
        if any(vars(self)[name] % 1 for name in BOX_PARAMETERS):
            vars(self).update({k: canonical(x) for k, x in self.model().box.settings.items()})
        return self
