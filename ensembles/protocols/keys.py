"""Keys that several protocols declare alike."""

from typing import Annotated, Literal

from pydantic import Field

from tgpe.ensembles.markers import OFF_STREAM

RecordInterval = Annotated[
    float, OFF_STREAM, Field(gt=0, description="Time between the points of the stored series.")
]
StoreField = Annotated[
    bool, OFF_STREAM, Field(description="Store the final field, for other runs to continue from.")
]
Method = Annotated[
    Literal["dop853", "adams"],
    OFF_STREAM,
    Field(
        description="The stepper with no bath. `adams` is faster for long runs at high accuracy."
    ),
]
