import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.export.bundle import write_bundle
from tgpe.catalog.storage.storage import Storage

CODE = """
from typing import Annotated
import xarray as xr
import tgpe

class Kick(tgpe.Experiment):
    name = "kick"
    start: Annotated[str, tgpe.Experiment.INPUT_FIELD]
    strength: float

    def simulate(self, run):
        if self.strength > 1:
            run.warn("Too `hard`.")
        psi = run.input_field(self.start) * (1 + self.strength * run.rng.random())
        return xr.Dataset({"psi": (tuple("xyz"), psi)})
"""


@pytest.fixture(scope="module")
def catalog(threads, tmp_path_factory):
    """A user's experiment on a user's field, its children, and a derived result. The files go."""
    folder = tmp_path_factory.mktemp("my-own-folder")
    (mine := folder / "mine").mkdir()
    (mine / "kick.py").write_text(CODE)
    np.save(mine / "field.npy", np.exp(1j * np.arange(8) * np.pi / 4) * np.ones((8, 8, 1)))
    kicks = {"start": str(mine / "field.npy"), "strength": [0.1, 1.1]}
    onward = {"initial_state": "study:../kicks", "duration": 0.2, "snapshot_times": [0.1]}
    studies = [
        {"name": "../kicks", "experiment": f"{mine}/kick.py:Kick", "parameters": kicks},
        {"name": "onward", "experiment": "evolve", "parameters": onward},
    ]
    with pytest.warns(UserWarning, match="hard|density"):
        catalog = tgpe.run(studies, folder / "results", client=threads, progress=False)

    def doubled(run):
        return 2 * run["energy_series"]

    catalog.search(study="onward").map(doubled, threads, "doubled", progress=False)
    shutil.rmtree(mine)
    return catalog


@pytest.fixture
def bundle(cli, catalog):
    status, _, messages = cli(
        "bundle", "parent_strength>1", "--catalog", catalog.url, "--output=pub"
    )
    assert (status, "1 run and 1 parent" in messages) == (0, True), messages
    return Path("pub").absolute()


def files_with(text, folder):
    """Also inside zips, and in parquet's metadata."""

    def contents(path):
        yield path.read_bytes()
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                yield from map(archive.read, archive.namelist())
        if path.suffix == ".parquet":
            table = pq.read_table(path)
            yield repr((table.schema.metadata, table.to_pylist())).encode()

    files = (path for path in folder.rglob("*") if path.is_file())
    return [path.name for path in files if any(text.encode() in x for x in contents(path))]


def test_no_path_of_a_run_that_was_not_chosen_is_bundled(cli, threads, tmp_path):
    (private := tmp_path / "private").mkdir()
    np.save(private / "well.npy", 1 - np.cos(np.arange(16) * np.pi / 8))
    gas = {"dimension": 1, "resolution": 16, "box_length": 8, "interaction": 0.1, "atoms": 10}
    tables = [gas, gas | {"atoms": 20, "potential_file": "private/well.npy"}]
    study = {"experiment": "gas", "description": "Two wells.", "parameters": tables}
    tgpe.run(study, client=threads, progress=False)
    assert files_with("private", Path("results")) != []
    write_bundle(tgpe.open_catalog().search(atoms=10).selection, Storage("pub"))
    assert files_with("private", Path("pub")) == []
    assert "Two wells." in Path("pub/source/study.toml").read_text()


def test_a_bundle_alone_gives_its_runs_again(cli, catalog, bundle, threads):
    assert cli("verify", "--catalog", bundle)[0] == 0
    readme = (bundle / "README.md").read_text()
    assert all(words in readme for words in ("Too 'hard'.", "066311", "sides of 2π", "`doubled`"))
    assert "def doubled" in next(bundle.glob("source/doubled-code/*.py")).read_text()
    assert files_with(Path(catalog.url).parent.name, bundle) == []
    with pytest.warns(UserWarning, match="hard|density"):
        again = tgpe.run(sorted(bundle.glob("source/*.toml")), client=threads, progress=False)
    published = tgpe.open_catalog(bundle).search()
    assert set(again.search().run_ids) == set(published.run_ids)
    for run in published:
        assert run.equals(catalog.open(run.attrs["run_id"]))
        assert run.drop_vars("doubled", errors="ignore").equals(again.open(run.attrs["run_id"]))


@pytest.mark.long
def test_its_readme_reads_it_without_tgpe(bundle, python):
    examples = re.findall(r"```python\n(.*?)```", (bundle / "README.md").read_text(), re.DOTALL)
    check = "assert run.load().attrs['run_id'] == rows['run_id'].iloc[0]; del run, rows\n"
    start = "import os, sys; sys.modules['tgpe'] = None; os.chdir('pub')\n"
    snapshot = next(bundle.glob("fields/*/*/*")).relative_to(bundle)
    end = f"print(catalog(path='{snapshot}')['store'].read().sizes['x'])"
    done = python("-c", start + check.join([*examples, end]))
    assert (len(examples), done.stdout) == (2, "8\n"), done.stderr


def test_a_bundle_replaces_nothing_and_takes_no_damaged_run(cli, bundle):
    before = sorted(bundle.rglob("*"))
    assert cli("bundle", "--catalog", bundle, "--output", bundle)[0] == 2
    assert sorted(bundle.rglob("*")) == before
    next(bundle.glob("fields/*/*/*")).write_bytes(b"torn")
    status, _, messages = cli("bundle", "--catalog", bundle, "--output", "second")
    assert (status, "verify --repair" in messages) == (2, True)
    assert [path.name for path in Path().iterdir()] == ["pub"]


def test_netcdf_has_the_provenance_and_the_warnings(cli, catalog):
    for study in ("onward", "../kicks"):
        assert cli("export", f"study={study}", "--catalog", catalog.url, "--output=a.nc")[0] == 0
        data = xr.load_dataset("a.nc")
        assert CODE in json.loads(data.attrs["source_files"]).values()
        assert f"numpy {np.__version__}" in data.attrs["software"]
        assert "066311" in data.attrs["references"]
    assert data.attrs["run_warnings"] == "1 run: Too `hard`."
    assert list(data["warnings"].values.ravel()) == ["", "Too `hard`."]
