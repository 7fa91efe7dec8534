import contextlib
import os
import pickle
import signal
import sys
import time
from pathlib import Path

import pytest

import tgpe
from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker
from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute

LINK = {"dimension": 1, "resolution": 24, "box_length": 16, "interaction": 1, "damping": 0.3}
LINK |= {"chemical_potential": 1, "potential": "0.2*exp(-x**2)", "temperature": 0.07}
LINK |= {"imprint": "exp(2j*pi*x/16)", "escaped_when": "winding < 1"}
CASES = [
    ("escape", {"projector": "double", "temperature": 0.8, "counterflow": 1.3, "after_escape": 3}),
    pytest.param(
        "escape_rate",
        {"temperature": 0.6, "counterflow": 1.4, "population": 5},
        marks=pytest.mark.long,
    ),
    ("gas_escape", LINK | {"max_time": 2000}),
    ("gas_escape_rate", LINK | {"population": 5}),
    ("equilibrium", {"temperature": 1, "duration": 30}),
    ("equilibrium", {"temperature": 1, "sampler": "hmc", "samples": 150, "burn_in": 150}),
    ("microcanonical", {"initial_energy": 1, "duration": 20.01}),
    ("microcanonical", {"initial_energy": 1, "duration": 5.001, "method": "adams"}),
    (
        "equilibrium",
        {"dimension": 2, "temperature": 3, "duration": 60, "record": ["g1", "vortices"]},
    ),
    ("ring", {"projector": "double", "temperature": 0.2, "initial_radius": 6, "duration": 20}),
    ("lattice", {"temperature": 0.2, "counterflow": 0.3}),
]


class Walltime(Supervision):
    """Stops the run after so many calls, each of one step or more."""

    def __init__(self, task, storage, steps):
        self.checkpoints, self.ending, self._left = checkpoints_of(task, storage), self, steps

    def is_set(self):
        self._left -= 1
        return self._left == 0


def the_run(folder):
    catalog = tgpe.open_catalog(folder)
    return catalog.open(catalog.search().run_ids[0])


@pytest.mark.parametrize(("experiment", "parameters"), CASES)
def test_a_run_resumed_many_times_equals_an_undisturbed_one(
    compute, tmp_path, experiment, parameters
):
    parameters = {"resolution": 16} | parameters
    parameters |= {} if "population" in parameters else {"store_field": True}
    steps = 401 if "population" in parameters else 17 if "escape" in experiment else 41
    steps = 17 if experiment == "lattice" else steps
    (plain,) = compute(tmp_path / "plain", experiment, **parameters)
    storage = Storage(tmp_path / "stopped")
    create_catalog(storage)
    (task,) = load_study({"experiment": experiment, "parameters": parameters}, storage).runs()
    for attempt in range(100):
        try:
            row = execute(task, storage.url, Walltime(task, storage, steps)).row
            break
        except Stopped:
            if attempt == 2:  # the newest is damaged, so the one before must serve
                (tmp_path / "stopped" / "checkpoints" / f"{task.run_id}.1").write_bytes(b"torn")
    assert attempt > 4
    assert the_run(tmp_path / "stopped").equals(the_run(tmp_path / "plain"))
    assert all(row.get(name) == plain.get(name) for name in ("field_id", "evaluations"))
    assert not storage.listing("checkpoints").paths


def test_a_checkpoint_holds_only_data_and_only_for_its_maker(tmp_path):
    storage = Storage(tmp_path)
    one, two = (Maker("1.0", "toy", version, None) for version in (1, 2))
    Checkpoints(storage, "a", one).save([1.5], "now")
    assert Checkpoints(storage, "a", one).load() == ([1.5], "now")
    assert Checkpoints(storage, "a", two).load() is None
    Checkpoints(storage, "b", one).save([], pickle.Pickler)
    assert Checkpoints(storage, "b", one).load() is None


class Fragile(tgpe.Experiment):
    """Signals its own worker in mid-run, until it has been tried `deaths` times."""

    name = "fragile"
    tally: str
    signal_name: str
    deaths: int

    def simulate(self, run):
        import xarray as xr

        from tgpe.solver import SGLE, State

        with Path(self.tally).open("a") as file:
            file.write("x")
        sgle = SGLE(State.uniform(run.model), temperature=1, rng=run.rng)
        steps = []

        def hazard():
            steps.append(sgle.time)
            if len(steps) == 20 and len(Path(self.tally).read_text()) <= self.deaths:
                os.kill(os.getpid(), getattr(signal, self.signal_name))
                time.sleep(1)

        run.advance(sgle, 10, until=hazard)
        return xr.Dataset({"resumed_at": steps[0]})


@pytest.mark.long
def test_sigterm_saves_the_run_and_a_worker_killer_is_set_aside(tmp_path):
    import cloudpickle
    import dask.distributed  # its defaults must be there before one is set

    from tgpe.common.local_workers import local_client

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    tables = [
        {"resolution": 8, "tally": str(tmp_path / name), "signal_name": name, "deaths": deaths}
        for name, deaths in (("SIGTERM", 3), ("SIGKILL", 99))
    ]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), local_client(2) as client:
        for table in tables:
            with pytest.warns() if table["deaths"] > 9 else contextlib.nullcontext():
                catalog = tgpe.run(
                    {"experiment": Fragile, "parameters": table}, tmp_path / "c", client=client
                )
    (row,) = catalog.search().to_dataframe().to_dict("records")
    assert row["resumed_at"] == pytest.approx(61 * row["time_step"])
    assert list(catalog.failures()["signal_name"]) == ["SIGKILL"]
    assert (tmp_path / "SIGKILL").read_text() == "xx"
