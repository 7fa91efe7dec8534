"""All data of some runs as one netCDF file, which says where they came from."""

import json
import shutil
import warnings
from pathlib import Path

import dask
import xarray as xr

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import provenance
from tgpe.catalog.export.recipes import recipes_of, with_ancestors
from tgpe.catalog.query.datasets import dataset_of, sweep_of
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.sweep import Sweep
from tgpe.catalog.run_store.netcdf import for_netcdf
from tgpe.catalog.run_store.rows import PROVENANCE

_MOST_CELLS_IF_SPARSE, _SPARSE = 20_000, 10  # cells a run
_MOST_BYTES_IF_SPARSE = 1e8


def write_netcdf(runs: Selection, path: Path) -> None:
    data = _dataset(runs, sweep := sweep_of(runs))
    is_large = sweep.cells > _MOST_CELLS_IF_SPARSE or data.nbytes > _MOST_BYTES_IF_SPARSE
    if is_large and sweep.cells > _SPARSE * len(runs):
        warnings.warn(
            f"These runs fill {len(runs):,} of the {sweep.cells:,} cells of their sweep, so they "
            "are written along one dimension, `run`.",
            stacklevel=2,
        )
        data = _dataset(runs, sweep_of(runs, as_grid=False))
    if data.nbytes > (free := shutil.disk_usage(path.parent).free):
        raise CatalogError(
            f"These runs need {data.nbytes / 1e9:,.1f} GB on their shared axes, and the disk has "
            f"{free / 1e9:,.1f} GB free. Export fewer of them, such as one study."
        )
    whole, _ = with_ancestors(runs)
    recipes = recipes_of(whole)
    for gap in recipes.gaps:
        warnings.warn(gap, stacklevel=2)
    data.attrs |= {
        "source": provenance.writer(),
        "history": f"Exported by {provenance.writer()} on {provenance.now()}",
        "references": provenance.citation(whole),
        "comment": provenance.units_text(runs).replace("`", ""),
        "software": "\n".join(provenance.version_lines(whole)),
        "run_warnings": "\n".join(provenance.warning_lines(runs)),
        "source_files": json.dumps(recipes.files, indent=1, ensure_ascii=False),
    }
    with dask.config.set(scheduler="synchronous"):
        for_netcdf(data).to_netcdf(path, engine="h5netcdf")


def _dataset(runs: Selection, sweep: Sweep) -> xr.Dataset:
    ours = [name for own in PROVENANCE for name in (own, f"tgpe_{own}")]
    return dataset_of(runs, sweep, [name for name in ("study", *ours) if name not in sweep.axes])
