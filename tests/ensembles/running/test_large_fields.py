import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.bookkeeping.inputs import write_input
from tgpe.catalog.format import create_catalog
from tgpe.catalog.run_store import fields
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute
from tgpe.solver import SGLE, State


class Film(tgpe.Experiment):
    """Streams before, during and after its advance."""

    name = "film"
    duration: float = 2
    last_time: float = 9

    def simulate(self, run):
        sgle = SGLE(State.uniform(run.model), temperature=1, rng=run.rng, time_step=0.05)
        run.stream_field(-1, sgle.state.to_field())
        camera = tgpe.Tracker(lambda: run.stream_field(sgle.time, sgle.state.to_field()), every=1)
        run.advance(sgle, self.duration, camera)
        run.stream_field(self.last_time, sgle.state.to_field())
        return xr.Dataset({"energy": sgle.totals.energy})


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(fields, "_SLAB_BYTES", 3 * 8 * 8 * 16)
    monkeypatch.setattr("tgpe.catalog.run_store.stores._LARGE_FIELD_BYTES", 8000)


def stores(folder):
    return sorted(Path(folder).glob("fields/*/*/*.zip"))


@pytest.mark.usefixtures("single_steps")
def test_snapshots_are_lazy_open_without_tgpe_and_survive_a_resume(compute, tmp_path):
    (row,) = compute(tmp_path / "plain", Film, resolution=8)
    plain = tgpe.open_catalog(tmp_path / "plain").open(row["run_id"])
    assert plain["snapshots"].dims == ("snapshot_time", "x", "y", "z")
    assert plain["snapshots"].data.chunksize == (1, 2, 8, 8)
    assert list(plain["snapshot_time"]) == [-1, 0, 1, 2, 9]
    assert "field_stores" not in tgpe.open_catalog(tmp_path / "plain").search().to_dataframe()
    listed = xr.open_zarr(f"zip://::{tmp_path}/plain/{row['path']}").attrs["field_stores"]
    alone = xr.open_zarr(f"zip://::{tmp_path}/plain/{listed[2]['path']}")["snapshots"]
    assert alone.equals(plain["snapshots"].sel(snapshot_time=1, drop=True))
    assert abs(alone).std() > 0.01

    class Walltime(Supervision):
        def __init__(self):
            self.checkpoints, self.ending = checkpoints_of(task, storage), self
            self.is_set = iter([False] * 6 + [True]).__next__

    create_catalog(storage := Storage(tmp_path / "stopped"))
    (task,) = load_study({"experiment": Film, "parameters": {"resolution": 8}}, storage).runs()
    for _ in range(5):
        with pytest.raises(Stopped):
            execute(task, storage.url, Walltime())
    execute(task, storage.url, Walltime())
    assert tgpe.open_catalog(storage.url).open(row["run_id"]).equals(plain)
    assert len(stores(storage.url)) == len(stores(tmp_path / "plain"))


def test_a_failed_run_leaves_no_field(compute, tmp_path):
    (row,) = compute(tmp_path, Film, resolution=8, last_time=1)
    assert ("two different fields" in row["reason"], stores(tmp_path)) == (True, [])


def test_streaming_makes_no_copy(tmp_path, monkeypatch):
    monkeypatch.setattr(fields, "_SLAB_BYTES", 2**19)
    field = np.random.default_rng(0).random((128, 128, 128)).T
    fields.write_field(Storage(tmp_path), "warm-up", "psi", field[:8, :8, :8])
    tracemalloc.start()
    entry = fields.write_field(Storage(tmp_path), "run", "psi", field)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < field.nbytes / 4
    np.testing.assert_array_equal(xr.open_zarr(f"zip://::{tmp_path}/{entry['path']}")["psi"], field)


def test_a_large_final_field_has_its_own_store_and_can_be_continued(compute, tmp_path):
    start = {"resolution": 8, "initial_state": np.ones((8, 8, 8)), "equation": "sgle"}
    first = {"experiment": "evolve", "parameters": start | {"temperature": 1, "duration": 1}}
    storage = Storage(tmp_path)

    def run(study, **settings):
        study = load_study(study, storage, settings)
        for item in study.input_fields.items():
            write_input(storage, *item)
        return execute(next(study.runs()), storage.url).row

    create_catalog(storage)
    row = run(first, store_field=True)
    assert len(stores(tmp_path)) == 1
    assert run(first, initial_state=row["run_id"])["initial_state"] == row["field_id"]


def test_upkeep_handles_fields(cli, compute, vtk_arrays):
    short, long = compute("results", Film, resolution=8, duration=[1, 2])
    data = tgpe.open_catalog().search().to_xarray()["snapshots"].isel(realization=0)
    assert np.isnan(data.sel(duration=1, snapshot_time=2)).all()
    last = tgpe.open_catalog().open(long["run_id"])["snapshots"][-1]
    np.testing.assert_array_equal(data.sel(duration=2, snapshot_time=9), last)

    assert cli("export", "duration=2", "--output", "a.vti")[0] == 0
    density = vtk_arrays(Path("a.vti"))["density"]
    np.testing.assert_allclose(density.reshape(8, 8, 8).T, abs(last) ** 2)
    assert cli("export", "--output", "a.nc")[0] == 0
    np.testing.assert_array_equal(xr.load_dataset("a.nc")["snapshots_real"][1, 0, -1], last.real)

    assert (
        cli("merge", "results", "--catalog", "copy")[0] == cli("verify", "--catalog=copy")[0] == 0
    )
    assert cli("remove", "duration=2", "--yes", "--catalog", "copy")[0] == 0
    assert {path.parent.name for path in stores("copy")} == {short["run_id"]}

    swapped, other, gone = (path for path in stores("results") if long["run_id"] in str(path))
    shutil.copy(other, swapped)
    gone.unlink()
    with pytest.raises(tgpe.CatalogError, match="damaged"):
        tgpe.open_catalog().open(long["run_id"]).load()
    assert cli("merge", "results", "--catalog", "copy")[0] == 1
    status, output, _ = cli("verify", "--repair")
    problems = {Path(line.split()[0]).name: line.split(None, 1)[1] for line in output.splitlines()}
    assert (status, problems[swapped.name], problems[gone.name]) == (1, "wrong checksum", "missing")
    assert (cli("verify")[0], tgpe.open_catalog().search().run_ids) == (0, [short["run_id"]])
