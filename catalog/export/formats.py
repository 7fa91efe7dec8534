"""Runs in the formats of other programs."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import vtk
from tgpe.catalog.index import tables
from tgpe.catalog.query.runs import Runs
from tgpe.catalog.run_store.fields import AXES, SNAPSHOTS

if TYPE_CHECKING:
    import xarray as xr


def write_csv(table: pa.Table, file: IO[str]) -> None:
    def cell(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(table.column_names)
    for batch in table.to_batches(10_000):
        writer.writerows(map(cell, row.values()) for row in batch.to_pylist())


def _csv(runs: Runs, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(runs._table, file)


def _parquet(runs: Runs, path: Path) -> None:
    path.write_bytes(tables.to_parquet(runs._table))


def _netcdf(runs: Runs, path: Path) -> None:
    """netCDF has no complex numbers, and no text or truth values with gaps."""
    data = runs.to_xarray()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind == "c":
            parts = {f"{name}_real": variable.real, f"{name}_imag": variable.imag}
            data = data.drop_vars([name]).assign(parts)
        elif variable.dtype.kind == "O" and name not in data.indexes:
            cells = variable.to_numpy()
            is_text = any(isinstance(cell, str) for cell in cells.flat)
            as_text = np.vectorize(lambda cell: cell if isinstance(cell, str) else "", [object])
            data[name] = variable.copy(data=as_text(cells) if is_text else cells.astype(float))
    data.to_netcdf(path, engine="h5netcdf")


def _only_run(runs: Runs) -> "xr.Dataset":
    if len(runs) != 1:
        raise CatalogError(f"A VTK file holds one run, and {len(runs)} match: add run_id=….")
    return runs._open(runs.run_ids[0])


def _field(runs: Runs, path: Path) -> None:
    run = _only_run(runs)
    if "psi" not in run and SNAPSHOTS not in run:
        raise CatalogError("That run stored no field: run it with store_field = true.")
    field = run["psi"] if "psi" in run else run[SNAPSHOTS][-1]
    vtk.write_field(path, field.transpose(*AXES).to_numpy(), spacing=float(run["x"][1]))


def _lines(runs: Runs, path: Path) -> None:
    if "line_points" not in (run := _only_run(runs)):
        raise CatalogError("That run stored no vortex lines.")
    vtk.write_lines(
        path, *(run[f"line_{name}"].to_numpy() for name in ("points", "number", "time"))
    )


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
        raise CatalogError(f"Cannot export as {target.name}: use {', '.join(_WRITERS)}.")
    if not len(runs):
        raise CatalogError("No run matches, so there is nothing to export.")
    draft = target.with_name(f".{target.name}.draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            writer(runs, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CatalogError(f"Cannot write {target}: {error.strerror or error}.") from None
