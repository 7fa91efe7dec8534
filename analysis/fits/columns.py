"""Reading the columns of a fit's rows: as checked numbers, in known units."""

import copy
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.tables import units
from tgpe.analysis.fits.tables.reading import Table
from tgpe.common.wording import listed, nearest


class Columns:
    """Whatever a reader of the fit should know goes into `notes`."""

    def __init__(self, table: Table) -> None:
        self._name, self._place, self.rows, named, self.notes = table
        # A column's unit stays here until it has been dealt with.
        self._units = {name: unit for name, unit in named.items() if units.is_real(name, unit)}
        self.units_of_results: dict[str, str] = {}  # by quantity, if they are laboratory units

    def has(self, column: str) -> bool:
        return column in self.rows and bool(self.rows[column].notna().any())

    def numbers(self, column: str, *, above: float = -np.inf, least: float = -np.inf) -> NDArray:
        """A column that must be there, with a finite number in every row."""
        if column not in self.rows:
            near = nearest(column, map(str, self.rows.columns))
            hint = f"Is it {near!r}?" if near else "Add it to the header."
            raise FitError(f"{self._name} has no column {column!r}. {hint}")
        if self._units.keys() & {column, f"{column}_error"}:
            self.convert(column.removesuffix("_error"), "")
        values = self._floats(column)
        self.require(column, np.isfinite(values), "a number")
        self.require(column, values > above, f"above {above:g}")
        self.require(column, values >= least, f"{least:g} or more")
        return values

    def _floats(self, column: str) -> NDArray:
        """As objects, so that a date is no number."""
        cells = self.rows[column]
        cells = cells if pd.api.types.is_numeric_dtype(cells) else cells.astype(object)
        return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)

    def unit(self, column: str) -> str:
        """As the header has it, until the column is converted."""
        return self._units.get(column, "")

    def convert(self, column: str, target: str) -> None:
        """Bring a column and its error to a unit, or to plain numbers if `target` is empty.

        A column that names no unit is taken to have that one, and an error that of its column.
        """
        unit, error = self._units.pop(column, ""), f"{column}_error"
        error_unit = self._units.pop(error, unit)
        if error in self.rows and error_unit == "%" != unit:
            self._replace(error, self._floats(error) * abs(self._floats(column)) / 100)
            error_unit = unit
        if error_unit and not unit and column in self.rows:
            raise FitError(
                f"{self._name}: {error} is in {error_unit!r}, but {column} names no unit. Give "
                "both columns their unit, or neither."
            )
        for name, own in ((column, unit), (error, error_unit)):
            if own and name in self.rows:
                values = self._in_unit(name, self._floats(name), own, target)
                if own != target and not np.array_equal(values, self._floats(name), equal_nan=True):
                    self.notes.append(
                        f"{name} was converted from {own} to {target or 'a fraction'}."
                    )
                self._replace(name, values)

    def rename(self, column: str, name: str) -> None:
        """With its error and their units. It takes the place of any column of that name."""
        names = {column: name, f"{column}_error": f"{name}_error"}
        if column != name:
            kept = self.rows.drop(columns=list(names.values()), errors="ignore")
            self.rows = kept.rename(columns=names)
            units = {old: unit for old, unit in self._units.items() if old not in names.values()}
            self._units = {names.get(old, old): unit for old, unit in units.items()}

    def keep_unit(self, column: str) -> None:
        """For a fit that takes any unit. An error is brought to that of its column."""
        if unit := self.unit(column):
            self.units_of_results[column] = unit
        if unit or self.unit(f"{column}_error"):
            self.convert(column, unit)

    def use_kelvin(self) -> None:
        """For a fit that takes laboratory temperatures, if the table names their unit."""
        if self.unit("temperature"):
            self.convert("temperature", "K")
            self.units_of_results["temperature"] = "K"

    def require_kind(self, column: str, like: str) -> None:
        if self.unit(column):
            self._in_unit(column, np.ones(1), self.unit(column), like)

    def in_kelvin(self, temperature: float) -> float:
        """From the unit of the column, before that is converted."""
        return float(
            self._in_unit("temperature", np.array(temperature), self.unit("temperature"), "K")
        )

    def unit_conditions(self) -> dict[str, str]:
        return {f"{name}_unit": unit for name, unit in self.units_of_results.items()}

    def _in_unit(self, column: str, values: NDArray, unit: str, target: str) -> NDArray:
        found = units.converted(values, unit, target, is_difference=column.endswith("_error"))
        if found is None:
            wanted = f"cannot be converted to {target}" if target else "is not the solver's unit"
            raise FitError(
                f"{self._name}: {column} is in {unit!r}, which {wanted}. Convert the column, or "
                "take the unit out of the header if its numbers are meant as they stand."
            )
        return found

    def _replace(self, column: str, values: NDArray) -> None:
        """Cells that are no numbers stay, so that an error can quote them."""
        cells = np.where(np.isnan(values), self.rows[column].astype(object), values)
        self.rows = self.rows.assign(**{column: cells}).infer_objects()

    def truths(self, column: str) -> NDArray[np.bool_]:
        self.require(
            column, self.rows[column].isin([0, 1, False, True]).to_numpy(), "true or false"
        )
        return self.rows[column].to_numpy().astype(bool)

    def require(self, column: str, is_fine: NDArray, what: str) -> None:
        if not is_fine.all():
            first = int(is_fine.argmin())
            value = self.rows[column].iloc[first]
            shown = repr(value) if isinstance(value, str) else value
            shown = "empty" if pd.isna(value) is True else shown  # of a list it gives a list
            place = f"{self._place} {self.rows.index[first]}"
            raise FitError(f"{self._name}: {place}: {column} is {shown}, but must be {what}.")

    def flagged(self, column: str, value: bool) -> NDArray[np.bool_]:
        """Which rows have this truth value in an optional column."""
        if column not in self.rows:
            return np.zeros(len(self.rows), bool)
        return self.rows[column].isin([value, int(value)]).to_numpy()

    def drop(self, unwanted: NDArray[np.bool_], reason: str) -> None:
        if unwanted.all():
            raise FitError(f"Nothing is left to fit: all runs {reason}.")
        if unwanted.any():
            which = f" ({self.places(unwanted)})" * (self._place != "run")
            self.notes.append(
                f"Left out {unwanted.sum()} of {len(unwanted)} runs that {reason}{which}."
            )
            self.rows = self.rows[~unwanted]

    def places(self, chosen: NDArray[np.bool_]) -> str:
        return f"{self._place}{'s' * int(chosen.sum() > 1)} {listed(list(self.rows.index[chosen]))}"

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        part = copy.copy(self)
        vars(part).update(rows=self.rows[chosen], _units=dict(self._units))
        return part
