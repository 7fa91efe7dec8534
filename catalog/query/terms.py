"""Query terms such as `temperature<0.5`. They are parsed, never evaluated."""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.text import as_key, as_truth, suggestion

_TERM = re.compile(r"\s*([\w -]+?)\s*(<=|>=|!=|==|=|<|>)\s*(\S.*?)\s*", re.DOTALL)
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Term:
    """`column` stands in `relation` to a value. For = and != there may be several."""

    column: str
    relation: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Term":
        if not (match := _TERM.fullmatch(text)):
            raise CatalogError(
                f"{text!r} is not a term. Write COLUMN=VALUE, or compare with <, <=, >, >= or !=. "
                "In a shell, quote it: 'temperature<0.5'."
            )
        column, relation, value = match.groups()
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        return cls(as_key(column), relation.replace("==", "="), (value,))

    @classmethod
    def equal(cls, column: str, value: Any) -> "Term":
        values = np.ravel(np.array(list(value) if isinstance(value, set) else value, dtype=object))
        return cls(column, "=", tuple(map(str, values)))

    def matches(self, table: pa.Table) -> NDArray[np.bool_]:
        """Which rows satisfy the term. A row that lacks the column never does."""
        if self.column not in table.column_names:
            hint = suggestion(self.column, table.column_names)
            raise CatalogError(f"No run has a column {self.column!r}. {hint}")
        column = table[self.column]
        if pa.types.is_null(column.type):
            return np.zeros(len(table), bool)
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            found = self._compare_numbers(column)
        elif pa.types.is_boolean(column.type):
            found = self._compare_truth(column)
        elif pa.types.is_string(column.type):
            found = self._compare_text(column)
        else:
            raise CatalogError(f"{self.column} holds lists, which a term cannot compare.")
        return (~found if self.relation == "!=" else found) & np.asarray(column.is_valid())

    def _alternatives(self) -> list[str]:
        return [item.strip() for value in self.values for item in value.split(",")]

    def _compare_numbers(self, column: pa.ChunkedArray) -> NDArray[np.bool_]:
        try:
            targets = [float(item) for item in self._alternatives()]
        except ValueError:
            targets = [math.nan]
        if any(map(math.isnan, targets)) or (self.relation in _ORDER and len(targets) > 1):
            raise CatalogError(
                f"{self.column} is a number, and {self.values[0]!r} is not. Write it like 0.5."
            )
        values = column.to_numpy().astype(float)
        # Stored defaults such as kmax = 32/3 carry more digits than anyone types.
        tolerance = 1e-9 if pa.types.is_floating(column.type) else 0
        equal: Any = np.isclose(values[:, None], targets, rtol=tolerance, atol=0).any(axis=1)
        if self.relation not in _ORDER:
            return equal
        return np.where(equal, "=" in self.relation, _ORDER[self.relation](values, targets[0]))

    def _compare_truth(self, column: pa.ChunkedArray) -> NDArray[np.bool_]:
        targets = [as_truth(item) for item in self._alternatives()]
        if None in targets or self.relation in _ORDER:
            raise CatalogError(f"Write {self.column}=true or {self.column}=false.")
        return np.asarray(pc.is_in(column, pa.array(targets, pa.bool_())))

    def _compare_text(self, column: pa.ChunkedArray) -> NDArray[np.bool_]:
        column = column.fill_null("")
        if self.relation in _ORDER:
            return _ORDER[self.relation](column.to_numpy(), self.values[0])
        # A name with a comma in it is still one name, and exact case wins over any other.
        for targets, candidates in (
            (self.values, column),
            (self._alternatives(), column),
            ([item.lower() for item in self._alternatives()], pc.utf8_lower(column)),
        ):
            found = np.asarray(pc.is_in(candidates, pa.array(targets, pa.string())))
            if found.any():
                return found
        if self.column.endswith("_id"):
            starts = [pc.starts_with(column, item) for item in self._alternatives() if item]
            return np.any([found, *map(np.asarray, starts)], axis=0)
        return found
