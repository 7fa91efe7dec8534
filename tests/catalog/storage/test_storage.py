import zipfile
from pathlib import Path

import pytest

import tgpe
from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage


def test_a_missing_chunk_is_an_error_and_not_nan(storage, add_run):
    row = add_run(size=8)
    path = Path(storage.url, row["path"])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if name != "wave/c/0"}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    with pytest.raises(tgpe.CatalogError, match="damaged"):
        tgpe.open_catalog(storage.url).open(row["run_id"])


def test_a_failed_write_leaves_no_run_and_no_litter(storage, add_run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(tgpe.CatalogError, match="No space left"):
        add_run(size=8)
    assert not [path for path in Path(storage.url, "runs").rglob("*") if path.is_file()]


def test_a_newer_format_is_refused(storage):
    storage.write("format.json", b'{"tgpe_catalog_format": 99}')
    with pytest.raises(tgpe.CatalogError, match="Upgrade tgpe"):
        tgpe.open_catalog(storage.url)


def test_another_programs_catalog_is_left_alone(tmp_path):
    (tmp_path / "catalog.yaml").write_text("mine")
    with pytest.raises(tgpe.CatalogError, match="another program"):
        create_catalog(Storage(tmp_path))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("path", ["../thesis.txt", "/etc/passwd", "runs/../../a", "runs//a"])
def test_no_path_leads_out_of_the_catalog(storage, path):
    for action in (storage.read, storage.remove, storage.exists, lambda p: storage.write(p, b"")):
        with pytest.raises(tgpe.CatalogError, match="does not lie inside"):
            action(path)
