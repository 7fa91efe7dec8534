import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.run_store.archives import Members


def stack(storage):
    return tgpe.open_catalog(storage.url).search().to_xarray()


def test_series_share_the_times_that_were_asked_for(storage, add_run):
    for step, end in ((1 / 16, 1.0), (1 / 14, 0.5)):
        times = np.ceil(np.arange(0, end + 1e-9, 0.1) / step - 1e-9) * step
        data = {"line": ("time", 2 * times + 1), "count": ("time", np.arange(times.size))}
        add_run(step=step, record_interval=0.1, dataset=xr.Dataset(data, {"time": times}))
    data = stack(storage).isel(realization=0)
    assert list(data["time"]) == [n / 10 for n in range(11)]
    assert "resampled" in data["line"].attrs
    expected = np.where(data["time"].values <= [[1], [0.5]], 1, np.nan)
    np.testing.assert_allclose(data["line"], expected * (2 * data["time"].values + 1))
    np.testing.assert_array_equal(data["count"], expected * np.arange(11))


def test_shipped_series_have_no_holes(compute, tmp_path):
    given = {"resolution": 8, "counterflow": 0.5, "max_time": 3, "record_interval": 0.1}
    rows = compute(tmp_path, "escape", temperature=[0.1, 3], **given)
    assert rows[0]["time_step"] != rows[1]["time_step"]
    data = tgpe.open_catalog(tmp_path).search().to_xarray()
    assert data["condensate_series"].sel(time=0.3).notnull().all()
    assert data["condensate_series"].sel(temperature=0.1).notnull().all()
    stayed = [not row["escaped"] for row in rows]
    assert list(data["escape_time_censored"].values.ravel()) == stayed
    assert data["escape_time"].attrs["censored"].startswith(f"{sum(stayed)} of 2")
    with pytest.raises(tgpe.FitError, match="never escaped"):
        tgpe.fit("power-law", tgpe.open_catalog(tmp_path), x="temperature", y="escape_time")


def test_histograms_share_their_bins_and_keep_their_totals(storage, add_run):
    for width in (0.5, 1.0, 1.7):
        centres = 1 + width * np.linspace(-6, 6, 121)
        density = np.exp(-((centres - 1) ** 2) / (2 * width**2)) / (width * np.sqrt(2 * np.pi))
        data = {"a_histogram": ("a", density), "count_histogram": ("a", np.ones(121, int))}
        add_run(width=width, dataset=xr.Dataset(data, {"a": centres}))
    data = stack(storage).isel(realization=0)
    assert data.sizes["a"] == 242
    density, bin_width = data["a_histogram"], float(data["a"][1] - data["a"][0])
    np.testing.assert_allclose(density.sum("a", skipna=False) * bin_width, 1, rtol=1e-7)
    spread = np.sqrt((density * (data["a"] - 1) ** 2).sum("a") * bin_width)
    np.testing.assert_allclose(spread, data["width"], rtol=0.01)
    np.testing.assert_allclose(data["count_histogram"].sum("a"), 121)


def test_other_axes_are_never_interpolated(storage, add_run):
    for size, k in ((1, [0.1 + 0.2, 0.5]), (2, [0.3, 0.4, 0.5])):
        data = {"peak": ("k", np.arange(len(k)) + 1.0), "list": ("i", np.ones(size))}
        add_run(size=size, dataset=xr.Dataset(data, {"k": k}))
    data = stack(storage).isel(realization=0)
    np.testing.assert_array_equal(data["peak"], [[1, np.nan, 2], [1, 2, 3]])
    np.testing.assert_array_equal(data["list"], [[1, np.nan], [1, 1]])


def test_snapshots_stand_at_the_times_that_were_asked_for(threads, tmp_path):
    field = np.exp(1j * np.arange(8) * np.pi / 4) * np.ones((8, 8, 1))
    given = {"duration": 1, "time_step": [0.04, 0.07], "snapshot_times": [0.3, 0.5]}
    study = {"experiment": "evolve", "parameters": {"initial_state": field, **given}}
    runs = tgpe.run(study, tmp_path, client=threads, progress=False).search()
    snapshots = runs.to_xarray()["snapshots"].isel(realization=0)
    assert list(snapshots["snapshot_time"]) == [0.3, 0.5]
    np.testing.assert_array_equal(snapshots, [run["snapshots"] for run in runs])


def test_flags_and_texts_survive_gaps(storage, add_run):
    for size, heat in ((8, 1.0), (8, 2.0), (16, 2.0)):
        flags = xr.Dataset({"is_up": ("i", [True, size > 8])})
        add_run(size=size, heat=heat, results={"is_hot": heat > 1, "fate": "fine"}, dataset=flags)
    data = stack(storage).isel(realization=0)
    np.testing.assert_array_equal(data["is_hot"], [[0, 1], [np.nan, 1]])
    assert (data["is_hot"].sum(), data["is_hot"].mean(), data["is_up"].sum()) == (2, 2 / 3, 4)
    assert data["fate"].count() == 3
    whole = tgpe.open_catalog(storage.url).search(size=8).to_xarray()
    assert whole["is_hot"].dtype == whole["is_up"].dtype == bool


