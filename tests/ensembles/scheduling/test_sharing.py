"""Cores, memory and versions, on real workers."""

import re
import socket
import sys
import time
from pathlib import Path

import cloudpickle
import pytest

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.common.local_workers import local_client
from tgpe.ensembles.clusters.choice import choose_cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.study_sets import plan_studies
from tgpe.ensembles.scheduling.progress import Progress

SMALL = {"resolution": 16, "temperature": 0.7, "counterflow": 1.3, "max_time": 5}
STUDY = {"experiment": "escape", "parameters": SMALL}


class Occupant(tgpe.Experiment):
    """Claims some memory, and says when it ran and with how many threads."""

    name = "occupant"
    gigabytes: float = 0.0

    def memory(self, model):
        return 1e9 * self.gigabytes

    def simulate(self, run):
        import xarray as xr

        began = time.time()
        time.sleep(0.3)
        return xr.Dataset({"began": began, "ended": time.time(), "given": run.model.threads})


@pytest.fixture(scope="module")
def wide_worker():
    """One process with two slots and 4 GB."""
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with local_client(1, slots=2, memory=4e9) as client:
        yield client


def occupants(client, folder, realizations, threads=None, **parameters):
    study = {"experiment": Occupant, "realizations": realizations, "parameters": parameters}
    return tgpe.run(study, folder, client=client, threads=threads).search().to_dataframe()


def most_at_once(rows):
    return max(((rows["began"] <= t) & (t < rows["ended"])).sum() for t in rows["began"])


@pytest.mark.long
def test_a_worker_takes_only_the_runs_that_its_memory_holds(wide_worker, tmp_path):
    light = occupants(wide_worker, tmp_path / "a", 4, resolution=8, gigabytes=1)
    heavy = occupants(wide_worker, tmp_path / "b", 3, resolution=8, gigabytes=2)
    assert (most_at_once(light), most_at_once(heavy), len(heavy)) == (2, 1, 3)
    assert set(heavy["given"]) == {1}
    with pytest.raises(StudyError, match="the largest worker has 4 GB"):
        occupants(wide_worker, tmp_path / "c", 1, resolution=8, gigabytes=5)


@pytest.mark.long
def test_a_large_run_takes_a_workers_idle_cores_or_those_asked_for(wide_worker, tmp_path):
    assert list(occupants(wide_worker, tmp_path / "a", 1, resolution=128)["given"]) == [2]
    assert list(occupants(wide_worker, tmp_path / "b", 1, 1, resolution=128)["given"]) == [1]
    pair = occupants(wide_worker, tmp_path / "c", 2, 2, resolution=128)
    assert (list(pair["given"]), most_at_once(pair)) == ([2, 2], 1)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """The local cluster that a study would get on 8 cores and 16 GB."""
    monkeypatch.setattr("dask.system.CPU_COUNT", 8)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 16e9)

    def machine(realizations, parameters, **options):
        study = {"experiment": Occupant, "realizations": realizations, "parameters": parameters}
        return choose_cluster(plan_studies([study], Storage(tmp_path), None)[1], **options)

    return machine


def test_local_workers_follow_the_cores_and_the_memory(machine):
    small, large = {"resolution": 16}, {"resolution": 128}
    assert (machine(50, small).workers, machine(50, small, threads=4).workers) == (8, 8)
    assert (machine(50, large).workers, machine(50, large, threads=4).workers) == (8, 2)
    assert machine(50, large | {"gigabytes": 5}, workers=8).workers == 2
    assert [machine(50, large).idle_cores(left) for left in (50, 4, 1)] == [1, 2, 8]

    mixed = machine(9, [large | {"gigabytes": 6}, small])
    costs = [mixed.plan.costs[task.experiment] for task in mixed.queued_runs()]
    light, heavy = costs[0], costs[-1]
    assert (mixed.workers, costs) == (8, [light] * 9 + [heavy] * 9)
    assert (mixed.admits(heavy, [heavy]), mixed.admits(heavy, [heavy, heavy])) == (True, False)


def test_a_symmetric_run_gets_threads_where_they_help(tmp_path):
    for resolution, helps in ((128, False), (192, True), (256, True)):
        parameters = {"resolution": resolution, "symmetric": True}
        study = {"experiment": "taylor_green", "parameters": parameters}
        ((point, cost),) = plan_studies([study], Storage(tmp_path), None)[1].costs.items()
        assert cost.is_large == helps == (point.model().changed(threads=2).useful_threads == 2)


def test_the_time_left_allows_for_earlier_attempts(tmp_path, capsys):
    plan = plan_studies([STUDY], Storage(tmp_path), None)[1]
    (run,), (cost,) = plan.missing, plan.costs.values()
    progress = Progress(plan, visible=True)
    progress._bar.start_t -= 100
    progress.submitted(run)
    progress.advanced(run.run_id, 0.8 * cost.evaluations, True)
    progress.advanced(run.run_id, 0.9 * cost.evaluations)
    progress.close()
    assert re.search(r"90%  01:4. spent, 01:4. left", capsys.readouterr().err)


def test_a_worker_with_another_version_of_a_method_is_refused(wide_worker, tmp_path):
    def raise_version(step):
        from tgpe.ensembles.experiments import EXPERIMENTS

        EXPERIMENTS["escape"].version += step

    wide_worker.run(raise_version, 1)
    try:
        with pytest.raises(StudyError, match=r"has version \d+ of the method escape"):
            tgpe.run(STUDY, tmp_path, client=wide_worker)
    finally:
        wide_worker.run(raise_version, -1)
    assert not len(tgpe.open_catalog(tmp_path).search())


def test_a_schedulers_address_serves_and_its_workers_stay(wide_worker, cli, keys_of):
    import dask

    settings = [f"--set={key}={value}" for key, value in (SMALL | {"realizations": 2}).items()]
    command = ("run", "escape-times", *settings, "--cluster", wide_worker.scheduler.address)
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        status, _, messages = cli(*command)
    assert (status, "its keys in Dask's configuration" in messages) == (2, True), messages
    with keys_of(wide_worker):
        assert cli(*command)[0] == 0
    assert (len(tgpe.open_catalog().search()), len(wide_worker.nthreads())) == (2, 1)


def test_an_address_where_nothing_answers_gets_one_line(cli):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        status, _, messages = cli(
            "run", "escape-saddle", f"--cluster=127.0.0.1:{ours.getsockname()[1]}"
        )
    assert (status, "Cannot reach a scheduler" in messages.splitlines()[-1]) == (2, True)


def test_a_full_disk_stops_the_study_and_the_same_command_carries_on(wide_worker, tmp_path):
    def limit_files(size):
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    wide_worker.run(limit_files, 1000)
    try:
        with pytest.raises(ValueError, match="Cannot write to the catalog"):
            occupants(wide_worker, tmp_path, 1, resolution=8)
    finally:
        wide_worker.run(limit_files, -1)
    assert not [path for path in Path(tmp_path, "runs").rglob("*") if path.is_file()]
    assert tgpe.open_catalog(tmp_path).failures().empty
    assert len(occupants(wide_worker, tmp_path, 1, resolution=8)) == 1
