"""The labels and units of what some runs hold, whichever experiment made them."""

from collections.abc import Collection, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.plotting.labels import (
    axis_label,
    of_the_field,
    settings_text,
    unit_of,
    with_unit,
)
from tgpe.analysis.plotting.prefixes import quantity_text
from tgpe.catalog.bookkeeping.declarations import UNIT_COLUMNS
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.kinds import KIND_COLUMNS, Kind
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.ancestry import own_name
from tgpe.catalog.run_store.reading import Stored
from tgpe.solver.basis.box import CUBE_SETTINGS
from tgpe.solver.model import CUBE_PARAMETERS
from tgpe.solver.terms import OPTIONAL_KEYS

# Runs that agree in these, and have the same terms, hold the same variables in the same units.
_KIND = (*KIND_COLUMNS, *UNIT_COLUMNS, "method_version", "record")
_EVERYONES = {*CUBE_PARAMETERS, "temperature", "time", "wall_time", "experiment", "study"}
_DIMENSIONS = {"k", "k2", "r", "mode", "wavenumber", "sound_wavenumber", "frequency", "curve_time"}
_DIMENSIONS |= {"camera_x", "camera_y", "camera_wavenumber"}
_MOST_KINDS = 12


def is_ours(name: str, kinds: Collection[Kind], *, is_column: bool = False) -> bool:
    """Whether it means what tgpe means by it. As a column, a dimension's name is free."""
    name = own_name(name)
    declared = [one for kind in kinds for one in kind.shipped_bases()]
    return name in _EVERYONES or any(
        name in (*one.physical, *one.off_stream, *one.results, *(() if is_column else _DIMENSIONS))
        for one in declared
    )


class Names:
    def __init__(self, runs: Selection) -> None:
        self._runs = runs

    @cached_property
    def _kinds(self) -> pd.DataFrame:
        """A row for the first run of each kind."""
        table = self._runs.table
        names = [name for name in _KIND if name in table.column_names]
        terms = [name for name in OPTIONAL_KEYS if name in table.column_names]
        rows = tables.to_dataframe(table.select(["run_id", *names, *terms]))
        kinds = rows[names].astype({"record": str} if "record" in rows else {})
        return rows[~kinds.join(rows[terms].isna()).duplicated()][:_MOST_KINDS]

    @cached_property
    def examples(self) -> list[Stored]:
        """A run of each kind, and one with each other result. Damaged ones are passed over."""
        run_ids, own = list(self._kinds["run_id"]), None
        runs, places = self._runs, list(self._kinds.index)
        for name in runs.result_names:
            has_it = np.asarray(runs.table[name].is_valid())
            has_it = has_it & ~runs.constants_among_results.get(name, np.False_)
            if has_it.any() and not has_it[places].any():
                places.append(int(has_it.argmax()))
                run_ids.append(runs.table["run_id"][places[-1]].as_py())
        for derived in self._runs.contents.derivations:
            own = own or set(self._runs.unsorted_ids)
            run_ids += [i for i in derived.rows["run_id"].to_pylist() if i in own][:1]
        found = []
        for run_id in dict.fromkeys(run_ids):
            try:
                found.append(self._runs.contents.read_run(run_id, 0))
            except CatalogError:
                continue
        return found

    def units(self, name: str) -> set[str]:
        """Several, if these runs disagree."""
        runs, units = self._runs, set[str]()
        if name not in runs.parameter_names or name in runs.constants_among_results:
            units = {unit_of(run.variables[name]) for run in self.examples if name in run.variables}
        if name in runs.parameter_names:
            units |= runs.parameter_units(name)
        return units

    def unit(self, name: str) -> str:
        return units.pop() if len(units := self.units(name)) == 1 else ""

    def _is_ours(self, name: str) -> bool:
        is_column = name in self._runs.table.column_names
        return is_ours(name, self._runs.kinds, is_column=is_column)

    def label(self, name: str) -> str:
        label = axis_label(name, is_ours=(is_our := self._is_ours(name)))
        if is_our and "lacking_atoms" in self._runs.result_names:
            label = of_the_field(name, label)
        return with_unit(label, self.unit(name))

    @cached_property
    def _are_cubes(self) -> bool:
        table = self._runs.table
        return not self._runs.units_of_gases and all(
            set(table[name].unique().drop_null().to_pylist()) <= {value}
            for name, value in CUBE_SETTINGS.items()
            if name in table.column_names
        )

    @cached_property
    def _setting_units(self) -> dict[str, str]:
        has_units = "units" in self._kinds
        return {name: self.unit(name) for name in self._runs.parameter_names if has_units}

    def settings(self, values: Mapping[str, Any], digits: int = 4) -> str:
        """Such as "T = 30 nK, speed = 1 mm/s"."""
        parts = []
        for name, value in values.items():
            words, unit = name.replace("_", " "), self._setting_units.get(name, "")
            text = quantity_text(value, unit, digits)
            if value is None or value != value:
                parts.append(f"no {words}")
            elif self._is_ours(name):
                parts.append(settings_text({name: text}, of_cubes=self._are_cubes))
            else:
                parts.append(f"{words} = {text}")
        return ", ".join(parts)


@lru_cache(maxsize=4)
def names_of(runs: Selection) -> Names:
    """The same for each of a fit's groups, which then read no run again."""
    return Names(runs)
