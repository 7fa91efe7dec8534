from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments import EXPERIMENTS, Escape
from tgpe.ensembles.planning.study_file import shipped_studies
from tgpe.ensembles.planning.study_loading import load_study

NOWHERE = Storage("no-catalog")
BASE = {"resolution": 32, "projector": "double", "temperature": 0.3, "counterflow": 1}


def study(experiment="escape", parameters=BASE, **changes):
    return load_study({"experiment": experiment, "parameters": parameters}, NOWHERE, changes)


def ids(*arguments, **changes):
    return [task.run_id for task in study(*arguments, **changes).runs()]


def stream(**changes):
    (task,) = study(**changes).runs()
    return task.experiment.identity(task.seed, task.realization).stream_id


def test_ids_never_change():
    assert ids(realizations=2) == [
        "9f3d30a53814f29962d0a92b765c229f",
        "e38dc17245861718d98521101ff2d87c",
    ]
    assert stream() == "464ca9cd446b3eee1a857970fcc5c7bc"


@pytest.mark.parametrize(
    "same",
    [
        {"counterflow": 1.0},
        {"resolution": 32.0},
        {"temperature": 0.1 + 0.2},
        {"temperature": "0.3"},
        {"temperature": [0.3, 0.3]},
        {"temperature": np.array([0.3])},
        {"max_time": 600, "projector": "Double", "sound_speed": 2, "time_step": "auto"},
        {"kmax": 32 / 3, "coherence_length": 2**0.5 / 10},
        {"name": "another name"},
    ],
)
def test_one_run_has_one_id(same):
    assert ids(**same) == ids()


def test_a_range_meets_typed_values_and_its_end():
    typed = [-0.3, -0.2, -0.1, -0.0, 0.1, 0.2, 0.3]
    assert ids(counterflow={"from": -0.3, "to": 0.3, "step": 0.1}) == ids(counterflow=typed)
    assert ids(counterflow={"from": 0.3, "to": -0.3, "step": -0.1}) == ids(counterflow=typed[::-1])


def test_the_stream_follows_the_physics_but_not_length_or_records():
    for change in ({"max_time": 5}, {"store_field": True}, {"record_interval": 2}):
        assert stream(**change) == stream()
        assert ids(**change) != ids()
    for change in ({"seed": 1}, {"temperature": 0.31}, {"projector": "single"}):
        assert stream(**change) != stream()


def test_a_later_parameter_keeps_old_ids_and_a_later_version_does_not(monkeypatch):
    class Extended(Escape):
        snapshots: tuple[float, ...] = Field(())

    before = ids(), stream()
    monkeypatch.setitem(EXPERIMENTS, "escape", Extended)
    assert (ids(), stream()) == before
    assert [point.snapshots for point in study(snapshots=[1, 2]).points] == [(1.0, 2.0)]
    monkeypatch.setattr(Extended, "version", 2)
    assert ids() != before[0]
    assert stream() == before[1]


def test_axes_multiply_and_tables_add():
    tables = [BASE | {"temperature": [0.4, 0.5], "resolution": [16, 32]}, BASE]
    assert len(set(ids(parameters=tables, realizations=3))) == 15


CLEAN = """experiment = "escape"
realizations = 2
[parameters]
resolution = 32
projector = "double"
temperature = 0.3
counterflow = 1
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        ("# température\n" + CLEAN).encode("cp1252"),
        CLEAN.replace('"escape"', "“escape”").replace(" = ", "\u00a0= ").encode(),
        CLEAN.upper().encode(),
        CLEAN.replace("0.3", "3e-1").replace("2\n", "2.0\n").encode(),
    ],
)
def test_a_file_as_people_save_it(tmp_path, saved):
    path = tmp_path / "mine.toml"
    path.write_bytes(saved)
    loaded = load_study(path, NOWHERE)
    assert (loaded.name, [task.run_id for task in loaded.runs()]) == ("mine", ids(realizations=2))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("temperature", "temprature", "Did you mean 'temperature'"),
        ("realizations", "realisations", "Did you mean 'realizations'"),
        ('"escape"', '"escpae"', "Did you mean 'escape'"),
        ('"escape"', "escape", "in quotes"),
        ("0.3", "0,3", "with a point"),
        ("0.3", ".3", "each side of the point"),
        ("0.3", "nan", "finite"),
        ("0.3", "true", "not allowed"),
        ("0.3", "{ from = 0.6, to = 0.4, step = 0.1 }", "is empty"),
        ("0.3", "{ from = 0.1, to = 0.4 }", "three numbers"),
        ("0.3", "{ from = 0, to = 1, step = 1e-300 }", "the limit is"),
        ("[parameters]\n", "", "below the line"),
        ("counterflow = 1", "counterflow = 1\nseed = 1", "above the line"),
        ("counterflow = 1", "", "counterflow is missing"),
        ("realizations = 2", "realizations = 0", "whole number"),
        ("32", "32.5", "resolution"),
    ],
)
def test_a_faulty_file_gets_its_cause_in_one_line(tmp_path, old, new, words):
    path = tmp_path / "mine.toml"
    path.write_text(CLEAN.replace(old, new))
    with pytest.raises(tgpe.StudyError, match=words) as error:
        load_study(path, NOWHERE)
    assert "\n" not in str(error.value)
    assert len(str(error.value)) < 400


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"samples": 10}, "takes duration"),
        ({"sampler": "hmc", "duration": 10}, "takes samples"),
        ({"sampler": "hmc", "temperature": 0}, "above 0"),
        ({"sampler": "hmc", "time_step": 0.1}, "tunes its own"),
        ({"hold_at": -1}, "no fluid"),
    ],
)
def test_parameters_that_do_not_go_together(changes, words):
    with pytest.raises(tgpe.StudyError, match=words):
        study("equilibrium", **changes)


@pytest.mark.parametrize("name", sorted({*shipped_studies()} - {"time-of-flight"}))
def test_shipped_studies_load(name):
    assert load_study(name, NOWHERE).name == name
    assert not Path(NOWHERE.url).exists()


def test_the_time_of_flight_loads_beside_its_parent(cli):
    status, printed, _ = cli("run", "warm-cloud", "time-of-flight", "--dry-run")
    assert status == 0 and "192 × 192 × " in printed


def test_the_critical_point_study_holds_its_scale():
    models = [point.model() for point in load_study("critical-point", NOWHERE).points]
    scales = [model.coherence_length * model.mode_count ** (1 / 3) for model in models]
    assert len({model.resolution for model in models}) >= 4
    assert np.ptp(scales) < 1e-4
