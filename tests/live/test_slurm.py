import re
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

import tgpe
from tgpe.catalog.bookkeeping.running import read_running
from tgpe.catalog.storage.storage import Storage

pytestmark = pytest.mark.live

PAGE = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text()
CLUSTER = """
kind = "slurm"
maximum_jobs = 2
cores = 1
memory = "1GB"
patience = "5s"
scheduler_options = { host = "127.0.0.1" }
worker_extra_args = ["--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"]
"""
RUN = ("run", "study.toml", "--cluster", "slurm.toml")
ENDLESS = ("--set", "duration=1e7")


@pytest.fixture
def folder(tmp_path):
    """With the documented experiment, which the workers have never seen."""
    (tmp_path / "quench.py").write_text(re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1])
    (tmp_path / "study.toml").write_text(
        'experiment = "quench.py:Quench"\nrealizations = 2\n'
        "[parameters]\nresolution = 16\ncold = 1\nduration = 40000\n"  # it outlasts a status note
    )
    (tmp_path / "slurm.toml").write_text(CLUSTER)
    return tmp_path


def test_a_study_outlives_a_cancelled_job(slurm, folder, driver, wait_until):
    process = driver(*RUN, "--checkpoint-interval", "1000")
    wait_until(lambda: len(read_running(Storage(folder / "results"))) == 2)
    first = [job for job, _ in slurm()]
    subprocess.run(["scancel", *first], check=True)
    wait_until(lambda: list(folder.glob("results/checkpoints/*")), 30)  # saved on SIGTERM
    messages = process.communicate(timeout=300)[1]
    assert (process.returncode, len(first), "Traceback" in messages) == (0, 2, False), messages
    assert len(list(folder.glob("tgpe-logs/*.err"))) > 2
    wait_until(lambda: not slurm(), 20)
    calm = tgpe.run(folder / "study.toml", folder / "calm").search()
    assert tgpe.open_catalog(folder / "results").search().to_xarray().equals(calm.to_xarray())


def test_jobs_follow_the_work_left(slurm, folder, driver, wait_until):
    (folder / "slurm.toml").write_text(CLUSTER.replace("jobs = 2", "jobs = 5"))
    driver(*RUN, "--set", "realizations=1", "--set", "duration=[1e7, 1, 2]")
    wait_until(lambda: len(slurm()) == 3)
    wait_until(lambda: len(list(folder.glob("results/runs/*/*.zip"))) == 2)
    wait_until(lambda: len(slurm()) == 1, 30)
    assert len(list(folder.glob("tgpe-logs/*.err"))) == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_job(slurm, folder, driver, wait_until, number):
    """One job fills the node, so the other is pending. A pending job that vanishes is replaced."""
    (folder / "slurm.toml").write_text(CLUSTER + "job_cpu = 8")
    wait_until(lambda: not slurm())
    process = driver(*RUN, *ENDLESS, "--checkpoint-interval", "1")
    pending = wait_until(
        lambda: [
            job
            for job, state in slurm()
            if state == "PENDING" and len(slurm()) == 2 and any(s == "RUNNING" for _, s in slurm())
        ]
    )
    subprocess.run(["scancel", pending[-1]], check=True)
    wait_until(lambda: list(folder.glob("results/checkpoints/*")))
    wait_until(lambda: sorted(state for _, state in slurm()) == ["PENDING", "RUNNING"])
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (130 if number == signal.SIGINT else -number)
    wait_until(lambda: not slurm(), 30)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('job_script_prologue = "no_such_module || exit"', "no_such_module: command not found"),
        ('queue = "nowhere"', "invalid partition"),
        ('walltime = "99:00:00"', "can never start: PartitionTimeLimit"),
    ],
)
def test_jobs_that_can_never_start_stop_the_study(slurm, folder, driver, wait_until, line, words):
    (folder / "slurm.toml").write_text(CLUSTER + line)
    process = driver(*RUN)
    messages = process.communicate(timeout=120)[1]
    assert (process.returncode, words in messages, "Traceback" in messages) == (2, True, False), (
        messages
    )
    wait_until(lambda: not slurm(), 20)


def test_a_drained_node_is_explained_and_waited_for(slurm, folder, driver):
    node = ["scontrol", "update", f"NodeName={socket.gethostname().partition('.')[0]}"]
    subprocess.run([*node, "State=DRAIN", "Reason=repairs"], check=True)
    try:
        process = driver(*RUN, "--set", "duration=1")
        said = next((line for line in process.stderr if "nodes are down" in line.lower()), "")
    finally:
        subprocess.run([*node, "State=RESUME"], check=True)
    messages = process.communicate(timeout=120)[1]
    assert (process.returncode, "The queue has not started" in said) == (0, True), messages


def test_the_queue_kills_what_a_script_leaves_behind(slurm, tmp_path, wait_until):
    """As the cgroups of real sites do. The save on SIGTERM is tested under this rule."""
    subprocess.run(["sbatch", "--wait", "--wrap", "sleep 300 & echo $! > pid"], cwd=tmp_path)
    orphan = int((tmp_path / "pid").read_text())
    wait_until(lambda: not psutil.pid_exists(orphan), 30)
