"""Parameters that several experiments declare alike."""

from typing import Annotated, Literal

from pydantic import Field

from tgpe.ensembles.markers import OFF_STREAM

Temperature = Annotated[
    float, Field(ge=0, description="T, an energy per volume. Each mode has θ = TΩ/𝒩.")
]
Counterflow = Annotated[
    float, Field(description="w, the normal fluid's velocity along the last axis.")
]
Hold = Annotated[
    Literal["density", "pressure", "chemical_potential"],
    Field(description="What is held at `hold_at`."),
]
HoldAt = Annotated[
    float | None,
    Field(description="Default: 1, c²/2 or c², as in the fluid of density 1 at T = 0."),
]
StoreField = Annotated[
    bool, OFF_STREAM, Field(description="Store the final field, for `evolve` to continue from.")
]
Method = Annotated[
    Literal["dop853", "adams"],
    OFF_STREAM,
    Field(description="The TGPE's stepper. `adams` is faster for long runs at high accuracy."),
]
