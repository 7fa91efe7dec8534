"""`tgpe query`"""

import argparse
import sys

import pyarrow as pa

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export.formats import write_csv
from tgpe.catalog.index.tables import to_rows
from tgpe.catalog.query.overview import shown_rows, telling_columns
from tgpe.catalog.query.selection import Selection
from tgpe.cli.output import print_columns, print_json, tell
from tgpe.common.user_text import meant_name
from tgpe.common.wording import count, suggestion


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


def print_runs(runs: Selection, columns: list[str] | None = None) -> None:
    names = columns or telling_columns(runs)
    print_columns([names, *(list(row.values()) for row in shown_rows(runs.table, names))])
