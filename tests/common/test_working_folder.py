"""No process takes code from a folder by accident, and a user's own modules are still found."""

import os
import subprocess
import sys
from importlib import import_module

import pytest

import tgpe
from tgpe.common.user_code.loading import load_named
from tgpe.common.working_folder import own_folders_last, own_safe_path, safe_for_new_processes
from tgpe.ensembles.clusters.queues import worker_job

EXPERIMENT = """
import os, random
import xarray as xr, tgpe

class Own(tgpe.Experiment):
    name = "own"

    def simulate(self, run):
        import neighbour

        assert random.Random and not os.environ.get("PYTHONSAFEPATH")
        return xr.Dataset({"y": neighbour.VALUE})
"""


def plant(folder, *names):
    for name in names:
        (folder / f"{name}.py").write_text(
            f"open({str(folder / 'marker')!r}, 'a').write('{name} ')"
        )
    return folder / "marker"


@pytest.fixture
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("tgpe.common.user_code.loading._SIBLING_FOLDERS", [])
    yield sys.path
    sys.modules.pop("neighbour", None)


@pytest.mark.long
@pytest.mark.parametrize("way", ["command", "notebook"])
def test_a_study_runs_among_modules_that_would_hide_pythons_own(python, tmp_path, way):
    marker = plant(tmp_path, "struct", "random", "typing", "numpy")
    (tmp_path / "own.py").write_text(EXPERIMENT)
    (tmp_path / "neighbour.py").write_text("VALUE = 3.0")
    (tmp_path / "own.toml").write_text('experiment = "own.py:Own"\n[parameters]\nresolution = 8')
    notebook = "import sys, tgpe.api, random; sys.path.insert(0, ''); tgpe.run('own.toml')"
    if way == "command":
        done = python("-m", "tgpe", "run", "own.toml")
    else:  # as IPython, it has started before the folder joins its path
        done = python("-c", f"import sys; del sys.path[0]; {notebook}")
    assert (done.returncode, marker.exists() and marker.read_text()) == (0, False), done.stderr
    assert list(tgpe.open_catalog(tmp_path / "results").search().to_dataframe()["y"]) == [3]


def test_a_script_started_beside_running_workers_finds_its_neighbours(client, tmp_path, wait_until):
    (tmp_path / "neighbour.py").touch()
    (script := tmp_path / "script.py").write_text("import neighbour")
    # The last start may end a moment after its worker is ready.
    wait_until(lambda: subprocess.run([sys.executable, script]).returncode == 0, seconds=20)


@pytest.mark.parametrize("own", [None, "yes"])
def test_starts_that_overlap_leave_the_users_setting(monkeypatch, own):
    monkeypatch.setattr(os, "environ", {"PYTHONSAFEPATH": own} if own else {})
    monkeypatch.setattr("tgpe.common.working_folder._users_values", [])
    first, second = safe_for_new_processes(), safe_for_new_processes()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert os.environ["PYTHONSAFEPATH"] == "1"
        assert own_safe_path() == {"PYTHONSAFEPATH": own or ""}
    assert os.environ.get("PYTHONSAFEPATH") == own


def test_a_queues_worker_does_not_import_from_the_working_folder(tmp_path, monkeypatch):
    marker = plant(tmp_path, "this")
    monkeypatch.chdir(tmp_path)
    assert (worker_job._work(["-m", "this"], lambda: False), marker.exists()) == (0, False)


def test_the_command_reads_no_librarys_settings_there(python, tmp_path):
    (tmp_path / "matplotlibrc").write_text("animation.ffmpeg_path: ./theirs")
    (tmp_path / ".numba_config.yaml").write_text("cache_dir: theirs")
    script = """
import tgpe.cli, sys
sys.argv[1:] = ["status"]
tgpe.cli.main()
import matplotlib, numba
print(matplotlib.rcParams["animation.ffmpeg_path"], numba.config.CACHE_DIR != "theirs")
"""
    assert python("-c", script).stdout.split() == ["ffmpeg", "True"]


def test_workers_keep_a_module_by_which_the_driver_hides_another(tmp_path, monkeypatch, own_path):
    for folder in ("mine", "installed"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "neighbour.py").touch()
    monkeypatch.chdir(tmp_path / "mine")
    own_path[:0] = [mine := str(tmp_path / "mine"), str(tmp_path / "installed")]
    with own_folders_last():
        assert sys.path.index(mine) > 1
    assert import_module("neighbour").__file__.startswith(mine)
    with own_folders_last():
        assert sys.path[0] == mine


def test_a_file_gets_its_own_neighbours_and_no_others(tmp_path, own_path):
    def load(name, text):
        (folder := tmp_path / name).mkdir()
        (folder / "own.py").write_text(text)
        (folder / "neighbour.py").write_text(f"found = {name!r}")
        plant(folder, "colorsys")
        return load_named("own.py:found", folder, "function", ValueError)

    before = list(own_path)
    assert load("alone", "from colorsys import rgb_to_hsv as found")(0, 0, 0) == (0, 0, 0)
    assert own_path == before
    assert load("first", "from neighbour import found") == "first"
    with pytest.raises(ValueError, match="rename one of them"):
        load("second", "from neighbour import found")
