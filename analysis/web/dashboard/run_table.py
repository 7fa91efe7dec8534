"""A page of the explorer's table of runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.plotting.labels import with_unit
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.web.dashboard.address import Address
from tgpe.catalog.index import tables
from tgpe.catalog.query.overview import shown_rows

_ROWS = 15


def run_table(ensemble: Ensemble, address: Address, parameters: Sequence[str]) -> dict[str, Any]:
    """`point` narrows it to the realizations of that run's setting, and `warned` to those with
    warnings."""
    table, y = ensemble.table, address["y"]
    names = (
        [*dict.fromkeys(filter(None, parameters))][: 2 + bool(address["study"])]
        + ["realization", y]
        + ["study"] * (not address["study"])
    )
    names = [name for name in dict.fromkeys(names) if name in table.column_names]
    chosen, point = np.ones(len(table), bool), ""
    if (same := ensemble.points[ensemble.run_ids == address["point"]]).size:
        chosen &= ensemble.points == same[0]
        settings = ensemble.distinct.loc[same[:1], list(dict.fromkeys(filter(None, parameters)))]
        point = "".join(map(ensemble.names.settings, settings.to_dict("records"))) or "one point"
    if address["warned"]:
        chosen &= (ensemble.warnings != "").to_numpy()
    places = _order(ensemble, np.flatnonzero(chosen), address["sort"], y, names)
    start = address.whole_number("from", max(len(places) - 1, 0) // _ROWS * _ROWS)
    places, total = places[start : start + _ROWS], len(places)
    cells = shown_rows(table.take(places), names) if total else []
    return {
        "columns": {
            name: with_unit(name.replace("_", " "), ensemble.names.unit(name)) for name in names
        },
        "rows": list(zip(ensemble.run_ids[places], ensemble.warnings[places], cells, strict=True)),
        "point": point,
        "start": start,
        "total": total,
        "size": _ROWS,
    }


def _order(
    ensemble: Ensemble, places: np.ndarray, sort: str, y: str, shown: list[str]
) -> np.ndarray:
    """By the column `sort`, downward after a minus. Otherwise the plotted runs come first, in the
    order of the settings that are `shown`."""
    if (name := sort.removeprefix("-")) not in ensemble.table.column_names:
        settings = [name for name in shown if name in ensemble.settings]
        places = (
            ensemble.settings.iloc[places].sort_values(settings, kind="stable").index.to_numpy()
        )
        values = ensemble.numbers(y)
        return places if values is None else places[np.isnan(values[places]).argsort(stable=True)]
    keys: Any = ensemble.numbers(name)
    if keys is None:
        keys = np.array(list(map(str, tables.values_of(ensemble.table[name]))))
    ranked = pd.Series(keys[places], places).sort_values(ascending=name == sort, kind="stable")
    return ranked.index.to_numpy()
