"""Query terms such as `temperature<0.5`. They are parsed, never evaluated."""

import contextlib
import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.rows import encodable
from tgpe.common.user_text import as_key, as_truth, meant_name
from tgpe.common.wording import shortened, suggestion

Mask = NDArray[np.bool_]

_TERM = re.compile(r"([^<>=!]+)(<=|>=|!=|==|=|<|>)(.*\S.*)", re.DOTALL)
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
NONE = "none"  # as a value, it also stands for an empty cell
_TEXT_IN_ORDER = ("finished_at", "tgpe_version")  # where a number is the start of a text


class _OtherTypeError(CatalogError):
    """The term's value is not of the column's type. Other runs may have a type that suits it."""


@dataclass(frozen=True)
class Term:
    """`column`, as typed, stands in `relation` to a value. For = and != there may be several."""

    column: str
    relation: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Term":
        if not (match := _TERM.fullmatch(text)) or not match[1].strip():
            raise CatalogError(
                f"{shortened(text)} is not a term. Write COLUMN=VALUE, or compare with <, <=, >, "
                ">= or !=. In a shell, quote it: 'temperature<0.5'."
            )
        column, relation, value = (part.strip() for part in match.groups())
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        return cls(column, relation.replace("==", "="), (value,))

    @classmethod
    def equal(cls, column: str, value: Any) -> "Term":
        values = np.ravel(np.array(list(value) if isinstance(value, set) else value, dtype=object))
        return cls(column, "=", tuple(map(str, values)))

    @property
    def key(self) -> str:
        return as_key(self.column)

    def matches(self, table: pa.Table) -> Mask:
        return self.matches_in_each([table])[0]

    def matches_in_each(self, several: Sequence[pa.Table]) -> list[Mask]:
        """Which rows satisfy the term, by each table's own types. One without the column has
        only empty cells. It is an error only if the term means nothing in any of them."""
        masks = [np.zeros(len(table), bool) for table in several]
        names = [meant_name(self.column, table.column_names) for table in several]
        if several and not any(names):
            known = dict.fromkeys(name for table in several for name in table.column_names)
            hint = suggestion(self.column, known)
            raise CatalogError(f"No run has a column {shortened(self.column)}. {hint}")
        if self.relation not in _ORDER and [value.lower() for value in self.values] == [NONE]:
            return list(map(self._matches_none, several, names))
        refusals, is_answered = [], False
        for table, name, mask in zip(several, names, masks, strict=True):
            for places, column in _typed_parts(table[name]) if name else ():
                try:
                    found, is_answered = self._compare(column), True
                except _OtherTypeError as refusal:
                    found = np.zeros(len(column), bool)
                    refusals.append(refusal)
                mask[places] = (found != (self.relation == "!=")) & np.asarray(column.is_valid())
        if refusals and not is_answered:
            raise CatalogError(str(refusals[0]))
        return masks

    def _matches_none(self, table: pa.Table, name: str | None) -> Mask:
        found = np.ones(len(table), bool)
        for places, column in _typed_parts(table[name]) if name else ():
            is_word = pa.types.is_string(column.type) and self._compare_text(column.fill_null(""))
            found[places] = np.asarray(column.is_null()) | is_word
        return found != (self.relation == "!=")

    def _compare(self, column: pa.ChunkedArray) -> Mask:
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return self._compare_numbers(column)
        if pa.types.is_boolean(column.type):
            return self._compare_truth(column)
        if pa.types.is_string(column.type):
            return self._compare_text(column.fill_null(""))
        raise _OtherTypeError(f"{self.column} holds lists, which a term cannot compare.")

    def _alternatives(self) -> list[str]:
        return [item.strip() for value in self.values for item in value.split(",")]

    def _numbers(self) -> list[float] | None:
        try:
            numbers = [float(item) for item in self._alternatives()]
        except ValueError:
            return None
        return None if any(map(math.isnan, numbers)) else numbers

    def _compare_numbers(self, column: pa.ChunkedArray) -> Mask:
        targets: Any = self._numbers()
        if targets is None or (self.relation in _ORDER and len(targets) > 1):
            # An order that no number has is a slip, whatever other runs hold.
            raise (CatalogError if self.relation in _ORDER else _OtherTypeError)(
                f"{self.column} is a number, and {shortened(self.values[0])} is not. "
                "Write it like 0.5."
            )
        values = column.fill_null(0).to_numpy()
        if pa.types.is_integer(column.type):
            with contextlib.suppress(ValueError, OverflowError):  # a float would round a long seed
                targets = np.array([int(item) for item in self._alternatives()], np.int64)
            equal: Any = np.isin(values, targets)
        else:  # stored defaults such as kmax = 32/3 carry more digits than anyone types
            equal = np.isclose(values[:, None], targets, rtol=1e-9, atol=0).any(axis=1)
        if self.relation not in _ORDER:
            return equal
        return np.where(equal, "=" in self.relation, _ORDER[self.relation](values, targets[0]))

    def _compare_truth(self, column: pa.ChunkedArray) -> Mask:
        targets = [as_truth(item) for item in self._alternatives()]
        if None in targets or self.relation in _ORDER:
            raise _OtherTypeError(f"Write {self.column}=true or {self.column}=false.")
        return np.asarray(pc.is_in(column, pa.array(targets, pa.bool_())))

    def _compare_text(self, column: pa.ChunkedArray) -> Mask:
        if self.relation in _ORDER:
            if self._numbers() and self.key not in _TEXT_IN_ORDER:
                raise _OtherTypeError(f"{self.column} is text, which no number is above or below.")
            return _ORDER[self.relation](column.to_numpy(), self.values[0])
        found = np.zeros(len(column), bool)

        def unmatched(targets: Sequence[str], candidates: pa.ChunkedArray) -> list[str]:
            wanted = pa.array(map(encodable, targets), pa.string())
            hits = pc.is_in(candidates, wanted)
            found[np.asarray(hits)] = True
            matched = set(candidates.filter(hits).unique().to_pylist())
            return [target for target in targets if target not in matched]

        # A name with a comma in it is still one name, and exact case wins over any other.
        left = unmatched(self.values, column)
        left = left and unmatched([part.strip() for x in left for part in x.split(",")], column)
        left = left and unmatched([target.lower() for target in left], pc.utf8_lower(column))
        if self.key.endswith("_id"):
            # Whole ids that are left belong to other experiments.
            for start in (target for target in left if 0 < len(target) < 32):
                found |= np.asarray(pc.starts_with(column, encodable(start)))
        return found


def exact_term(column: str, value: str) -> str:
    """Quoted where a term would otherwise lose the value's ends."""
    is_plain = value == value.strip() and not value.startswith((*"'\"=",))
    return f"{column}={value}" if is_plain else f'{column}="{value}"'


def _typed_parts(column: pa.ChunkedArray) -> Iterator[tuple[Any, pa.ChunkedArray]]:
    """The places and the values of each type in the column."""
    if column.type == tables.MIXED:
        values, places = tables.values_of(column), defaultdict(list)
        for place, value in enumerate(values):
            places[tables.kind_of(value)].append(place)
        for kind, some in sorted(places.items(), key=lambda item: item[0].__name__):
            if kind is not type(None):
                cells = [float(values[p]) if kind is float else values[p] for p in some]
                yield some, pa.chunked_array([tables.column_of(cells)])
    elif column.null_count < len(column):
        yield slice(None), column
