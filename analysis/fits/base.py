"""The base of every fit model."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit


class FitModel(BaseModel):
    """Its fields are the options of the fit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: ClassVar[str]
    experiment: ClassVar[str]  # or several, with commas
    columns: ClassVar[tuple[str, ...]]  # by which the header of a user's table is found

    def changed(self, **options: Any) -> Self:
        return self.model_copy(update=options)

    @abstractmethod
    def fit(self, data: Data) -> Fit: ...
