"""tgpe reads, moves and deletes only what it wrote, and says what it cannot read."""

import contextlib
import json
import os
import random
import shutil
import tempfile
import time
import zipfile
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

import tgpe
from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.kinds import shipped_declarations

ID = "a" * 32


@pytest.fixture
def root(storage):
    return Path(storage.url)


@pytest.fixture
def command(cli, storage):
    return lambda *arguments: cli(*arguments, "--catalog", storage.url)


def write(path, content=b"mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def test_other_peoples_files_are_left_alone(root, add_run, command):
    row = add_run(size=8)
    table = pd.DataFrame({"author": ["Landau"]}).to_parquet()
    theirs = [write(root / name / "literature.parquet", table) for name in ("index", "studies")]
    names = "inputs/psi0.npy failures/notes.json running/a.json checkpoints/model.0 runs/.a.draft"
    theirs += [write(root / name, b"[1]") for name in names.split()]
    shutil.copytree(root / "runs", root / "runs" / "backup")
    theirs.append(root / "runs" / "backup" / row["path"].removeprefix("runs/"))
    for path in theirs:
        os.utime(path, (0, 0))

    assert command("query", "--format", "csv")[1].count("\n") == 2
    assert command("status")[0] == 0
    status, output, messages = command("verify", "--repair")
    assert (status, output, "left alone: checkpoints/model.0" in messages) == (0, "", True)
    assert command("remove", "size=8", "--yes")[0] == 0
    assert all(path.exists() for path in theirs)


@pytest.mark.parametrize(
    "path",
    [
        *(f"{folder}/{ID}.json" for folder in ("failures", "running", "experiments")),
        f"studies/{ID}.parquet",
        "index/rows-1-0123456789ab.parquet",
    ],
)
def test_a_file_with_our_name_and_other_content_is_reported(root, add_run, command, path):
    add_run(size=8)
    write(root / path, pd.DataFrame({"a": [1]}).to_parquet() if "parquet" in path else b"[1]")
    assert (command("query")[0], command("status")[0]) == (0, 0)
    status, output, _ = command("verify", "--repair")
    assert (status, output.split()[0], command("verify")[0]) == (1, path, 0)


@pytest.mark.parametrize("target", ["../thesis.txt", "format.json", "another run's"])
def test_a_stores_list_of_fields_is_not_trusted(root, add_run, command, cli, target):
    row = add_run(size=8)
    if target.startswith("another"):
        target = f"fields/aa/{ID}/psi-{ID[:16]}.zarr.zip"
    victim = root / target if target == "format.json" else write(root / target)
    with zipfile.ZipFile(root / row["path"]) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    head = json.loads(members["zarr.json"])
    entry = dict.fromkeys(("variable", "time", "sha256", "dtype", "size", "planes"), 1)
    head["attributes"]["field_stores"] = [entry | {"path": target}]
    with zipfile.ZipFile(root / row["path"], "w") as archive:
        for name, data in (members | {"zarr.json": json.dumps(head)}).items():
            archive.writestr(name, data)

    with pytest.raises(tgpe.CatalogError, match="not its own"):
        tgpe.open_catalog(root).open(row["run_id"])
    assert cli("merge", root, "--catalog", "copy")[0] == 1
    status, output, _ = command("verify", "--repair")
    assert (status, "not its own" in output, victim.exists()) == (1, True, True)


def test_a_link_is_reported_and_not_followed(root, add_run, command, tmp_path):
    folder = (root / add_run(size=8)["path"]).parent
    folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    assert "it is a link" in command("query")[2]
    assert command("verify", "--repair")[0] == 1
    assert len(list((tmp_path / "elsewhere").iterdir())) == 1


@contextlib.contextmanager
def as_another_user():
    """Nothing is closed to root."""
    if is_root := os.geteuid() == 0:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)


