"""What a fit returns."""

import math
import textwrap
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.plotting.plottable import Plottable
from tgpe.analysis.plotting.prefixes import prefixed, quantity_text
from tgpe.catalog.run_store.rows import free_name
from tgpe.common import notebook_html
from tgpe.common.wording import aligned, count, with_error
from tgpe.solver.basis.box import CUBE_SETTINGS

_MOST_PRINTED_ROWS = 200
_NOT_PLAIN = ("panels", "limits", "units")  # the fields that `to_dict` does not copy


@dataclass(frozen=True)
class Parameter:
    """A value and one standard error, which is None if it cannot be estimated."""

    value: float
    error: float | None

    @classmethod
    def of(cls, value: float, error: float | None) -> "Parameter":
        usable = error is not None and math.isfinite(error) and error > 0
        return cls(float(value), float(error) if usable and error is not None else None)

    def __str__(self) -> str:
        if self.error is None:
            return f"{self.value:.4g} (error cannot be estimated)"
        return with_error(self.value, self.error)


@dataclass(frozen=True)
class Measured(Parameter):
    """A parameter that prints with its unit, and with the prefix that suits its size."""

    unit: str

    def __str__(self) -> str:
        unit, factor = prefixed(self.unit, max(abs(self.value), self.error or 0))
        if self.error is None:
            return f"{self.value * factor:.4g} {unit} (error cannot be estimated)"
        return f"{with_error(self.value * factor, self.error * factor)} {unit}"


def readable(value: Any, unit: str, digits: int = 4) -> Any:
    """What prints as "30 nK" for 3e-8 and K. With no unit it is the value itself."""
    if unit and isinstance(value, Parameter):
        return Measured(value.value, value.error, unit)
    return quantity_text(value, unit, digits) if unit and isinstance(value, float) else value


def is_determined(parameter: Parameter) -> bool:
    return parameter.error is not None and parameter.error <= 0.5 * abs(parameter.value)


def finding(name: str, parameter: Parameter, unit: str = "") -> str:
    """For a summary, which gives no value that the data leave open."""
    if is_determined(parameter):
        return f"{name} is {parameter} {unit}".strip()
    if parameter.error is not None and abs(parameter.value) < 2 * parameter.error:
        error = f"{parameter.error:.2g} {unit}".strip()
        return f"{name} cannot be told from zero, with an error of {error}"
    return f"{name} is not determined"


def rough_finding(name: str, parameter: Parameter, unit: str = "") -> str:
    """For a value that the data do fix, though they may not show how well."""
    if parameter.error is None:
        return f"{name} is {parameter.value:.4g} {unit}".strip() + " with no known error"
    return finding(name, parameter, unit)


def sentence(*clauses: str) -> str:
    *others, last = clauses
    text = ", ".join([*others, f"and {last}"]) if others else last
    return f"{text[0].upper() if text[0].isascii() else text[0]}{text[1:]}."


