"""Runs in the formats of other programs."""

import base64
import csv
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from tgpe.catalog import tables
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.runs import Runs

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


def _only_run(runs: Runs, variable: str, lack: str) -> "xr.Dataset":
    if len(runs) != 1:
        raise CatalogError(f"A VTK file holds one run, and {len(runs)} match: add run_id=….")
    run = runs._open(runs.run_ids[0])
    if variable not in run:
        raise CatalogError(lack)
    return run


def _array(name: str, values: np.ndarray, kind: str = "Float64", components: int = 1) -> str:
    data = np.ascontiguousarray(values, {"Float64": "<f8", "Int64": "<i8"}[kind]).tobytes()
    encoded = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    heading = f'type="{kind}" Name="{name}" NumberOfComponents="{components}" format="binary"'
    return f"<DataArray {heading}>{encoded}</DataArray>"


def _write_vtk(path: Path, kind: str, attributes: str, piece: str, content: str) -> None:
    path.write_text(
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
        f"<{kind} {attributes}><Piece {piece}>{content}</Piece></{kind}></VTKFile>\n"
    )


def _field(runs: Runs, path: Path) -> None:
    run = _only_run(runs, "psi", "That run stored no field: run it with store_field = true.")
    psi = run["psi"].transpose("z", "y", "x").to_numpy()
    extent, spacing = f"0 {len(psi) - 1} " * 3, f"{float(run['x'][1])!r} " * 3
    arrays = _array("density", abs(psi) ** 2) + _array("phase", np.angle(psi))
    attributes = f'WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}"'
    content = f'<PointData Scalars="density">{arrays}</PointData>'
    _write_vtk(path, "ImageData", attributes, f'Extent="{extent}"', content)


def _lines(runs: Runs, path: Path) -> None:
    run = _only_run(runs, "line_points", "That run stored no vortex lines.")
    points, numbers = run["line_points"].to_numpy(), run["line_number"].to_numpy()
    lines = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    # A loop is closed; a line that winds around the box ends a box length from its start.
    lines = [
        np.append(x, x[0]) if abs(points[x[0]] - points[x[-1]]).max() < np.pi else x for x in lines
    ]
    connectivity = _array("connectivity", np.concatenate([[], *lines]), "Int64")
    offsets = _array("offsets", np.cumsum([len(line) for line in lines]), "Int64")
    content = (
        f"<PointData>{_array('time', run['line_time'].to_numpy())}</PointData>"
        f"<Points>{_array('points', points, components=3)}</Points>"
        f"<Lines>{connectivity}{offsets}</Lines>"
    )
    piece = f'NumberOfPoints="{len(points)}" NumberOfLines="{len(lines)}"'
    _write_vtk(path, "PolyData", "", piece, content)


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
