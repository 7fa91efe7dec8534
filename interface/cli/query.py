"""`tgpe query`"""

import argparse
import sys
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export.formats import write_csv
from tgpe.catalog.index.tables import to_rows
from tgpe.catalog.query.selection import Selection
from tgpe.cli.output import print_columns, print_json, tell
from tgpe.common.user_text import meant_name
from tgpe.common.wording import count, suggestion, with_error

# The rest of a row is too wide for a terminal.
_HEADLINE_RESULTS = (
    "escape_time",
    "escaped",
    "energy",
    "measured_temperature",
    "condensate_fraction",
    "barrier",
    "velocity",
    "slowdown",
    "parallel_velocity",
    "fate",
    "energy_drift",
    "equilibrated",
)


def main(arguments: argparse.Namespace) -> int:
    runs = Catalog(arguments.catalog).search(*arguments.terms).selection
    table = runs.table
    if arguments.columns and len(table):
        table = table.select(_chosen(table, arguments.columns))
    if arguments.format == "json":
        print_json(to_rows(table))
    elif arguments.format == "csv":
        write_csv(table, sys.stdout)
    elif len(table):
        print_runs(runs, table.column_names if arguments.columns else None)
        tell(
            f"{count(len(table), 'run')}. For other columns use --columns, or --format csv or json."
        )
    if not len(table):
        tell("No run matches.")
    return 0


def _chosen(table: pa.Table, listed: str) -> list[str]:
    names: dict[str, None] = {}
    for typed in filter(str.strip, listed.split(",")):
        if (name := meant_name(typed, table.column_names)) is None:
            hint = suggestion(typed.strip(), table.column_names)
            raise CatalogError(f"These runs have no column {typed.strip()!r}. {hint}")
        names[name] = None
    return list(names)


def _telling(runs: Selection) -> list[str]:
    """The parameters that tell these runs apart, and their main results."""
    table = runs.table
    following = {"kmax", "coherence_length", "hold_at", "time_step", "burn_in"}
    varying = [
        name
        for name in (*runs.parameter_names, "seed", "method_version")
        if name not in following
        and (pa.types.is_nested(table[name].type) or len(pc.unique(table[name]).drop_null()) > 1)
    ]
    shown = ["run_id", "experiment", "resolution", "temperature", *varying, "realization"]
    return [
        name for name in dict.fromkeys([*shown, *_HEADLINE_RESULTS]) if name in table.schema.names
    ]


def print_runs(runs: Selection, columns: list[str] | None = None) -> None:
    table, names = runs.table, columns or _telling(runs)

    def cell(row: dict[str, Any], name: str) -> str:
        value = row[name]
        if name == "run_id":
            return value[:12]
        if isinstance(value, float):
            error = row.get(f"{name}_error")
            return (
                with_error(value, error)
                if isinstance(error, float) and error > 0
                else f"{value:.6g}"
            )
        return (
            "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
        )

    needed = [name for name in table.column_names if name.removesuffix("_error") in names]
    rows = to_rows(table.select(list(dict.fromkeys(names + needed))))
    print_columns([names, *([cell(row, name) for name in names] for row in rows)])
