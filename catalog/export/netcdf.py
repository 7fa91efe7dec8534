"""All data of some runs as one netCDF file, which says where they came from."""

import json
import warnings
from pathlib import Path

import dask

from tgpe.catalog.export import provenance
from tgpe.catalog.export.recipes import recipes_of, with_ancestors
from tgpe.catalog.query.datasets import dataset_of, sweep_of
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.netcdf import for_netcdf
from tgpe.catalog.run_store.rows import PROVENANCE

_MOST_CELLS_IF_SPARSE, _SPARSE = 20_000, 10  # cells a run


def write_netcdf(runs: Selection, path: Path) -> None:
    sweep = sweep_of(runs)
    if sweep.cells > max(_MOST_CELLS_IF_SPARSE, _SPARSE * len(runs)):
        warnings.warn(
            f"These runs fill {len(runs):,} of the {sweep.cells:,} cells of their sweep, so they "
            "are written along one dimension, `run`.",
            stacklevel=2,
        )
        sweep = sweep_of(runs, as_grid=False)
    ours = [name for own in PROVENANCE for name in (own, f"tgpe_{own}")]
    data = dataset_of(runs, sweep, [name for name in ("study", *ours) if name not in sweep.axes])
    whole, _ = with_ancestors(runs)
    recipes = recipes_of(whole)
    for gap in recipes.gaps:
        warnings.warn(gap, stacklevel=2)
    data.attrs |= {
        "source": provenance.writer(),
        "history": f"Exported by {provenance.writer()} on {provenance.now()}",
        "references": provenance.citation(whole),
        "comment": provenance.UNITS.replace("`", ""),
        "software": "\n".join(provenance.version_lines(whole)),
        "run_warnings": "\n".join(provenance.warning_lines(runs)),
        "source_files": json.dumps(recipes.files, indent=1, ensure_ascii=False),
    }
    with dask.config.set(scheduler="synchronous"):
        for_netcdf(data).to_netcdf(path, engine="h5netcdf")
