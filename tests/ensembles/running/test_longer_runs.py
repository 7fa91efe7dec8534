import shutil

import numpy as np
import pytest

import tgpe
from tgpe.catalog.bookkeeping.inputs import write_input
from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_sets import plan_studies
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute

pytestmark = pytest.mark.usefixtures("single_steps")

FIELD = np.exp(1j * np.sin(np.arange(8) * np.pi / 4)) * np.ones((8, 8, 1))
TGPE = {"time_step": 0.05}
SGLE = {"equation": "sgle", "temperature": 0.5, "time_step": 0.05}


class Counting(Supervision):
    """Counts the steps, and stops the run after every seventh if it is to be interrupted."""

    def __init__(self, checkpoints, is_interrupted):
        self.checkpoints, self.ending, self.steps = checkpoints, self, 0
        self._is_interrupted = is_interrupted

    def is_set(self):
        self.steps += 1
        return self._is_interrupted and self.steps % 7 == 0


def evolve(folder, is_interrupted=False, **parameters):
    """The run's dataset, the steps that it took, and its remark."""
    create_catalog(storage := Storage(folder))
    given = {"initial_state": FIELD, "store_field": True, "record_interval": 0.12} | parameters
    (study,), plan, _ = plan_studies([{"experiment": "evolve", "parameters": given}], storage, None)
    write_input(storage, *next(iter(study.input_fields.items())))
    (run,), steps = plan.missing, 0
    while True:
        watch = Counting(checkpoints_of(run, storage), is_interrupted)
        try:
            remark = execute(run, storage.url, watch).remark
            return tgpe.open_catalog(folder).open(run.run_id).load(), steps + watch.steps, remark
        except Stopped:
            steps += watch.steps


@pytest.mark.parametrize("equation", [TGPE, SGLE], ids=["tgpe", "sgle"])
@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_longer_run_goes_on_and_has_the_bits_of_one_long_run(tmp_path, equation, is_interrupted):
    times = [0, 0.31, 1.02, 1.5, 2.5]
    whole, all_steps, _ = evolve(tmp_path / "once", duration=3.01, snapshot_times=times, **equation)
    # 1.03 ends with a cut step, and when interrupted, resumes just after it.
    for duration, count, wanted_steps in ((1.03, 3, 21), (2, 4, 20), (3.01, 5, 21)):
        given = {"duration": duration, "snapshot_times": times[:count], **equation}
        run, steps, remark = evolve(tmp_path / "parts", is_interrupted, **given)
        assert (steps, remark) == (wanted_steps, "")
    assert all_steps == 61
    assert run.equals(whole)
    assert run.attrs["evaluations"] == whole.attrs["evaluations"]
    assert list(run["snapshot_time"]) == [0, 0.35, 1.05, 1.5, 2.5]


@pytest.mark.parametrize("mishap", ["damaged", "no snapshot", "no field", "other records"])
def test_with_no_usable_checkpoint_it_starts_over_and_says_so(tmp_path, mishap):
    given = SGLE | {"snapshot_times": [0.5]}
    other = {"no field": {"store_field": False}, "other records": {"record_interval": 0.2}}
    evolve(tmp_path, duration=1, **given, **other.get(mishap, {}))
    if mishap == "damaged":
        (path,) = tmp_path.glob("last_checkpoints/*")
        path.write_bytes(path.read_bytes()[:-1])
    if mishap == "no snapshot":
        shutil.rmtree(tmp_path / "fields")
    run, steps, remark = evolve(tmp_path, duration=2, **given)
    assert steps == 40
    assert "started over" in remark
    assert run.equals(evolve(tmp_path / "plain", duration=2, **given)[0])


def test_the_last_checkpoint_goes_where_its_run_goes(cli, tmp_path):
    evolve(tmp_path / "source", duration=1, snapshot_times=[0.5], **TGPE)
    assert cli("merge", "source")[0] == cli("verify", "--repair")[0] == 0
    assert evolve("results", duration=2, snapshot_times=[0.5], **TGPE)[1] == 20
    assert cli("remove", "duration=1", "--yes")[0] == cli("verify")[0] == 0
    (left,) = tgpe.open_catalog().search()
    assert [path.name for path in tmp_path.glob("results/last*/*")] == [left.attrs["run_id"]]
    assert np.isfinite(left["snapshots"]).all()
