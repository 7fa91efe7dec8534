import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import tgpe

PARAMETERS = {"resolution": 16, "temperature": [0.6, 0.7], "counterflow": 1.3, "max_time": 20}
STUDY = {"name": "small", "experiment": "escape", "realizations": 3, "parameters": PARAMETERS}


def stores(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*/*.zip")}


def test_only_missing_runs_are_computed(client, tmp_path):
    tgpe.run(STUDY, tmp_path, client=client)
    first = stores(tmp_path)
    tgpe.run(STUDY | {"name": "renamed"}, tmp_path, client=client)
    assert (len(first), stores(tmp_path)) == (6, first)
    more = {"realizations": 4, "temperature": [0.8, 0.7, 0.6]}
    catalog = tgpe.run(STUDY, tmp_path, client=client, settings=more)
    assert first.items() < stores(tmp_path).items()
    assert (len(catalog.search(study="small")), len(catalog.search(study="renamed"))) == (12, 6)
    assert set(catalog.search().to_dataframe()["study"]) == {"small", "renamed, small"}


def test_results_do_not_depend_on_workers_or_order(client, compute, tmp_path):
    parallel = tgpe.run(STUDY, tmp_path / "a", client=client)
    compute(tmp_path / "b", "escape", realizations=3, **PARAMETERS | {"temperature": [0.7, 0.6]})
    serial = tgpe.open_catalog(tmp_path / "b")
    assert parallel.search().to_xarray().equals(serial.search().to_xarray())
    rows = parallel.search().to_dataframe()
    assert rows["equipartition_temperature"].nunique() == 6
    assert set(rows["kernel"]) == {"vector"}
    assert (rows[["time_step", "wall_time"]] > 0).all(axis=None)
    assert all("numpy" in versions for versions in rows["versions"]) and all(rows["cpu"])


def test_a_blow_up_is_reported_and_the_rest_finish(client, tmp_path):
    with pytest.warns(UserWarning) as caught:
        catalog = tgpe.run(STUDY, tmp_path, client=client, settings={"time_step": [3, 0.02]})
    assert any("6 of 12 runs failed" in str(warning.message) for warning in caught)
    assert list(catalog.search().to_dataframe()["time_step"]) == [0.02] * 6
    assert catalog.failures()["reason"].str.contains("time_step = 3").sum() == 6


@pytest.mark.long
def test_a_script_needs_no_main_guard(python, tmp_path):
    (tmp_path / "script.py").write_text(f"import tgpe\nprint(len(tgpe.run({STUDY}).search()))")
    result = python("script.py")
    assert (result.returncode, result.stdout) == (0, "6\n"), result.stderr
    assert "6/6 runs" in result.stderr
    assert "Traceback" not in result.stderr


def test_an_interrupt_stops_the_runs_on_the_users_own_client(
    client, tmp_path, monkeypatch, wait_until
):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    once = [signal.SIGINT]

    def interrupt(*_):
        if once:
            signal.pthread_kill(threading.main_thread().ident, once.pop())

    monkeypatch.setattr("tgpe.ensembles.scheduling.progress.Progress.advanced", interrupt)
    endless = {"counterflow": 0, "max_time": 1e7}
    with pytest.raises(KeyboardInterrupt):
        tgpe.run(STUDY, tmp_path, client=client, settings=endless)
    wait_until(lambda: busy() == 0)
    assert not stores(tmp_path)


@pytest.mark.long
def test_ctrl_c_keeps_finished_runs_and_leaves_no_worker(tmp_path, wait_until):
    settings = ["resolution=16", "counterflow=1.3", "realizations=2000"]
    command = [
        sys.executable,
        "-m",
        "tgpe",
        "run",
        "escape-times",
        *(f"--set={s}" for s in settings),
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as driver:
        try:
            wait_until(lambda: len(stores(tmp_path / "results")) >= 3)
            workers = psutil.Process(driver.pid).children(recursive=True)
        finally:
            os.killpg(driver.pid, signal.SIGINT)
        messages = driver.communicate(timeout=60)[1]
    assert (driver.returncode, "Traceback" in messages) == (130, False), messages
    wait_until(
        lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    )
    catalog = tgpe.open_catalog(tmp_path / "results")
    assert len(catalog.search()) == len(stores(tmp_path / "results")) >= 3
    assert catalog.failures().empty
