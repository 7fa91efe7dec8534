"""Stacking, exporting and mapping many runs, beside opening each with plain xarray.

python benchmarks/reading.py

The runs are copies of one real equilibrium run, with other parameters and ids.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr

import tgpe
from tgpe.catalog.export.formats import export
from tgpe.catalog.format import create_catalog
from tgpe.catalog.identity import digest
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.run_store.archives import write_archive
from tgpe.catalog.run_store.small_arrays import quick_members_of
from tgpe.catalog.run_store.stores import store_path
from tgpe.catalog.storage.storage import Storage
from tgpe.common.local_workers import local_client
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.scheduling.execute import execute


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def real_run(folder: Path) -> xr.Dataset:
    create_catalog(storage := Storage(folder))
    parameters = {"resolution": 8, "temperature": 1, "duration": 50}
    (run,) = load_study({"experiment": "equilibrium", "parameters": parameters}, storage).runs()
    execute(run, storage.url)
    return tgpe.open_catalog(folder).open(run.run_id)


def copies(folder: Path, run: xr.Dataset, changes: Iterable[dict]) -> tgpe.Runs:
    create_catalog(storage := Storage(folder))
    members, rows = quick_members_of(run.drop_attrs(deep=False)), []
    root = json.loads(members["zarr.json"])
    for change in changes:
        ids = dict.fromkeys(("run_id", "lineage_id", "stream_id"), run_id := digest(change))
        rows.append(row := run.attrs | change | ids | {"path": store_path(run_id)})
        own = {"zarr.json": json.dumps(root | {"attributes": row}).encode()}
        write_archive(storage, row["path"], (members | own).items())
    append_rows(storage, rows)
    return tgpe.open_catalog(folder).search()


def light(run: xr.Dataset) -> float:
    return float(run["energy_series"].std())


def peak_while_mapping(folder: str) -> None:
    tgpe.open_catalog(folder).search().map(
        lambda run: abs(run["psi"]) ** 2, save_as="density_field", progress=False
    )
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def main(folder: Path) -> None:
    run, rng = real_run(folder / "one"), np.random.default_rng(0)
    diagonal = np.arange(100.0)[:, None] * np.ones(3)
    beside = (diagonal + np.repeat([[0, 1, 0], [0, 0, 1]], 50, axis=0)) % 100
    names = ("temperature", "counterflow", "hold_at")
    points = (dict(zip(names, x, strict=True)) for x in np.r_[diagonal, beside].tolist())
    sparse = copies(folder / "sparse", run, points)
    sweep = ({"temperature": 1 + n % 20 / 10, "realization": n // 20} for n in range(2000))
    many = copies(folder / "many", run, sweep)

    paths = sorted((folder / "sparse").glob("runs/*/*"))[:20]
    plain = seconds(lambda: [xr.open_zarr(f"zip://::{p}", chunks=None).load() for p in paths]) / 20
    print(f"plain xarray reads a run in {1e3 * plain:.0f} ms")

    def report(what: str, taken: float, runs: int) -> None:
        each = taken / runs
        print(f"{what}: {taken:.2f} s, {1e3 * each:.1f} ms a run, {each / plain:.2f} of that")

    taken = seconds(sparse.to_xarray)
    report(f"to_xarray of 200 runs on {sparse.to_xarray()['energy'].size:,} cells", taken, 200)
    report("2,000 runs to netCDF", seconds(lambda: export(many, folder / "many.nc")), 2000)
    report(
        "map, with the start of its workers", seconds(lambda: many.map(light, progress=False)), 2000
    )
    with local_client(2) as client:
        many[:4].map(light, client, progress=False)
        report(
            "map on running workers", seconds(lambda: many.map(light, client, progress=False)), 2000
        )
        saving = seconds(lambda: many.map(light, client, "spread", progress=False))
        report("the same, saved", saving, 2000)
        curves = seconds(
            lambda: many.map(lambda x: x["occupation"] ** 2, client, "squares", progress=False)
        )
        report("saving a curve", curves, 2000)

    for size in (8, 96):
        field = run.assign(psi=(tuple("xyz"), rng.normal(size=(size,) * 3).astype(complex)))
        copies(place := folder / f"fields-{size}", field, ({"realization": n} for n in range(60)))
        done = subprocess.run([sys.executable, __file__, place], capture_output=True, check=True)
        total = 60 * field["psi"].nbytes / 1e6
        print(f"driver's peak while mapping {total:.1f} MB of fields: {float(done.stdout):.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        peak_while_mapping(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