@dataclass(frozen=True)
class Fit(Plottable):
    """A fitted model. `print` it, `plot()` it, or take `to_dict()`.

    `summary` says in one sentence what was found, and `runs` counts those that went into it.
    `conditions` is what all the runs share and what the fit held fixed, `comparison` the figures
    of theory and of the paper, `tables` the points and variants behind the fit, and `notes` what
    to know before quoting it. `units` has the unit of each name in these, if a fit of lifetimes is
    in laboratory units. `limits` are further columns of its `to_dataframe()`.
    """

    model: str
    runs: int
    parameters: dict[str, Parameter]
    conditions: dict[str, Any]
    goodness_of_fit: dict[str, float | None]
    comparison: dict[str, float | None]
    tables: dict[str, list[dict[str, Any]]]
    notes: list[str]
    panels: list[Panel] = field(repr=False)
    summary: str = ""
    units: dict[str, str] = field(default_factory=dict)
    limits: dict[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Parameters without an error go last."""
        ordered = sorted(self.parameters.items(), key=lambda item: item[1].error is None)
        object.__setattr__(self, "parameters", dict(ordered))

    def to_dict(self) -> dict[str, Any]:
        """What `tgpe fit --format json` prints."""

        def plain(value: Any) -> Any:
            if isinstance(value, Parameter):
                return asdict(value)
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            if isinstance(value, list):
                return [plain(item) for item in value]
            return value.item() if isinstance(value, np.generic) else value

        found = {name: plain(value) for name, value in vars(self).items() if name not in _NOT_PLAIN}
        firsts = (row for table in self.tables.values() for row in table[:1])
        names = {*self.parameters, *self.conditions, *self.comparison}.union(*firsts)
        units = {name: unit for name, unit in self.units.items() if name in names}
        return found | {"units": units} if units else found

    def shown(self) -> "Fit":
        """Not public. For people to read: what has a unit is written with it, as in 30 nK."""
        if not self.units:
            return self

        def written(values: dict[str, Any]) -> dict[str, Any]:
            return {name: readable(x, self.units.get(name, "")) for name, x in values.items()}

        return replace(
            self,
            parameters=written(self.parameters),
            conditions=written(self.conditions),
            comparison=written(self.comparison),
            tables={title: list(map(written, rows)) for title, rows in self.tables.items()},
            limits=written(self.limits),
            units={},
        )

    def to_dataframe(self) -> pd.DataFrame:
        """One row: each parameter and its error, `runs`, the goodness of fit and the notes."""
        return pd.DataFrame([self.row()])

    def row(self, taken: Collection[str] = ()) -> dict[str, Any]:
        """Not public. A parameter makes way for the `taken` names, and for the row's own."""
        rest: dict[str, Any] = self.limits | {"runs": self.runs, **self.goodness_of_fit}
        rest |= {"notes": " ".join(self.notes)}
        row: dict[str, Any] = {}
        for name, one in self.parameters.items():
            key = free_name(name, [*taken, *rest], "fitted_")
            row |= {key: one.value, f"{key}_error": math.nan if one.error is None else one.error}
        return row | rest

    def _heading(self) -> str:
        told = (one for one in self.conditions.items() if one not in CUBE_SETTINGS.items())
        conditions = ", ".join(f"{name} {_text(value)}" for name, value in told)
        return f"{self.model} fit to {count(self.runs, 'run')}: {conditions}".rstrip(": ")

    def _repr_html_(self) -> str:
        if self.units:
            return Fit._repr_html_(self.shown())
        paragraph, table, folded = (
            notebook_html.paragraph,
            notebook_html.table,
            notebook_html.folded,
        )
        values = [{"parameter": name, "value": str(one)} for name, one in self.parameters.items()]
        more = {"goodness of fit": [self.goodness_of_fit], "comparison": [self.comparison]}
        return "".join(
            [
                *(paragraph(self.summary), table(values), self.picture_html()),
                *(
                    paragraph(text)
                    for text in (self._heading(), *map("Note: {}".format, self.notes))
                ),
                *(folded(k, table(rows)) for k, rows in (more | self.tables).items() if any(rows)),
            ]
        )

    def __str__(self) -> str:
        if self.units:
            return str(self.shown())
        lines = [self.summary, ""] * bool(self.summary) + textwrap.wrap(self._heading(), 100)
        sections: dict[str, dict[str, Any]] = {
            "parameters": self.parameters,
            "comparison": self.comparison,
            "goodness of fit": self.goodness_of_fit,
        }
        for title, values in sections.items():
            rows = [(name, _text(value)) for name, value in values.items()]
            lines += ["", title, *aligned(rows, "  ")] if rows else []
        for title, table in self.tables.items():
            cells = [[_text(value) for value in row.values()] for row in table]
            if len(cells) > _MOST_PRINTED_ROWS:
                title += f" (the first 10 of {len(cells):,}; the JSON has all)"
                cells = cells[:10]
            lines += ["", title, *aligned([list(table[0]), *cells], "  ")] if table else []
        lines += [""] * bool(self.notes)
        for note in self.notes:
            lines += textwrap.wrap(f"Note: {note}", 100, subsequent_indent="  ")
        return "\n".join(lines)

    __repr__ = __str__


def _text(value: Any) -> str:
    return "n/a" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
