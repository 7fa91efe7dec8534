import re
from pathlib import Path

import pytest

import tgpe

PAGE = (Path(__file__).parents[3] / "docs" / "experiments.md").read_text()
CODE, STUDY = (
    re.search(rf"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("python", "toml")
)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "quench.py").write_text(CODE)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_the_documented_experiment_runs_on_workers_and_an_edit_is_noticed(client, study, tmp_path):
    catalog = tgpe.run(study, tmp_path / "c", client=client)
    runs = catalog.search("final_fraction>0", experiment="quench")
    assert dict(runs.to_xarray()["fraction"].sizes) == {"cold": 2, "realization": 2, "time": 41}

    (tmp_path / "quench.py").write_text(CODE.replace("sgle, 10", "sgle, 12"))
    with pytest.warns(UserWarning, match="4 stored runs of quench were made by other code"):
        tgpe.run(study, tmp_path / "c", client=client)
    (tmp_path / "quench.py").write_text(CODE.replace("version = 1", "version = 2"))
    newest = tgpe.run(study, tmp_path / "c", client=client).search().to_dataframe()
    assert list(newest["method_version"]) == [2] * 4


def test_a_fault_in_simulate_is_a_failed_run(client, study, tmp_path):
    (tmp_path / "quench.py").write_text(CODE.replace('"final_fraction"', '"cold"'))
    with pytest.warns(UserWarning):
        catalog = tgpe.run(study, tmp_path / "c", client=client)
    assert catalog.failures()["reason"].str.contains("cold has the name of a parameter").all()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"quench"', '"escape"', "a name of its own"),
        ("class Quench", "class Quenched", "Did you mean 'Quenched'"),
        ("def simulate", "def simulat", "needs a method simulate"),
        ("import xarray", "import xaray", "line 3: ModuleNotFoundError"),
        ("(self, run):", "(self, run)", "SyntaxError"),
    ],
)
def test_a_faulty_experiment_gets_its_cause(study, tmp_path, old, new, words):
    (tmp_path / "quench.py").write_text(CODE.replace(old, new))
    with pytest.raises(tgpe.StudyError, match=words):
        tgpe.run(study, tmp_path / "c")
