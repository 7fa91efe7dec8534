import os
import sys

import pytest

import tgpe
from tgpe.common.user_code.source_hash import is_same_code
from tgpe.ensembles.planning.user_experiments import source_id, user_experiment

CELL = """
import functools
import numpy as np, tgpe, xarray as xr

FACTOR, TAGS, TABLE = 2, {"a", "b", "c"}, np.arange(2000.0)

class Tool:
    def __init__(self): self.size = 5
    def use(self): return self.size + 7

tool = Tool()

def inner(x, shift=0): return FACTOR * x + shift

@functools.cache
def law(x): return inner(x) + 0 * (len(TAGS) + TABLE[0] + tool.use())

class Base(tgpe.Experiment):
    @property
    def offset(self): return 0.0

class Mine(Base):
    name = "mine"
    x: float = 1.0
    def extra(self): return sum(0 * n for n in range(3))
    def simulate(self, run): return xr.Dataset({"y": law(self.x) + self.extra() + self.offset})

unrelated = 11
"""


def notebook(text):
    exec(text, cells := {"__name__": "__main__"})
    return cells


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= 3,"),
        ('"c"', '"d"'),
        ("np.arange(2000.0)", "np.where(np.arange(2000) == 1000, 0.0, np.arange(2000.0))"),
        ("size = 5", "size = 6"),
        ("+ 7", "- 7"),
        ("shift=0", "shift=1"),
        ("FACTOR * x", "FACTOR / x"),
        ("return 0.0", "return 0.5"),
        ("float = 1.0", "float = 1.5"),
        ("0 * n", "1 * n"),
    ],
)
def test_any_edit_is_noticed(old, new):
    before, after = (source_id(notebook(text)["Mine"]) for text in (CELL, CELL.replace(old, new)))
    assert not is_same_code(before, after)


@pytest.mark.long
def test_what_is_no_edit_is_not(python):
    elsewhere = "\n# a comment\n" + CELL.replace("= 11", "= 12")
    script = elsewhere + f"from {source_id.__module__} import source_id; print(source_id(Mine))"
    printed = python("-c", script, env=os.environ | {"PYTHONHASHSEED": "5"}).stdout.strip()
    assert printed == source_id(notebook(CELL)["Mine"])
    assert is_same_code("0123", "0123-py311-ab")  # as 0.1.0 stored it


@pytest.mark.parametrize("source", ["mine_.py:Mine", "mine_:Mine"])
def test_an_edit_in_another_of_the_users_modules_is_noticed(tmp_path, monkeypatch, source):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "constants_.py").write_text("K = 1")
    (tmp_path / "helpers_.py").write_text("from constants_ import K")
    (tmp_path / "mine_.py").write_text(CELL.replace("functools\n", "functools, helpers_\n", 1))
    try:
        before = source_id(kind := user_experiment(source, tmp_path))
        (tmp_path / "constants_.py").write_text("K = 2")
        assert not is_same_code(before, source_id(kind))
    finally:
        for name in ("constants_", "helpers_", "mine_"):
            sys.modules.pop(name, None)


def test_an_edit_between_runs_warns_and_takes_effect(threads, tmp_path):
    cells = notebook(CELL.replace("@functools.cache", ""))

    def run(x):
        study = {"experiment": cells["Mine"], "parameters": {"resolution": 8, "x": x}}
        catalog = tgpe.run(study, tmp_path, client=threads, progress=False)
        return list(catalog.search().to_dataframe()["y"])

    assert run(1) == [2]
    cells["FACTOR"] = 3
    with pytest.warns(UserWarning, match="1 stored runs of mine were made by other code"):
        assert run(2) == [2, 6]


def test_an_experiment_that_cannot_travel_says_so(threads, tmp_path):
    study = {"experiment": notebook(CELL)["Mine"], "parameters": {"resolution": 8}}
    with pytest.raises(tgpe.StudyError, match="cannot be sent to the workers"):
        tgpe.run(study, tmp_path, client=threads, progress=False)
