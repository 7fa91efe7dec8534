"""A writer for each format."""

import csv
import math
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import vtk
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.fields import AXES, SNAPSHOTS
from tgpe.catalog.run_store.rows import aspects_of, encodable
from tgpe.catalog.runs import Runs
from tgpe.common.files import output_file

if TYPE_CHECKING:
    import xarray as xr

MOVIES = (".mp4", ".gif")  # they are drawn, and so are not written here


def write_csv(table: pa.Table, file: IO[str]) -> None:
    def cell(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(cell, table.column_names))
    for start in range(0, len(table), 10_000):
        rows = tables.to_rows(table[start : start + 10_000])
        writer.writerows(map(cell, row.values()) for row in rows)


def _csv(runs: Runs, path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        write_csv(runs.selection.table, file)


def _parquet(runs: Runs, path: Path) -> None:
    """A parquet column has one type, so a mixed one becomes text."""
    table = runs.selection.table
    for name in tables.mixed_columns(table):
        texts = [None if x is None else encodable(str(x)) for x in tables.values_of(table[name])]
        table = tables.with_column(table, name, pa.array(texts))
    path.write_bytes(tables.to_parquet(table))


def _netcdf(runs: Runs, path: Path) -> None:
    from tgpe.catalog.export.netcdf import write_netcdf  # it imports xarray

    write_netcdf(runs.selection, path)


def only_run(runs: Runs, subject: str = "A VTK file") -> "xr.Dataset":
    if len(runs) != 1:
        raise CatalogError(f"{subject} holds one run, and {len(runs)} match: add run_id=….")
    return runs.selection.contents.open(runs.run_ids[0], lazy=False)


def _field(runs: Runs, path: Path) -> None:
    run = only_run(runs)
    if "psi" not in run and SNAPSHOTS not in run:
        raise CatalogError("That run stored no field: run it with store_field = true.")
    field = run["psi"] if "psi" in run else run[SNAPSHOTS][-1]
    values = field.transpose(*AXES, missing_dims="ignore").to_numpy()
    corner = [float(run[axis][0]) if axis in field.dims else 0.0 for axis in AXES]
    spacing = float(run["x"][1]) - corner[0]
    vtk.write_field(path, values.reshape((*values.shape, 1, 1)[:3]), spacing, corner)


def _lines(runs: Runs, path: Path) -> None:
    if "vortex_position" in (run := only_run(runs)):
        vtk.write_points(
            path, *(run[f"vortex_{x}"].to_numpy() for x in ("position", "sign", "time"))
        )
    elif "line_points" in run:
        lines = (run[f"line_{name}"].to_numpy() for name in ("points", "number", "time"))
        vtk.write_lines(path, *lines, half_side=math.pi * min(aspects_of(run.attrs)))
    else:
        raise CatalogError("That run stored no vortex lines or points.")


_WRITERS: dict[str, Callable[[Runs, Path], None]] = {
    ".csv": _csv,
    ".parquet": _parquet,
    ".nc": _netcdf,
    ".vti": _field,
    ".vtp": _lines,
}


def export(runs: Runs, target: Path) -> None:
    """The format follows from the suffix. A failure leaves an earlier file as it was."""
    if (writer := _WRITERS.get(target.suffix.lower())) is None:
        known = ", ".join([*_WRITERS, *MOVIES])
        raise CatalogError(f"Cannot export as {target.name}: use {known}.")
    if not len(runs):
        raise CatalogError("No run matches, so there is nothing to export.")
    with output_file(target, CatalogError) as draft:
        writer(runs, draft)
