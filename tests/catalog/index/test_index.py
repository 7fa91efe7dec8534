import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import tgpe
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.index import fragments

WITHOUT_TGPE = """
import sys
sys.modules["tgpe"] = None
import intake, xarray
catalog = intake.open_catalog("moved/catalog.yaml")
rows = catalog["index"].read().sort_values("experiment")
print(sorted(catalog), list(rows["experiment"]), rows["depth"].max(), rows["height"].max())
print(list(catalog["studies"].read()["study"]))
print(xarray.open_zarr("zip://::moved/" + rows["path"].iloc[1])["wave"].values)
"""


@pytest.mark.long
def test_plain_intake_and_xarray_open_a_moved_catalog(storage, add_run, python, tmp_path):
    first = add_run("toy", size=8)
    add_run("other", results={"depth": 7.0})
    fragments.append_rows(storage, [first])
    record_study(storage, "mine", [first["run_id"]], {})
    Path(storage.url).rename(tmp_path / "moved")
    result = python("-c", WITHOUT_TGPE)
    assert result.stdout.splitlines() == [
        "['index', 'run', 'store', 'studies'] ['other', 'toy'] 7.0 1.5",
        "['mine']",
        "[0.+0.j 0.+1.j 0.+2.j]",
    ], result.stderr


@pytest.mark.parametrize("damage", ["deleted", "garbled", "behind"])
def test_the_index_is_a_cache(storage, add_run, damage):
    rows = [add_run(size=size, indexed=damage != "behind" or size == 8) for size in (8, 16)]
    folder = Path(storage.url, "index")
    if damage == "deleted":
        shutil.rmtree(folder)
    elif damage == "garbled":
        for path in folder.iterdir():
            path.write_bytes(path.read_bytes()[:-20])
    assert fragments.read_index(storage)["toy"].sort_by("size").to_pylist() == rows
    fragments.read_index(storage, repair=True)
    assert sorted(pd.read_parquet(folder)["size"]) == [8, 16]


def test_a_deleted_run_leaves_the_index(storage, add_run):
    kept, gone = add_run(size=8), add_run(size=16)
    storage.remove(gone["path"])
    assert fragments.read_index(storage)["toy"].to_pylist() == [kept]


WRITER = """
import sys
from tgpe.catalog.index import fragments
from tgpe.catalog.storage import storage
fragments._MOST_FRAGMENTS = 4
_, folder, name = sys.argv
print(flush=True), input()
for n in range(60):
    row = {"run_id": f"{name}{n}", "experiment": name, f"{name}{n // 10}": n}
    fragments.append_rows(storage.Storage(folder), [row])
"""


@pytest.mark.long
def test_writers_that_compact_at_once_lose_no_rows_and_no_columns(storage):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [
        subprocess.Popen([sys.executable, "-c", WRITER, storage.url, n], **pipes) for n in "abc"
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n"), writer.stdin.flush()
    assert [writer.communicate(timeout=100) and writer.returncode for writer in writers] == [0] * 3
    folder = Path(storage.url, "index")
    table = pd.read_parquet(folder).drop_duplicates("run_id")
    assert table.shape == (180, 2 + 18)
    assert table.notna().sum().sum() == 3 * 180
    assert len(list(folder.iterdir())) < 12


def test_a_plain_reader_sees_each_column_with_the_type_that_came_first(storage, add_run):
    sizes = {"first": 8, "second": 8.5, "third": "large", "fourth": [1.0], "fifth": 2**62 + 1}
    for number, (experiment, size) in enumerate(sizes.items()):
        add_run(experiment, size=size, results={"finished_at": str(number)})
    plain = pd.read_parquet(Path(storage.url, "index")).set_index("experiment")
    assert plain["size"].dropna().to_dict() == {"first": 8, "second": 8.5}
    assert plain.loc["third", "size (third)"] == "large"
    assert list(plain.loc["fourth", "size (fourth)"]) == [1.0]
    ours = tgpe.open_catalog(storage.url).search().to_dataframe().set_index("experiment")
    assert ours["size"].to_dict() == sizes
