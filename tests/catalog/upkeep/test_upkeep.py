import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.bookkeeping import running
from tgpe.catalog.bookkeeping.failures import Failure, record_failure
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.run_store.rows import Heading
from tgpe.catalog.storage.own_files import RUNNING
from tgpe.catalog.storage.storage import Storage

ESCAPE = {"resolution": 16, "counterflow": 1.3, "temperature": [0.8, 0.9]}


@pytest.fixture
def rows(cli, compute):
    return compute("results", "escape", realizations=2, **ESCAPE, after_escape=2, store_field=True)


def stored(folder="results"):
    return set(tgpe.open_catalog(folder).search().run_ids)


def test_status_counts_the_latest_plan_of_each_study(cli, rows, monkeypatch):
    storage, done = Storage("results"), [row["run_id"] for row in rows]
    record_study(storage, "mine", ["dropped"], {})
    record_study(storage, "mine", [*done, "a" * 32, "b", "c", "d"], {})
    record_failure(storage, Failure(Heading("a" * 32, "escape", 0, 0, {}), "It blew up."))
    storage.write(f"running/{0:032}.json", b'{"at": 0, "runs": ["c"]}')
    monkeypatch.setattr(running, "_SECONDS_BETWEEN_NOTES", 0.3)
    with running.announcing(storage, lambda: running.Activity(["b", done[0]])):
        while len(storage.paths(RUNNING)) < 2:
            pass
        (status,) = json.loads(cli("status", "--format", "json")[1])
    counts = {"done": 4, "running": 1, "failed": 1, "missing": 2}
    assert status == {"study": "mine", **counts, "reasons": {"It blew up.": 1}}
    assert cli("status")[1].splitlines()[1].split() == ["mine", "4", "0", "1", "3"]


def test_verify_finds_each_kind_of_damage_and_sets_it_aside(cli, rows):
    assert cli("verify")[:2] == (0, "")
    truncated, flipped, gone, whole = (Path("results", row["path"]) for row in rows)
    truncated.write_bytes(truncated.read_bytes()[:-100])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    gone.unlink()
    status, output, _ = cli("verify")
    assert (status, len(output.splitlines()), whole.name in output) == (1, 3, False)
    assert all(word in output for word in ("truncated", "wrong checksum", "missing"))
    assert cli("verify", "--repair")[0] == 1
    assert (cli("verify")[0], stored()) == (0, {rows[3]["run_id"]})
    assert len(list(Path("results/damaged").rglob("*.zip"))) == 2


def test_merge_joins_catalogs_and_leaves_damage_out(cli, rows, compute):
    others = compute("other", "escape", realizations=3, **ESCAPE, after_escape=2, store_field=True)
    record_study(Storage("other"), "theirs", [row["run_id"] for row in others], {})
    Path("other", others[-1]["path"]).write_bytes(b"torn")
    assert cli("merge", "other")[0] == 1
    assert stored() == {row["run_id"] for row in others[:-1]}
    assert len(tgpe.open_catalog().search(study="theirs")) == 5
    assert (cli("merge", "results", "--catalog", "new")[0], stored("new")) == (0, stored())
    assert len(pd.read_parquet("new/index")) == 5


def test_remove_asks_first(cli, rows, monkeypatch):
    for answer, left in (("", 4), ("n\n", 4), ("y\n", 2)):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        assert rows[0]["run_id"][:12] in cli("remove", "temperature=0.8")[1]
        assert len(stored()) == left
    assert cli("remove")[0] == 2
    assert (cli("remove", "realization=0", "--yes")[0], len(pd.read_parquet("results/index"))) == (
        0,
        1,
    )


def test_export(cli, rows, vtk_arrays):
    Path("results", rows[3]["path"]).unlink()  # a gap in the sweep
    run = tgpe.open_catalog().open(rows[0]["run_id"])
    for name, read in (("a.csv", pd.read_csv), ("a.parquet", pd.read_parquet)):
        assert cli("export", "--output", name)[0] == 0
        assert sorted(read(name)["escape_time"]) == pytest.approx(
            sorted(r["escape_time"] for r in rows[:3])
        )
    assert cli("export", "--output", "a.nc")[0] == 0
    first = xr.load_dataset("a.nc").sel(temperature=0.8, realization=0)
    np.testing.assert_array_equal(first["psi_real"] + 1j * first["psi_imag"], run["psi"])

    assert cli("export", "--output", "a.vti")[0] == 2
    for name in ("a.vti", "a.vtp"):
        assert cli("export", f"run_id={rows[0]['run_id']}", "--output", name)[0] == 0
    np.testing.assert_allclose(
        vtk_arrays(Path("a.vti"))["density"].reshape(16, 16, 16).T, abs(run["psi"]) ** 2
    )
    np.testing.assert_array_equal(
        vtk_arrays(Path("a.vtp"))["points"].reshape(-1, 3), run["line_points"]
    )
    assert cli("export", "--output", "a.doc")[0] == 2
