import os
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tgpe

CODE = """
import helper

def peak(run):
    with open({tally!r}, "a") as file:
        file.write("x")
    if run.attrs["size"] == {fails_at}:
        raise ValueError("no peak")
    return {{"top": helper.FACTOR * run["height"], "power": abs(run["wave"]) ** 2}}

def unrelated():
    return {unrelated}
"""


@pytest.fixture
def catalog(storage, add_run):
    for size in (8, 16):
        for realization in (0, 1):
            add_run(size=size, realization=realization)
    return tgpe.open_catalog(storage.url)


def snapshot(catalog):
    return {path: path.read_bytes() for path in Path(catalog.url, "runs").glob("*/*")}


def test_results_stack_like_any_other_and_nothing_is_written(catalog, client):
    runs, before = catalog.search(), set(Path(catalog.url).rglob("*"))
    data = runs.to_xarray()
    doubled = runs.map(lambda run: 2 * float(run["height"]), client, progress=False)
    xr.testing.assert_equal(doubled, 2 * data["height"])
    both = runs.map(lambda run: run[["wave"]].assign(pid=os.getpid()), client, progress=False)
    xr.testing.assert_equal(both["wave"], data["wave"])
    assert (both["pid"] != os.getpid()).all()
    assert set(Path(catalog.url).rglob("*")) == before


def test_saved_results_serve_queries_fits_and_other_functions(catalog, threads):
    runs, before = catalog.search(), snapshot(catalog)

    def derive(function, name):
        return runs.map(function, threads, name, progress=False)

    derive(lambda run: run.attrs["size"] ** 2 * (1 + run.attrs["realization"] / 100), "area")
    assert len(catalog.search("area>100")) == len(runs.search("area>100")) == 2
    assert tgpe.fit("power-law", runs, x="size", y="area").parameters[
        "exponent"
    ].value == pytest.approx(2)
    rise = derive(lambda run: run["wave"].imag.diff("time") * run["area"], "rise")
    xr.testing.assert_equal(rise, catalog.search().to_xarray()["rise"])
    np.testing.assert_array_equal(catalog.open(runs.run_ids[0])["rise"], [np.nan, 64, 64])
    with pytest.warns(UserWarning, match="has changed"):
        derive(lambda run: 1.0, "area")
    with pytest.warns(UserWarning, match="has changed"):
        again = derive(lambda run: run["wave"].imag.diff("time") * run["area"], "rise")
    assert again.max() == 1
    assert snapshot(catalog) == before


def test_derive_computes_what_is_missing_and_notices_edits(
    cli, catalog, client, keys_of, monkeypatch
):
    tally = Path("tally").absolute()
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def derive(*terms, fails_at=0, unrelated=0, factor=2):
        sys.modules.pop("helper", None)
        Path("helper.py").write_text(f"FACTOR = {factor}")
        text = CODE.format(tally=str(tally), fails_at=fails_at, unrelated=unrelated)
        Path("mine.py").write_text(text + f"# {factor}")
        tally.write_text("")
        where = "--catalog", catalog.url, "--cluster", client.scheduler.address
        with keys_of(client):
            status, _, messages = cli("derive", "mine.py:peak", *terms, *where)
        tops = catalog.search().to_dataframe()["top"].fillna(0).tolist()
        return status, len(tally.read_text()), tops, messages

    status, calls, tops, messages = derive(fails_at=16)
    assert (status, calls, tops) == (1, 4, [3, 5, 0, 0])
    assert "and 1 more: ValueError: no peak (mine.py, line 8)" in messages
    assert derive(fails_at=16)[:2] == (1, 2)
    assert derive("size=8")[:3] == (0, 2, [3, 5, 0, 0])
    assert derive(unrelated=1)[:3] == (0, 2, [3, 5, 3, 5])
    assert derive()[:2] == (0, 0)
    status, calls, tops, messages = derive("size=16", factor=4)
    assert (calls, tops, "has changed" in messages) == (2, [0, 0, 6, 10], True)
    assert derive()[:3] == (0, 0, [3, 5, 3, 5])

    assert cli("merge", catalog.url)[0] == cli("remove", "size=8", "--yes")[0] == 0
    assert list(tgpe.open_catalog().search().to_xarray()["power"].sel(time=2)) == [4, 4]
    assert len(list(Path("results/derived_arrays").glob("*/*"))) == 2

    damaged = next(Path(catalog.url).glob(f"derived_arrays/*/{catalog.search().run_ids[0]}*"))
    for path in damaged.parent.glob(f"{damaged.name[:32]}*"):
        path.write_bytes(b"torn")
    assert cli("verify", "--repair", "--catalog", catalog.url)[0] == 1
    assert derive()[:2] == (0, 1)
    assert cli("derive", "peak", "--forget", "--catalog", catalog.url)[0] == 0
    assert "top" not in catalog.search().to_dataframe()
    assert not list(Path(catalog.url).glob("derived*/**/*.*"))


def test_one_run_that_raises_leaves_a_gap(catalog, threads):
    def inverse(run):
        return 1 / (run.attrs["size"] + run.attrs["realization"] - 8)

    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        found = catalog.search().map(inverse, threads, progress=False)
    np.testing.assert_array_equal(found, [[np.nan, 1], [1 / 8, 1 / 9]])


@pytest.mark.long
def test_a_run_that_kills_its_worker_does_not_lose_the_rest(catalog):
    import dask

    def fatal(run):
        return os._exit(1) if (run.attrs["size"], run.attrs["realization"]) == (8, 1) else 1.0

    few_tries = dask.config.set({"distributed.scheduler.allowed-failures": 1})
    with few_tries, pytest.warns(UserWarning, match="killed each worker"):
        found = catalog.search().map(fatal, progress=False)
    np.testing.assert_array_equal(found, [[1, np.nan], [1, 1]])


@pytest.mark.parametrize(
    ("function", "name", "words"),
    [
        (lambda run: 1.0, "height", "already a name used by the run itself"),
        (lambda run: 1.0, "../up", "letters, digits"),
        (lambda run: None, "nothing", "Return a number"),
        (lambda run: np.ones(3), "bare", "Return a number"),
        (lambda run: 1j, "turn", "real and imaginary"),
        (lambda run: xr.DataArray([1.0], {"time": [0.5]}), "late", "dimension time"),
    ],
)
def test_what_cannot_be_saved_is_refused(catalog, threads, function, name, words):
    with pytest.raises(tgpe.CatalogError, match=words):
        catalog.search().map(function, threads, name, progress=False)
    assert not list(Path(catalog.url).glob("derived*/*"))
