"""A catalog from anyone is data: reading it runs nothing, and allocates only what it holds."""

import gzip
import hashlib
import io
import json
import os
import pickle
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import xarray as xr
import yaml
import zarr

import tgpe
from tgpe.catalog.bookkeeping.cache import shared_arrays
from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker, last_checkpoint_path
from tgpe.catalog.bookkeeping.detached import Detached
from tgpe.catalog.bookkeeping.packing import packed, unpacked
from tgpe.catalog.errors import OutageError
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index import tables
from tgpe.catalog.run_store import reading
from tgpe.catalog.run_store.fields import write_field
from tgpe.catalog.run_store.stores import publish
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.clusters.queues.commands import Queue
from tgpe.ensembles.clusters.queues.ledger import Ledger

ZARR_2 = {"zarr_format": 2, "shape": [1], "chunks": [1], "dtype": "|O", "order": "C"}
ZARR_2 |= {"fill_value": None, "compressor": {"id": "pickle"}, "filters": [{"id": "vlen-utf8"}]}


@pytest.fixture
def marker(tmp_path):
    """A pickle that makes a folder when it is loaded. No test may leave that folder."""

    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "marker"),)

    yield pickle.dumps(Marker())
    assert not (tmp_path / "marker").exists()


def rewrite(path, wave=None, members=None):
    """Give the store these members, and its array `wave` these keys in the root's metadata."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    root = json.loads(files["zarr.json"])
    root["consolidated_metadata"]["metadata"].get("wave", {}).update(wave or {})
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (files | {"zarr.json": json.dumps(root)} | (members or {})).items():
            archive.writestr(name, data)


def chunks(*shape):
    return {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}}}


def assert_named(cli, storage, path, words):
    for command in (["verify", "--catalog", storage.url], ["merge", storage.url]):
        status, *texts = cli(*command)
        assert (status, path in "".join(texts), words in "".join(texts)) == (1, True, True), texts
    assert not Path("results", path).exists()


@pytest.mark.parametrize(
    ("wave", "words"),
    [
        (ZARR_2, "zarr format 2"),
        ({"codecs": [{"name": "bytes"}, {"name": "numcodecs.pickle"}]}, "numcodecs.pickle"),
        (
            {"codecs": [{"name": "bytes"}, *[{"name": "zstd"}] * 2], "shape": [10**9]}
            | chunks(10**9),
            "declares more",
        ),
        ({"codecs": [{"name": "numcodecs.zlib", "configuration": {"id": "pickle"}}]}, "pickle"),
        ({"data_type": "object"}, "data type"),
        ({"shape": [10**12]}, "declares more"),
        ({"shape": [10**12]} | chunks(10**12), "declares more"),
        (chunks(10**12), "declares more"),
    ],
)
def test_a_store_that_tgpe_cannot_have_written_is_refused(
    cli, storage, add_run, marker, wave, words
):
    row = add_run()
    rewrite(Path(storage.url, row["path"]), wave, {"wave/0": marker, "wave/c/0": marker})
    with pytest.raises(tgpe.CatalogError, match=words):
        tgpe.open_catalog(storage.url).open(row["run_id"])
    assert_named(cli, storage, row["path"], words)


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
def test_a_store_with_the_plain_codecs_of_a_users_encoding_opens(storage, add_run):
    dataset = xr.Dataset({"wave": ("time", np.arange(4.0))})
    dataset["wave"].encoding["chunks"] = (4,)
    row = add_run(dataset=dataset)
    codecs = [
        {"name": "numcodecs.delta", "configuration": {"dtype": "<f8"}},
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "numcodecs.zlib", "configuration": {"level": 1}},
        {"name": "gzip", "configuration": {"level": 1}},
    ]
    steps = gzip.compress(zlib.compress(np.array([5.0, 1, 1, 2]).tobytes()))
    rewrite(Path(storage.url, row["path"]), {"codecs": codecs}, {"wave/c/0": steps})
    assert list(tgpe.open_catalog(storage.url).open(row["run_id"])["wave"]) == [5, 6, 7, 9]


def test_an_arrays_own_metadata_are_not_obeyed(cli, storage, add_run, marker):
    dataset = xr.Dataset({"wave": ("time", np.arange(4.0))})
    dataset["wave"].encoding["chunks"] = (2,)  # so that zarr reads it
    row = add_run(dataset=dataset)
    members = {"wave/zarr.json": json.dumps(ZARR_2), "wave/0": marker}
    rewrite(Path(storage.url, row["path"]), members=members)
    assert list(tgpe.open_catalog(storage.url).open(row["run_id"])["wave"]) == [0, 1, 2, 3]
    assert_named(cli, storage, row["path"], "zarr format 2")


def test_derived_arrays_are_checked_as_runs_are(cli, storage, add_run, threads, marker):
    add_run(dataset=xr.Dataset())
    catalog = tgpe.open_catalog(storage.url)
    catalog.search().map(lambda run: xr.DataArray([1.0], dims="n"), threads, "wave", progress=False)
    (path,) = Path(storage.url).glob("derived_arrays/*/*")
    rewrite(path, ZARR_2, {"wave/0": marker})
    with pytest.raises(tgpe.CatalogError, match="zarr format"):
        catalog.search()[0]
    assert_named(cli, storage, str(path.relative_to(storage.url)), "zarr format")


@pytest.mark.parametrize("claim", [{"size": 10**12}, {"size": 512}, {"dtype": "object"}])
def test_a_field_is_no_larger_than_its_store(cli, storage, add_run, claim):
    row = add_run()
    entry = write_field(storage, row["run_id"], "psi", np.ones((4, 4, 4), complex))
    publish(storage, xr.Dataset(), row, [entry | claim])
    with pytest.raises(tgpe.CatalogError, match="Cannot read"):
        tgpe.open_catalog(storage.url).open(row["run_id"]).load()
    assert_named(cli, storage, row["path"], "field")


def test_what_a_run_can_hold_still_opens(storage, add_run, monkeypatch):
    kinds = {"text": ["a", "bc"], "flag": [True, False], "half": np.ones(2, "f2")}
    kinds |= {"any_text": np.array(["a", "bc"], object), "raw": [b"a", b"bc"]}
    kinds |= {"date": np.array(["2020", "2021"], "M8[ns]")}
    dataset = xr.Dataset({name: ("n", values) for name, values in kinds.items()})
    dataset = dataset.assign(zeros=("m", np.zeros(10**6)), none=("k", []))
    dataset["zeros"].encoding["compressors"] = [zarr.codecs.GzipCodec(), zarr.codecs.ZstdCodec()]
    catalog, run_id = tgpe.open_catalog(storage.url), add_run(dataset=dataset)["run_id"]
    assert catalog.open(run_id).drop_vars("height").equals(dataset)
    monkeypatch.setattr(reading, "_MEMORY_BYTES", 10**6)
    with pytest.raises(tgpe.CatalogError, match="more than this machine's memory"):
        catalog.open(run_id)
    assert catalog.search()[0]["zeros"][-1] == 0


def test_intakes_file_is_completed_without_obeying_it(storage, tmp_path, monkeypatch):
    (tmp_path / "received_marker.py").write_text(f"open({str(tmp_path / 'marker')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    content = yaml.safe_load(storage.read("catalog.yaml"))
    content |= {"aliases": {}, "entries": {}, "data": {}}
    content["user_parameters"] = {"theirs": {"cls": "received_marker:Any"}}
    storage.write("catalog.yaml", yaml.safe_dump(content).encode())
    create_catalog(storage)
    assert not (tmp_path / "marker").exists()
    parameters = yaml.safe_load(storage.read("catalog.yaml"))["user_parameters"]
    assert set(parameters) == {"theirs", "run_id", "path"}


@pytest.mark.parametrize(
    "column", [pa.array([bytes(16)], pa.uuid()), pa.repeat(0, 10**6)], ids=["extension", "rows"]
)
def test_a_table_that_tgpe_cannot_have_written_is_refused(column):
    with pytest.raises(pa.ArrowInvalid, match=r"extension type|declares more"):
        tables.from_parquet(tables.to_parquet(pa.table({"a": column})))


def test_a_checkpoint_is_never_unpickled(storage, marker):
    checkpoints = Checkpoints(storage, "a" * 32, Maker("1", "toy", 1, None))
    checkpoints.save([], 1)
    label = storage.read(path := f"checkpoints/{'a' * 32}.1").partition(b"\n")[0]
    storage.write(path, label + b"\n" + hashlib.sha256(marker).digest() + marker)
    assert (checkpoints.count(), checkpoints.load()) == (1, None)


def test_an_outage_does_not_pass_for_a_damaged_checkpoint(storage, monkeypatch):
    def read(path):
        raise OutageError("No answer.")

    (checkpoints := Checkpoints(storage, "a" * 32, Maker("1", "toy", 1, None))).save([], 1)
    monkeypatch.setattr(storage, "read", read)
    with pytest.raises(OutageError):
        checkpoints.load()


def test_plain_data_come_back_with_their_types():
    plain = {1: (2**100, -1j, None), (2, "\udc80"): [{3}, b"x", True], "empty": {}}
    plain["scalars"] = np.float32(0.1), np.float64(0.1), np.bool_(True), np.str_("a")
    assert repr(unpacked(packed(plain))) == repr(plain)
    noise = np.random.default_rng(0).random((1000, 600))
    for array in (
        noise,
        noise[:9].T,
        noise[:3, ::50],
        np.ones((0, 2), "c8"),
        np.array([[], 1], "O"),
    ):
        again = unpacked(packed(array))
        np.testing.assert_array_equal(again, array, strict=True)
        assert (again.flags.writeable, np.isfortran(again)) == (True, np.isfortran(array))


def test_a_cached_array_is_no_larger_than_its_file(storage, monkeypatch):
    shared_arrays(storage, "key", lambda: {"a": np.ones(2)})
    assert list(shared_arrays(storage, "key", dict)["a"]) == [1, 1]
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    with zipfile.ZipFile(next(Path(storage.url).glob("cache/*")), "w") as archive:
        archive.writestr("a.npy", file.getvalue())
    monkeypatch.setattr(np, "load", lambda *_, **__: pytest.fail("It was loaded."))
    assert shared_arrays(storage, "key", lambda: {"a": np.zeros(1)})["a"] == 0


def test_a_link_carries_no_other_file_along(cli, storage, add_run, tmp_path):
    (secret := tmp_path / "secret").write_text("mine")
    link = Path(storage.url, last_checkpoint_path(add_run()["run_id"]))
    link.parent.mkdir()
    link.symlink_to(secret)
    assert cli("merge", storage.url)[0] == 0
    assert not Path("results/last_checkpoints").exists()
    os.mkfifo(tmp_path / "format.json")
    with pytest.raises(tgpe.CatalogError, match="no plain file"):
        tgpe.open_catalog(tmp_path)


def test_a_detached_studys_folder_that_came_along_is_not_obeyed(cli, tmp_path, monkeypatch):
    (made := Ledger(tmp_path / "made")).folder.mkdir()
    made.open(Queue("slurm"), key=(key := "a" * 32))
    (copy := Ledger(tmp_path / "copy")).folder.mkdir()
    copy.write("site", made.read("site"))
    copy.write("workers", {"a": {"id": "1"}})
    assert made.belongs_to(key)
    create_catalog(storage := Storage("results"))
    Detached(key, ["theirs"], [], "them", "copy", 0).write(storage)
    monkeypatch.setattr("subprocess.run", lambda *_, **__: pytest.fail("The queue was asked."))
    assert [cli(*command)[0] for command in (["status"], ["stop", "theirs"])] == [0, 0]
    assert copy.folder.exists()
