"""What a study can say of a file after its name, as in "psi.mat?variable=u&axes=yx"."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat

from tgpe.common.quantities import UnitError, quantity
from tgpe.common.validation import checked, plain_keys
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError

_Shape = Annotated[
    tuple[Annotated[int, Field(gt=1)], ...],
    BeforeValidator(lambda text: text.lower().replace("×", "x").replace(",", "x").split("x")),
]
_Axes = Annotated[str, BeforeValidator(lambda text: text.lower().replace(",", ""))]
_Names = Annotated[tuple[str, ...], BeforeValidator(lambda text: text.split(","))]


class Options(BaseModel):
    variable: str = ""
    columns: _Names = Field((), description="their names, such as x,y,re,im")
    frame: int | None = Field(None, description="a whole number: 0 is the first, and -1 the last")
    axes: _Axes = Field("", pattern="^[xyzt]{1,4}$", description="in the array's order, such as yx")
    ends: Literal["", "one", "both"] = Field("", description="one or both")
    origin: Literal["", "middle"] = Field("", description="middle")
    missing: FiniteFloat | None = Field(None, description="a number")
    unit: str = ""
    length_unit: str = ""
    density: Literal["", "own"] | Annotated[FiniteFloat, Field(gt=0)] = Field(
        "", description="a number above 0, or own"
    )
    shape: _Shape = Field((), description="such as 64x64x32")
    dtype: Literal["", "float32", "float64", "complex64", "complex128"] = Field(
        "", description="float32, float64, complex64 or complex128"
    )
    order: Literal["F", "C"] = Field("F", description="F, if x changes fastest, or C")

    @property
    def order_text(self) -> str:
        fastest = "first" if self.order == "F" else "last"
        return f"in which the {fastest} axis changes fastest (order={self.order})"


def options_in(text: str) -> Options:
    pairs = (part.partition("=") for part in text.split("&") if part.strip())
    given = plain_keys({key: value.strip() for key, _, value in pairs}, StudyError)
    if unknown := given.keys() - Options.model_fields.keys():
        hint = suggestion(min(unknown), Options.model_fields)
        raise StudyError(f"A file has no option {shortened(min(unknown))}. {hint}")
    options = checked(Options, given, StudyError)
    for unit in filter(None, (options.unit, options.length_unit)):
        try:
            quantity(unit)
        except UnitError as error:
            raise StudyError(f"The option {shortened(unit)} {error}.") from None
    return options
