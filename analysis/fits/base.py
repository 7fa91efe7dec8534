"""The base of every fit model."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.fits.wanted import Wanted


class FitModel(BaseModel):
    """Its fields are the options of the fit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: ClassVar[str]
    takes: ClassVar[tuple[Wanted, ...]]  # runs that are any of these; if empty, all runs
    varies: ClassVar[tuple[str, ...]]  # every other physical parameter must agree
    columns: ClassVar[tuple[str, ...]]  # by which the header of a user's table is found
    needs_cube: ClassVar[bool] = True
    takes_families: ClassVar[bool] = False  # whether its errors allow for runs with one parent

    def changed(self, **options: Any) -> Self:
        return self.model_copy(update=options)

    def wanted_runs(self) -> tuple[Wanted, ...]:
        return self.takes

    def wanted_columns(self) -> tuple[str, ...]:
        return self.columns

    def with_units_of(self, data: Data) -> Self:
        """Convert the columns that may have laboratory units, and any options in those units."""
        return self

    def choose_rows(self, data: Data) -> None:
        """Leave out the rows that this fit has no use for, before the rest are made to agree."""

    def agree(self, data: Data) -> None:
        data.require_agreement(self.varies)

    @abstractmethod
    def fit(self, data: Data) -> Fit: ...
