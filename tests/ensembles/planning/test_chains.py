import json
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_sets import plan_studies
from tgpe.solver import TGPE, Model, State

GRID = {"resolution": 8, "projector": "single", "coherence_length": 0.5}


class Ripple(tgpe.Experiment):
    """A random wave at once. A tall one fails at a `hurdle`, unless two runs appear there."""

    name = "ripple"
    height: float = 0.1
    hurdle: str = ""
    waits: bool = False

    def simulate(self, run):
        deadline, is_tall = time.monotonic() + 60 * self.waits, self.height > 0.15
        while is_tall and self.hurdle and Path(self.hurdle).exists():
            if len(list(Path(self.hurdle).glob("runs/*/*.zip"))) == 2:
                break
            time.sleep(0.05)
            if time.monotonic() > deadline:
                raise ValueError("too tall")
        wave = np.cos(np.arange(8) * np.pi / 4 + run.rng.normal()) * np.ones((8, 8, 1))
        return xr.Dataset({"psi": (tuple("xyz"), 1 + self.height * wave)})


class Mean(tgpe.Experiment):
    name = "mean"
    start: Annotated[str, tgpe.Experiment.INPUT_FIELD]

    def simulate(self, run):
        return xr.Dataset({"mean": run.input_field(self.start).real.mean()})


def first(**parameters):
    given = GRID | {"height": [0.1, 0.2]} | parameters
    return {"name": "first", "experiment": Ripple, "realizations": 2, "parameters": given}


def onward(name="second", of="first", **parameters):
    given = {"initial_state": f"study:{of}", "duration": 0.3, "store_field": True} | parameters
    return {"name": name, "experiment": "evolve", "parameters": given}


def ids(studies, folder):
    return plan_studies(studies, Storage(folder), None)[1].run_ids


@pytest.fixture(scope="module")
def family(threads, tmp_path_factory):
    third = {"name": "third", "experiment": Mean, "parameters": {"start": "study:second"}}
    folder = tmp_path_factory.mktemp("family")
    return tgpe.run([third, onward(), first()], folder, client=threads, progress=False)


def test_each_child_continues_its_own_parent(family):
    children = family.search(study="second")
    assert len(children) == 4
    for child in children:
        parent = family.open(child.attrs["parent_id"])
        expected = TGPE(State.from_field(Model(**GRID), parent["psi"])).advance(0.3).to_field()
        np.testing.assert_array_equal(child["psi"], expected)
        assert child.attrs["parent_realization"] == parent.attrs["realization"]
        assert child.attrs["family_id"] == parent.attrs["stream_id"]
    assert len(family.search("parent_height>0.15", study="second")) == 2
    assert children.to_xarray()["energy"].dims == (
        "parent_height",
        "parent_realization",
        "realization",
    )


def test_a_grandchild_of_the_users_own_knows_its_whole_line(family):
    runs = family.search(study="third", parent_parent_height=0.2)
    assert [run.attrs["parent_parent_realization"] for run in runs] == [0, 1]
    parent = family.open(runs[0].attrs["parent_id"])
    assert runs[0]["mean"] == parent["psi"].real.mean()
    assert runs[0].attrs["family_id"] == parent.attrs["family_id"]


def test_ids_are_known_before_the_parents_run_and_noise_differs(family, tmp_path):
    assert ids([first(), onward()], tmp_path)[1] == ids([onward()], family.url)[0]
    assert set(ids([onward()], family.url)[0]) == set(family.search(study="second").run_ids)
    assert family.search(study="second").to_dataframe()["stream_id"].is_unique
    child = family.search(study="second")[0].attrs
    by_id = onward(initial_state=child["initial_state"])
    assert [child["run_id"]] in ids([by_id, onward("third", "second"), first()], tmp_path)


def test_a_failed_parent_blocks_only_its_children(cli, threads):
    (hurdle := Path("hurdle").absolute()).touch()
    studies = [first(hurdle=str(hurdle)), onward(), onward("third", "second")]
    with pytest.warns(UserWarning) as heard:
        catalog = tgpe.run(studies, client=threads, progress=False)
    assert "4 runs could not start" in str(heard[-1].message)
    assert (len(catalog.search()), len(catalog.failures())) == (6, 2)
    status = {one["study"]: one for one in json.loads(cli("status", "--format", "json")[1])}
    assert [status[name]["blocked"] for name in ("first", "second", "third")] == [0, 2, 2]
    assert status["third"]["blocked_by"] == sorted(catalog.failures()["run_id"])
    assert "2 runs blocked by the failure of 2 parents" in cli("status")[1]
    with pytest.warns(UserWarning, match="2 runs could not start"):
        tgpe.run(onward(), client=threads, progress=False)
    hurdle.unlink()
    assert len(tgpe.run(studies, client=threads, progress=False).search()) == 12


@pytest.mark.long
def test_a_child_starts_when_its_own_parent_ends(client, tmp_path):
    """The tall ripple ends only once the low one's child is stored."""
    parents = first(hurdle=str(tmp_path), waits=True)
    parents |= {"realizations": 1, "experiment": f"{__file__}:Ripple"}
    assert len(tgpe.run([parents, onward()], tmp_path, client=client, progress=False).search()) == 4


def test_remove_warns_of_children(cli, family):
    cli("merge", family.url)
    status, _, messages = cli("remove", "study=first", "height=0.1", "--yes")
    assert status == 0
    assert "the parents of 2 other runs, of the study second (2)" in messages
    assert "parents" not in cli("remove", "study=second,third", "--yes")[2]


@pytest.mark.parametrize(
    ("studies", "words"),
    [
        ([onward(of="frist"), first()], "Did you mean 'first'"),
        ([onward(of="second")], "continue itself"),
        ([onward(of="third"), onward("third", "second")], "continue itself"),
        (
            [
                onward(),
                {"name": "first", "experiment": "saddle", "parameters": GRID | {"counterflow": 1}},
            ],
            "store_field = true",
        ),
    ],
)
def test_a_chain_that_cannot_be_is_refused(tmp_path, studies, words):
    with pytest.raises(tgpe.StudyError, match=words):
        tgpe.run(studies, tmp_path, dry_run=True)


def test_a_field_keeps_its_origin_and_its_labels(family, threads, tmp_path):
    parent = family.search(study="first")[0]
    np.save(tmp_path / "mine.npy", parent["psi"])
    sources = str(tmp_path / "mine.npy"), parent["psi"], parent["psi"].transpose("z", "x", "y")
    studies = [onward(initial_state=source) for source in sources]
    assert len({ids([study], tmp_path)[0][0] for study in studies}) == 1
    (run,) = tgpe.run(studies[0], tmp_path / "a", client=threads, progress=False).search()
    assert run.attrs["initial_file"] == "mine.npy"
    by_id = onward("by id", initial_state=parent.attrs["run_id"])
    (run,) = tgpe.run(by_id, family, client=threads, progress=False).search(study="by id")
    assert (run.attrs["parent_id"], run.attrs["parent_height"]) == (parent.attrs["run_id"], 0.1)