def test_what_cannot_be_listed_or_read_is_reported_and_kept(root, add_run, cli):
    hidden, closed, _ = (add_run(size=size)["path"] for size in (8, 16, 32))
    commands = (["query"], ["verify", "--repair"], ["remove", "size=32", "--yes"])
    for arguments in commands:  # another user might not get to import them
        cli(*arguments[:2], "--catalog", root)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        copy = Path(shutil.copytree(root, Path(scratch, "copy")))
        (copy / hidden).parent.chmod(0), (copy / closed).chmod(0)
        with as_another_user():
            query, verify, remove = (cli(*arguments, "--catalog", copy) for arguments in commands)
        (copy / hidden).parent.chmod(0o755)
        assert len(tgpe.open_catalog(copy).search()) == 3
    assert f"Cannot list {copy / hidden[:7]}: Permission denied" in query[2]
    assert (verify[0], "cannot be listed" in verify[1], "cannot be read" in verify[1]) == (1, 1, 1)
    assert (remove[0], "Cannot list" in remove[2].splitlines()[-1]) == (2, True)


def test_removing_a_study_spares_what_another_owns(storage, add_run, command):
    own, shared, other = (add_run(size=size)["run_id"] for size in (8, 16, 32))
    record_study(storage, "pilot", [own, shared], {})
    record_study(storage, "main", [shared, other], {})
    catalog = tgpe.open_catalog(storage.url)
    assert "the study main (1)" in command("remove", "size=16")[2]

    _, output, messages = command("remove", "study=pilot", "--yes")
    assert (own[:12] in output, shared[:12] in output) == (True, False)
    assert "Keeping 1 run for the study main" in messages
    assert (catalog.search().run_ids, len(catalog.search(study="pilot"))) == ([shared, other], 0)
    command("remove", "study=main", "--yes")
    assert not len(catalog.search())


def test_merge_replaces_damage_and_brings_none(root, storage, add_run, cli):
    row = add_run(size=8)
    record_study(storage, "good", [row["run_id"]], {})
    cli("merge", root, "--catalog", "copy")
    (plan,) = Path("copy/studies").iterdir()
    for path in (plan, Path("copy", row["path"])):
        path.write_bytes(path.read_bytes()[:-50])
    write(root / "studies" / f"{ID}.parquet", plan.read_bytes())

    status, _, messages = cli("merge", root, "--catalog", "copy")
    assert (status, f"Left out {root}/studies/{ID}" in messages) == (1, True)
    assert cli("verify", "--catalog", "copy")[0] == 0
    assert tgpe.open_catalog("copy").search(study="good").run_ids == [row["run_id"]]
    assert Path("copy/damaged", row["path"]).exists()


def test_repair_and_removal_need_no_free_disk(root, add_run, command, monkeypatch):
    torn, _, kept = (add_run(size=size) for size in (8, 16, 32))
    write(root / torn["path"], b"torn")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert command("verify", "--repair")[0] == 1
    assert (command("remove", "size=16", "--yes")[0], command("verify")[0]) == (0, 0)
    assert tgpe.open_catalog(root).search().run_ids == [kept["run_id"]]


def test_leftovers_go_and_what_is_in_use_stays(root, storage, add_run, command):
    release, done = metadata.version("tgpe"), add_run(size=8)["run_id"]
    newest = max(one.version for one in shipped_declarations() if one.experiment == "evolve")
    history = [random.Random(0).randbytes(5000)]  # it does not compress, and so needs a part
    makers = {
        done: Maker(release, "toy", 1, None),
        "b" * 32: Maker("0.0.9", "escape", 1, None),
        "c" * 32: Maker(release, "evolve", newest - 1, None),
        "d" * 32: Maker(release, "evolve", newest, None),
        "e" * 32: Maker("99.0", "escape", 1, None),
    }
    for run_id, maker in makers.items():
        Checkpoints(storage, run_id, maker).save(history, None)
    write(root / "checkpoints" / f"{ID}.0", bytes(40))  # as 0.1.0 wrote them, with no label
    abandoned, growing = (write(root / "runs" / "ab" / f".{x * 32}.draft") for x in "01")
    os.utime(abandoned, (time.time() - 7200,) * 2)

    assert "Deleted 8 leftover files" in command("verify", "--repair")[2]
    assert sorted(path.name[0] for path in (root / "checkpoints").iterdir()) == list("ddee")
    assert (abandoned.exists(), growing.exists()) == (False, True)
