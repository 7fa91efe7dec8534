"""Studies whose driver is itself a job, on a real Slurm and a real Grid Engine."""

import json
import re
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import tgpe

pytestmark = pytest.mark.live

PAGE = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text()
# Its runs crawl for as long as there is a file `slow`, so a test decides when they end.
SLOW_QUENCH = (
    re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1].replace(
        "sgle.totals.condensate_fraction", "slowly(sgle.totals.condensate_fraction)"
    )
    + """
def slowly(value):
    import os, time

    time.sleep(0.5 * os.path.exists(SLOW))
    return value
"""
)
CLUSTER = """
maximum_jobs = 1
cores = 1
memory = "1GB"
patience = "5s"
scheduler_options = { host = "127.0.0.1" }
worker_extra_args = ["--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"]
"""
DETACH = ("run", "study.toml", "--cluster", "cluster.toml", "--detach")


@pytest.fixture
def site(request, tmp_path, driver):
    kind = request.param
    found = request.getfixturevalue(kind)
    through = found if kind == "sge" else ()
    (slow := tmp_path / "slow").touch()
    (tmp_path / "quench.py").write_text(SLOW_QUENCH + f"SLOW = {str(slow)!r}\n")
    (tmp_path / "study.toml").write_text(
        'experiment = "quench.py:Quench"\nrealizations = 2\n'
        "[parameters]\nresolution = 16\ncold = 1\nduration = 1000\n"
    )

    def tgpe_says(*arguments):
        process = driver(*arguments, through=through)
        said = "".join(process.communicate(timeout=120))
        assert "Traceback" not in said, said
        return said

    def detach(lines=""):
        (tmp_path / "cluster.toml").write_text(f'kind = "{kind}"{CLUSTER}{lines}')
        return tgpe_says(*DETACH)

    def jobs():
        command = [*through, "qstat"] if kind == "sge" else ["squeue", "--noheader"]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return re.findall(r"^\s*(\d+) ", listing, re.MULTILINE)

    def logs():
        files = (tmp_path / "tgpe-logs").glob("[!.]*")
        return "".join(file.read_text() for file in sorted(files))

    yield SimpleNamespace(says=tgpe_says, detach=detach, jobs=jobs, logs=logs, slow=slow)
    print(logs())
    tgpe_says("stop")


@pytest.mark.parametrize("site", ["slurm", "sge"], indirect=True)
def test_a_study_outlives_three_walltimes_and_equals_a_local_one(site, tmp_path, wait_until):
    """The workers' jobs meet their walltime too. The command that began it has long ended."""
    site.detach('walltime = "1min"')
    wait_until(lambda: site.logs().count("Handing over") >= 3, 300)
    assert list(tmp_path.glob("results/checkpoints/*"))
    site.slow.unlink()
    wait_until(lambda: "It has finished." in site.logs(), 200)
    wait_until(lambda: not site.jobs(), 60)
    assert "It has finished." in site.says("status")
    assert not list(tmp_path.glob("tgpe-logs/.tgpe-*"))  # with the keys
    local = tgpe.run(tmp_path / "study.toml", tmp_path / "local").search().to_xarray()
    assert tgpe.open_catalog(tmp_path / "results").search().to_xarray().equals(local)


@pytest.mark.parametrize("site", ["slurm", "sge"], indirect=True)
def test_it_is_submitted_once_is_shown_and_stops(site, tmp_path, wait_until):
    site.detach('walltime = "1h"')
    wait_until(lambda: len(site.jobs()) == 3)  # a driver, its successor and the workers
    first = site.jobs()
    assert "nothing was submitted" in site.says(*DETACH)
    assert "is detached already" in site.says("run", "study.toml")
    (study,) = json.loads(site.says("status", "--format=json"))
    assert sorted(job["id"] for job in study["jobs"]) == sorted(first) == sorted(site.jobs())
    running, following = (job for job in study["jobs"] if job["role"] == "driver")
    assert 3300 < running["seconds_left"] <= 3600 and "follows another job" in following["reason"]
    assert "cancelled 3 jobs" in site.says("stop")
    wait_until(lambda: not site.jobs(), 60)
    assert "It was stopped." in site.says("status")


@pytest.mark.parametrize("site", ["sge"], indirect=True)
def test_it_gives_up_when_workers_cannot_start_and_says_why(site, wait_until):
    prologue = 'job_script_prologue = "no_such_module || exit"\n'
    site.detach(prologue + '[driver]\njob_script_prologue = "true"')
    wait_until(lambda: not site.jobs(), 180)
    said = site.says("status")
    assert "It gave up." in said and "no_such_module: command not found" in said, said


HANGS = """
import pathlib, time, uuid, tgpe

class Hangs(tgpe.Experiment):
    name = "hangs"

    def simulate(self, run):
        pathlib.Path({folder!r}, f"hung-{{uuid.uuid4()}}").touch()
        time.sleep(3600)
"""


@pytest.mark.parametrize("site", ["slurm"], indirect=True)
def test_it_gives_up_when_three_drivers_see_no_progress(site, tmp_path, wait_until):
    (tmp_path / "hangs.py").write_text(HANGS.format(folder=str(tmp_path)))
    (tmp_path / "study.toml").write_text(
        'experiment = "hangs.py:Hangs"\n[parameters]\nresolution = 8\n'
    )
    site.detach('walltime = "1h"')
    for turn in (1, 2, 3):
        wait_until(lambda turn=turn: len(list(tmp_path.glob("hung-*"))) == turn, 120)
        time.sleep(3)  # a driver that has not yet seen its worker does not count
        (study,) = json.loads(site.says("status", "--format=json"))
        running = [job["id"] for job in study["jobs"] if job["state"] == "running"]
        subprocess.run(["scancel", "--full", "--signal=KILL", *running], check=True)
    wait_until(lambda: not site.jobs(), 120)
    assert "3 drivers in a row saw no run end and no checkpoint" in site.says("status")
