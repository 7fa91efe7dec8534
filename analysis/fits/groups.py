"""One fit for each group of runs, as one table and one figure."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data, rounded
from tgpe.analysis.fits.result import Fit, readable
from tgpe.analysis.plotting.labels import (
    axis_label,
    setting_text,
    settings_text,
    value_text,
    with_unit,
)
from tgpe.analysis.plotting.naming import Names
from tgpe.analysis.plotting.panels import GREY, Layer, Panel, around
from tgpe.analysis.plotting.plottable import Plottable
from tgpe.common import notebook_html
from tgpe.common.user_text import meant_name
from tgpe.common.wording import aligned, count, suggestion
from tgpe.solver.basis.box import CUBE_SETTINGS

MOST_GROUPS = 500
_MOST_DRAWN, _MOST_PARAMETERS_DRAWN = 12, 5
_WIDEST_LINEAR = 100  # the ratio of a parameter's values beyond which its axis is logarithmic


class Group(NamedTuple):
    """`fit` is the reason why there is none, if it is text."""

    settings: dict[str, Any]
    fit: Fit | str


class Labels(NamedTuple):
    """Of the first column that tells the groups apart, and of each value of each.

    They are plain text, so that a result holds on to no catalog.
    """

    axis: str
    settings: dict[tuple[str, str], str]

    @classmethod
    def of(cls, groups: Sequence[Group], names: Names) -> "Labels":
        pairs = (pair for group in groups for pair in group.settings.items())
        settings = {(name, str(value)): names.settings({name: value}) for name, value in pairs}
        return cls(names.label(next(iter(groups[0].settings))), settings)


def split(data: Data, by: Sequence[str]) -> Iterator[tuple[dict[str, Any], Data]]:
    columns, names = [str(name) for name in data.rows], list[str]()
    for typed in by:
        if (name := meant_name(typed, columns)) is None:
            raise FitError(
                f"There is no column {typed!r} to group by. {suggestion(typed, columns)}"
            )
        if data.runs is None or name not in data.runs.selection.parameter_names:
            data.drop(data.rows[name].isna().to_numpy(), f"have no {name}")
        names += [name] * (name not in names)
    cells = data.rows[names].map(rounded, na_action="ignore")
    numbers = cells.groupby(names, dropna=False).ngroup().to_numpy()  # such as those with no loss
    if numbers.max() >= MOST_GROUPS:
        raise FitError(
            f"{', '.join(names)} makes {numbers.max() + 1:,} groups; the limit is {MOST_GROUPS}."
        )
    for number in range(numbers.max() + 1):
        part = data.alone(numbers == number)
        yield {name: _plain(part.rows[name].iloc[0]) for name in names}, part


def _plain(value: Any) -> Any:
    if pd.isna(value) is True:
        return None
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


@dataclass(frozen=True, repr=False)
class Fits(Plottable, Sequence[Fit]):
    """The fit of each group that has one, in a sequence. `to_dataframe()` has a row for each group.

    A fit's `conditions` say which group it is of.
    """

    model: str
    groups: list[Group]  # not public
    _labels: Labels | None = None  # of a catalog's columns; a table has none

    @property
    def _fitted(self) -> list[tuple[dict[str, Any], Fit]]:
        return [(settings, fit) for settings, fit in self.groups if isinstance(fit, Fit)]

    def __len__(self) -> int:
        return len(self._fitted)

    def __getitem__(self, place: Any) -> Any:
        return [fit for _, fit in self._fitted][place]

    def to_dict(self) -> list[dict[str, Any]]:
        """What `tgpe fit --by … --format json` prints: each fit, with its `group`."""
        return [{"group": settings} | fit.to_dict() for settings, fit in self._fitted]

    def to_dataframe(self) -> pd.DataFrame:
        """A group that could not be fitted has empty cells, and the reason in `notes`."""
        rows = [
            settings | (fit.row(settings) if isinstance(fit, Fit) else {"notes": f"No fit. {fit}"})
            for settings, fit in self.groups
        ]
        table = pd.DataFrame(rows)
        return table[[*table.columns.drop("notes"), "notes"]]

    @property
    def refusals(self) -> list[str]:
        failed = (group for group in self.groups if isinstance(group.fit, str))
        return [f"No fit for {_words(self._readable(own))}. {reason}" for own, reason in failed]

    @property
    def panels(self) -> list[Panel]:  # type: ignore[override]
        """All groups in the fits' first panel, and then each parameter against the groups."""
        fitted, names = self._fitted, self._parameter_names()[:_MOST_PARAMETERS_DRAWN]
        chosen = np.unique(np.linspace(0, len(fitted) - 1, _MOST_DRAWN).round().astype(int))
        layers = [
            layer
            for colour, (settings, fit) in enumerate(fitted[int(n)] for n in chosen)
            for layer in _recoloured(fit, self._label(settings), colour)
        ]
        title = f"{len(chosen)} of {len(fitted)} groups" * (len(chosen) < len(fitted))
        joint = replace(self[0].panels[0], layers=layers, title=title, x_range=None, y_range=None)
        return [joint, *map(self._parameter_panel, names)]

    def _label(self, settings: dict[str, Any]) -> str:
        if self._labels:
            return ", ".join(self._labels.settings[name, str(x)] for name, x in settings.items())
        return settings_text(self._readable(settings), of_cubes=all(map(_is_of_cubes, self)))

    def _unit(self, name: str) -> str:
        units = {fit.units[name] for fit in self if name in fit.units}
        return units.pop() if len(units) == 1 else ""

    def _readable(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {name: readable(value, self._unit(name), 6) for name, value in settings.items()}

    def _parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for fit in self for name in fit.parameters))

    def _parameter_panel(self, name: str) -> Panel:
        having = [
            (one, fit.parameters[name]) for one, fit in self._fitted if name in fit.parameters
        ]
        first, *others = having[0][0]
        labels = [settings[first] for settings, _ in having]
        names = (
            []
            if all(type(x) in (int, float) for x in labels)
            else [*dict.fromkeys(map(str, labels))]
        )
        x = np.array([names.index(str(label)) for label in labels] if names else labels)
        y = np.array([one.value for _, one in having])
        errors = np.array([one.error or np.nan for _, one in having])
        kinds = np.array([self._label({key: one[key] for key in others}) for one, _ in having])
        layers = [
            Layer("points", x[own], y[own], kind, colour, around(y[own], errors[own]))
            for colour, kind in enumerate(dict.fromkeys(kinds.tolist()))
            for own in [kinds == kind]
        ]
        limits = (-0.5, len(names) - 0.5) if names else None
        own_label = with_unit(axis_label(first), self._unit(first))
        x_label = self._labels.axis if self._labels else own_label
        y_label = with_unit(name.replace("_", " "), self._unit(name))
        log_y = bool(0 < _WIDEST_LINEAR * y.min() < y.max())
        return Panel(x_label, y_label, layers, log_y=log_y, x_range=limits, x_names=names, key=name)

    def shown_rows(self) -> list[dict[str, str]]:
        """Not public."""
        names = self._parameter_names()
        tests = ["p_value"]
        if any("shape_p_value" in fit.goodness_of_fit for fit in self):
            tests.append("shape_p_value")
        return [
            {key: setting_text(value, 6) for key, value in self._readable(settings).items()}
            | {"runs": str(fit.runs)}
            | {name: str(fit.parameters.get(name, "")) for name in names if name not in settings}
            | {name: value_text(value, 4) for name, value in fit.limits.items()}
            | {name: value_text(fit.goodness_of_fit.get(name), 2) for name in tests}
            for settings, whole in self._fitted
            for fit in [whole.shown()]
        ]

    def shown_notes(self) -> list[str]:
        """Not public. Each once, with the groups that it concerns unless that is all."""
        concerned: dict[str, list[str]] = {}
        for settings, fit in self._fitted:
            for note in dict.fromkeys(fit.notes):
                concerned.setdefault(note, []).append(_words(self._readable(settings)))
        return [
            note if len(groups) == len(self) else f"For {'; '.join(groups)}: {note}"
            for note, groups in concerned.items()
        ] + self.refusals

    def _heading(self) -> str:
        shared = [
            f"{name} {value_text(readable(value, self._unit(name)), 5)}"
            for name, value in self[0].conditions.items()
            if all(fit.conditions.get(name) == value for fit in self)
        ]
        return f"{self.model} fits to {count(len(self), 'group')}: {', '.join(shared)}".rstrip(": ")

    def __repr__(self) -> str:
        rows = self.shown_rows()
        table = aligned([list(rows[0]), *(list(row.values()) for row in rows)], "  ")
        notes = (
            textwrap.fill(f"Note: {x}", 100, subsequent_indent="  ") for x in self.shown_notes()
        )
        return "\n".join([textwrap.fill(self._heading(), 100), "", *table, "", *notes]).rstrip()

    def _repr_html_(self) -> str:
        notes = "".join(notebook_html.paragraph(f"Note: {note}") for note in self.shown_notes())
        table = notebook_html.table(self.shown_rows())
        return notebook_html.paragraph(self._heading()) + table + self.picture_html() + notes


def _words(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {setting_text(value, 6)}" for name, value in settings.items())


def _is_of_cubes(fit: Fit) -> bool:
    return all(fit.conditions.get(name, x) == x for name, x in CUBE_SETTINGS.items())


def _recoloured(fit: Fit, label: str, colour: int) -> list[Layer]:
    """The fit's data and its own curves. What it is compared with is dashed, or grey."""
    layers = [x for x in fit.panels[0].layers if x.kind != "dashes" and x.colour != GREY]
    labelled = min(layers, key=lambda layer: layer.kind != "points", default=None)
    return [replace(layer, colour=colour, label=label * (layer is labelled)) for layer in layers]
