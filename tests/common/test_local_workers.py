"""The default cluster: who may use it, and workers that start late or never."""

import asyncio
import logging
import os
import ssl
from types import SimpleNamespace

import pytest
from distributed import Security
from distributed.batched import BatchedSend
from distributed.core import rpc

import tgpe

EXPERIMENTS = """
import contextlib, os, pathlib, time
import numpy as np, xarray as xr
import tgpe

class DiesOnce(tgpe.Experiment):
    name = "dies_once"

    def simulate(self, run):
        if not os.path.exists("died"):
            time.sleep(2)  # or its nanny may not yet have heard that it started
            open("died", "w").close()
            os._exit(1)
        return xr.Dataset({"y": 1.0})

class Draws(tgpe.Experiment):
    name = "draws"

    def simulate(self, run):
        pathlib.Path(f"{os.getpid()}.here").touch()
        while len(list(pathlib.Path().glob("*.here"))) < 2:  # so each worker has one run
            time.sleep(0.01)
        return xr.Dataset({"y": np.random.random()})

class Outlasts(tgpe.Experiment):
    name = "outlasts"

    def simulate(self, run):
        pathlib.Path(f"{time.time_ns()}.began").touch()
        began, deadline = lambda: len(list(pathlib.Path().glob("*.began"))), time.monotonic() + 30
        if began() >= 8 and not os.path.lexists("long"):
            with contextlib.suppress(FileExistsError):
                os.symlink(str(os.getpid()), "long")  # only one run can win it
        while os.path.lexists("long") and os.readlink("long") == str(os.getpid()) and began() < 16:
            assert time.monotonic() < deadline, "a run waits behind this one"
            time.sleep(0.01)
        time.sleep(0.05)
        return xr.Dataset({"y": 1.0})
"""


def run_study(python, folder, experiment, workers, runs=None, **variables):
    (folder / "own.py").write_text(EXPERIMENTS)
    study = f'experiment = "own.py:{experiment}"\nrealizations = {runs or workers}\n'
    (folder / "own.toml").write_text(f"{study}[parameters]\nresolution = 8")
    command = ("-m", "tgpe", "run", "own.toml", f"--workers={workers}")
    result = python(*command, env=os.environ | variables)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def answer_of(address, seconds, context=None):
    async def ask():
        async with rpc(address, timeout=seconds, connection_args={"ssl_context": context}) as it:
            return (await it.identity())["type"]

    return asyncio.run(ask())


@pytest.mark.parametrize("role", ["Scheduler", "Worker", "Nanny"])
def test_only_a_holder_of_the_keys_gets_an_answer(client, role):
    worker, about = next(iter(client.scheduler_info()["workers"].items()))
    addresses = {"Scheduler": client.scheduler.address, "Worker": worker, "Nanny": about["nanny"]}
    address = addresses[role]
    own, foreign = (
        keys.get_connection_args("client")["ssl_context"]
        for keys in (client.security, Security.temporary())
    )
    assert answer_of(address, 60, own).endswith(role)
    for context in (foreign, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)):
        # It trusts anyone, so the refusal is the server's.
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        with pytest.raises(OSError):
            answer_of(address, 0.3, context)
    with pytest.raises(OSError):
        answer_of(address.replace("tls://", "tcp://"), 0.3)


def test_news_for_a_client_that_has_left_gives_no_traceback(client, caplog, monkeypatch):
    scheduler, stream = client.cluster.scheduler, BatchedSend(interval="1ms")
    stream.comm = SimpleNamespace(closed=lambda: True)
    logger = logging.getLogger("distributed.scheduler")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setitem(scheduler.client_comms, "left", stream)
    scheduler.send_all({"left": [{"op": "lost-data", "key": "a run"}]}, {})
    logger.critical("Anything else")
    assert {x.msg for x in caplog.records if x.levelno == logging.CRITICAL} == {"Anything else"}


@pytest.mark.long
def test_forked_workers_draw_different_numbers_from_numpy(python, tmp_path):
    assert run_study(python, tmp_path, "Draws", 2).returncode == 0
    assert tgpe.open_catalog(tmp_path / "results").search().to_dataframe()["y"].nunique() == 2


@pytest.mark.long
def test_no_run_waits_on_a_busy_worker_while_another_is_idle(python, tmp_path):
    # Stealing would hide it here, but it takes minutes to find such a run among many slots.
    variables = {"DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING": "False"}
    result = run_study(python, tmp_path, "Outlasts", 2, runs=16, **variables)
    assert result.returncode == 0, result.stderr


@pytest.mark.long
def test_a_worker_may_take_long_to_restart(python, tmp_path):
    slow = "import os, time\nif os.path.exists('died'): time.sleep(25)"  # Dask would allow 15 s
    (preload := tmp_path / "slow.py").write_text(slow)
    variables = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(preload)])}
    result = run_study(python, tmp_path, "DiesOnce", 1, **variables)
    assert (result.returncode, "is still starting" in result.stderr) == (0, True), result.stderr
    assert len(tgpe.open_catalog(tmp_path / "results").search()) == 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise OSError('the disk is gone')", "the disk is gone"),
        pytest.param("import os; os._exit(1)", "ended at once", marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_workers_that_cannot_start_end_the_study(python, tmp_path, fault, words):
    (preload := tmp_path / "broken.py").write_text(fault)
    variables = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(preload)])}
    result = run_study(python, tmp_path, "Draws", 1, **variables)
    last = result.stderr.splitlines()[-1]
    assert result.returncode == 2
    assert last.startswith("error: No worker can start") and words in last