def test_a_sparse_sweep_reads_only_the_runs_that_are_asked_for(storage, add_run, monkeypatch, cli):
    axes = dict.fromkeys("abcdef", 0)
    for name in axes:
        for value in range(1, 7 if name < "c" else 10):
            wave = xr.Dataset({"wave": ("time", np.full(3000, float(value)))})
            add_run(**axes | {name: value}, results={"height": float(value)}, dataset=wave)
    add_run(**axes, dataset=wave)
    data, read, original = stack(storage), [], Members.read
    assert data["height"].size == 7**2 * 10**4
    assert data["height"].chunks
    monkeypatch.setattr(Members, "read", lambda *given: read.append(given) or original(*given))
    assert data["wave"].sel(axes | {"a": 3}).mean() == data["height"].sel(axes | {"a": 3}) == 3
    assert len(read) == 1
    status, _, messages = cli("export", "--catalog", storage.url, "--output", "sparse.nc")
    assert (status, "along one dimension" in messages) == (0, True)
    flat = xr.load_dataset("sparse.nc")
    assert flat["wave"].shape == (49, 3000)
    assert flat["wave"].where(flat["f"] == 4).mean() == 4


def test_a_lazy_stack_can_go_to_other_processes(storage, add_run, client):
    for size in (1, 2):
        add_run(size=size, dataset=xr.Dataset({"long": ("i", np.full(5000, size))}))
    assert client.compute(stack(storage)["long"].sum().data).result() == 15000


def test_runs_can_be_iterated_and_indexed(storage, add_run):
    rows = [add_run(size=8, realization=n) for n in range(3)]
    runs = tgpe.open_catalog(storage.url).search()
    assert [float(run["height"]) for run in runs] == [1.5, 2.5, 3.5]
    assert runs[-1].identical(runs[rows[2]["run_id"][:8]])
    assert runs[1:].run_ids == runs.run_ids[1:]
    assert len(runs[3:]) == 0
    with pytest.raises(IndexError):
        runs[3]
    with pytest.raises(KeyError, match="to_dataframe"):
        runs["height"]


def test_a_slip_in_a_study_or_a_choice_gets_a_hint(cli, storage, add_run):
    add_run(projector="single", results={"my_result": 2.0})
    assert "Did you mean 'single'?" in cli("query", "projector=singel", "--catalog", storage.url)[2]
    assert "my_result" in cli("query", "--catalog", storage.url)[1]
    with pytest.warns(UserWarning, match="Did you mean 'toy'"):
        tgpe.open_catalog(storage.url).search(experiment="toys")


def test_one_run_saves_as_netcdf_and_its_store_is_strict_json(storage, add_run, tmp_path):
    variable = xr.Variable("i", [1j], {"scale": np.float32("nan")})
    row = add_run(empty=None, times=[], flag=True, dataset=xr.Dataset({"dE/dt": variable}))
    with zipfile.ZipFile(Path(storage.url, row["path"])) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".json")):
            json.loads(archive.read(name), parse_constant=pytest.fail)
    run = tgpe.open_catalog(storage.url).open(row["run_id"])
    assert np.isnan(run["dE/dt"].attrs["scale"])
    run.to_netcdf(tmp_path / "one.nc")
    assert xr.load_dataset(tmp_path / "one.nc")["dE%2Fdt_imag"] == 1
    assert (run.attrs["empty"], run.attrs["flag"]) == (None, True)


@pytest.mark.parametrize("odd", [{}, {"name": ("i", ["a", "b"])}], ids=["plain", "text"])
def test_our_reader_agrees_with_xarrays(tmp_path, storage, add_run, odd):
    rng = np.random.default_rng(0)
    data = {
        str(t): ("i", rng.integers(2, size=2).astype(t)) for t in ("i1", "u8", "f4", "c8", "bool")
    }
    data |= {"large": (("a", "b"), rng.normal(size=(500, 400))), "none": ("e", np.zeros(0))}
    row = add_run(dataset=xr.Dataset(data | odd | {"gap": ("i", [np.nan, 1])}, {"i": [3, 4]}))
    (tmp_path / "run.zip").write_bytes(storage.read(row["path"]))
    theirs = xr.open_zarr(f"zip://::{tmp_path}/run.zip", chunks=None)
    ours = tgpe.open_catalog(storage.url).search()[0]
    np.testing.assert_array_equal(ours["large"][300:, 7], theirs["large"][300:, 7])
    assert ours.identical(theirs)
    assert dict(ours.dtypes) == dict(theirs.dtypes)
