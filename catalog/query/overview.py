"""The few columns that say most about some runs, as a terminal or a notebook shows them."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.index.tables import to_rows
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.ancestry import own_name
from tgpe.common.wording import with_error

# The rest of a row is too wide for a terminal.
_HEADLINE_RESULTS = (
    *("escape_time", "escaped", "energy", "measured_temperature", "condensate_fraction"),
    *("barrier", "velocity", "slowdown", "parallel_velocity", "fate"),
    *("total_atoms", "mean_atoms", "lost_atoms"),
    *("final_energy", "vortex_count", "winding", "energy_drift", "equilibrated"),
)
_FOLLOWING = {"kmax", "coherence_length", "hold_at", "time_step", "burn_in", "constant_units"}
_MOST_OWN_RESULTS = 10


def telling_columns(runs: Selection) -> list[str]:
    """The parameters that tell these runs apart, their main results, and the user's own."""
    table = runs.table

    def varies(name: str) -> bool:
        column = table[name]
        if pa.types.is_nested(column.type):
            return len(set(map(str, column.drop_null().to_pylist()))) > 1
        values = pc.unique(column)  # an empty cell counts, unless another experiment lacks it
        return len(values if len(runs.kinds) == 1 else values.drop_null()) > 1

    names = [name for name in runs.setting_names if own_name(name) not in _FOLLOWING]
    varying = list(filter(varies, (*names, "seed", "method_version")))
    # The TGPE has no temperature but that of the state which it continues.
    is_isolated = "equation" in table.column_names and set(table["equation"].to_pylist()) == {
        "tgpe"
    }
    temperatures = ["temperature"] * (not is_isolated) + ["parent_temperature"]
    shown = ["run_id", "experiment", "resolution", *temperatures, *varying, "initial_file"]
    shown += ["parent_realization", "realization", *_HEADLINE_RESULTS, *_own_results(runs)]
    return [name for name in dict.fromkeys(shown) if name in table.column_names]


def _own_results(runs: Selection) -> list[str]:
    shipped = [one for kind in runs.kinds for one in kind.shipped_bases()]
    known, names = {name for one in shipped for name in one.results}, runs.result_names
    own = [name for name in names if name not in known]
    own = [
        name for name in own if name == (base := name.removesuffix("_error")) or base not in names
    ]
    return own[-_MOST_OWN_RESULTS:]


def shown_rows(table: pa.Table, names: list[str]) -> list[dict[str, str]]:
    """These columns as text, each value with its error."""

    def cell(row: dict[str, Any], name: str) -> str:
        value, error = row[name], row.get(f"{name}_error")
        if name == "run_id":
            return value[:12]
        if isinstance(value, float) and isinstance(error, float) and error > 0:
            return with_error(value, error)
        if isinstance(value, float):
            return f"{value:.6g}"
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )

    needed = [name for name in table.column_names if name.removesuffix("_error") in names]
    rows = to_rows(table.select(list(dict.fromkeys(names + needed))))
    return [{name: cell(row, name) for name in names} for row in rows]
