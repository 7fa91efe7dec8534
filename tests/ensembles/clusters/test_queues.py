"""What the queues say, in the forms that their manuals give."""

import os

import pytest

from tgpe.ensembles.clusters.queues.commands import Queue, QueueError
from tgpe.ensembles.clusters.queues.listings import parse_listing


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Put a program on PATH. Returns the file that gets its arguments."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def command(name, script):
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" > "$0.words"\n{script}\n')
        (tmp_path / name).chmod(0o755)
        return tmp_path / f"{name}.words"

    return command


@pytest.mark.parametrize(
    ("kind", "listing", "states"),
    [
        (
            "slurm",
            "7 RUNNING 1:00 2026-01-01T00:00:00 None\n8 PENDING 1:00 N/A Priority\n"
            "9 COMPLETING 0:00 N/A None",
            {"7": "running", "8": "waiting"},
        ),
        (
            "pbs",
            "Job ID Username Queue Jobname SessID NDS TSK Memory Time S Time\n-----\n"
            "7.head me workq dask 1 1 4 8gb 04:00 R 00:01\n8.head me workq dask 1 1 4 8gb 4 C --",
            {"7": "running"},
        ),
        (
            "sge",
            "job-ID prior name user state\n 7 0.5 dask me r 01/01\n 8 0.5 dask me Eqw 01/01",
            {"7": "running", "8": "stuck"},
        ),
        ("lsf", "7 RUN\n8 EXIT\n9 PEND", {"7": "running", "9": "waiting"}),
        (
            "htcondor",
            "7.0 2 undefined undefined\n8.0 5 46 Too long\n9.0 4 0 x\n10.0 5 1 via condor_hold",
            {"7.0": "running", "8.0": "stuck", "10.0": "waiting"},
        ),
    ],
)
def test_each_queues_listing_is_understood(kind, listing, states):
    assert {number: job.state for number, job in parse_listing(kind, listing).items()} == states


@pytest.mark.parametrize(
    ("reason", "is_final"),
    [
        ("PartitionNodeLimit", False),
        ("InvalidAccount", False),
        ("ReqNodeNotAvail, UnavailableNodes:n1", False),
        ("QOSMaxJobsPerUserLimit", False),
        ("AssocGrpCPURunMinutesLimit", False),
        ("AssocGrpCPUMinutesLimit", True),
        ("QOSGrpBillingMinutes", True),
        ("QOSMaxWallDurationPerJobLimit", True),
        ("PartitionTimeLimit", True),
    ],
)
def test_only_a_reason_that_lasts_is_final(reason, is_final):
    job = parse_listing("slurm", f"8 PENDING 1:00 N/A {reason}")["8"]
    assert (job.is_final, job.reason.startswith(f"{reason} (")) == (is_final, True)


def test_a_job_on_another_cluster_is_listed_and_cancelled_there(command):
    command("sbatch", "echo Submitted batch job 7 on cluster far")
    listed = command("squeue", "echo CLUSTER: far; echo 7 PENDING 1:00 N/A Priority")
    cancelled, queue = command("scancel", ""), Queue("slurm")
    job = queue.submit("#SBATCH --clusters=far")
    assert queue.listing([job])[job].state == "waiting"
    queue.cancel(job)
    assert "--clusters=far" in listed.read_text().split()
    assert cancelled.read_text().split() == ["--clusters=far", "7"]


def test_a_refusal_is_passed_on_in_the_queues_words(command):
    command("bsub", "echo 'big: No such queue. Job not submitted.' >&2; exit 255")
    with pytest.raises(QueueError, match="big: No such queue") as refusal:
        Queue("lsf", use_stdin=True).submit("#BSUB -q big")
    assert not refusal.value.may_pass
