"""Submitting, listing and cancelling jobs.

A job's id is its number, followed by @PLACE if it went to another cluster or server.
"""

import contextlib
import getpass
import os
import re
import subprocess
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from tgpe.common.wording import one_line
from tgpe.ensembles.clusters.queues.listings import Listed, explained, parse_listing

_SECONDS_TO_ANSWER = 120
_SUBMIT = {"slurm": "sbatch", "lsf": "bsub", "htcondor": "condor_submit"}
_CANCEL = {"slurm": "scancel", "lsf": "bkill", "htcondor": "condor_rm"}
_ACCEPTED = {
    "slurm": r"(?:batch job |^)(\d+)(?:(?: on cluster |;)(\S+))?\s*$",
    "pbs": r"^(\d+)(?:\.\S+)?\s*$",
    "sge": r"(?:Your job |^)(\d+)\b",
    "lsf": r"Job <(\d+)>",
    "htcondor": r"submitted to cluster (\d+)",
}
_PASSING = re.compile(
    r"timed? ?out|try(ing)? again|temporar|unable to (contact|send)|(cannot|failed to) connect"
    r"|not responding|drained|Submit\w*Limit|maximum number of jobs|would exceed|jobs? are allowed",
    re.IGNORECASE,
)
# These would hide jobs from a listing, or spare them from being cancelled.
_FILTERS = ("SQUEUE_", "SCANCEL_")


class QueueError(Exception):
    """The queue's own words."""

    @property
    def may_pass(self) -> bool:
        return bool(_PASSING.search(str(self)))


@dataclass(frozen=True)
class Queue:
    """The arguments are HTCondor's, which may name a pool and its scheduler."""

    kind: str
    submit_arguments: Sequence[str] = ()
    cancel_arguments: Sequence[str] = ()
    use_stdin: bool = False

    def submit(self, script: str) -> str:
        command = [_SUBMIT.get(self.kind, "qsub"), *self.submit_arguments]
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "job.sh")).write_text(script, "utf-8")
            answer = _ask(command, script) if self.use_stdin else _ask([*command, str(file)])
        if not (accepted := re.search(_ACCEPTED[self.kind], answer, re.MULTILINE)):
            raise QueueError(one_line(answer or f"{command[0]} gave no job number"))
        place = accepted[2] if self.kind == "slurm" else None
        if servers := re.findall(r"^#PBS\s+-q\s*\S*@(\S+)", script, re.MULTILINE):
            place = servers[-1]
        job = f"{accepted[1]}.0" if self.kind == "htcondor" else accepted[1]
        return f"{job}@{place}" if place else job

    def cancel_command(self, job_id: str) -> list[str]:
        number, _, place = job_id.partition("@")
        if self.kind == "slurm":
            return ["scancel", *[f"--clusters={place}"] * bool(place), number]
        return [_CANCEL.get(self.kind, "qdel"), *(self.cancel_arguments or self._pool), job_id]

    def cancel(self, job_id: str) -> None:
        with contextlib.suppress(QueueError):  # it has ended already
            _ask(self.cancel_command(job_id))

    def listing(self, job_ids: Collection[str]) -> dict[str, Listed]:
        """Those of these jobs that have not ended."""
        jobs: dict[str, Listed] = {}
        for place in {job_id.partition("@")[2] for job_id in job_ids}:
            listed = parse_listing(self.kind, _ask(self._list_command(place)))
            jobs |= {f"{number}@{place}".rstrip("@"): job for number, job in listed.items()}
        return {job_id: jobs[job_id] for job_id in job_ids if job_id in jobs}

    def with_reason(self, job_id: str, job: Listed) -> Listed:
        """Only Slurm lists reasons. The others are asked about one job at a time."""
        if job.reason or job.state == "running" or self.kind == "slurm":
            return job
        command = {
            "pbs": ["qstat", "-f"],
            "sge": ["qstat", "-j"] if job.state == "stuck" else ["qalter", "-w", "p"],
            "lsf": ["bjobs", "-noheader", "-p"],
            "htcondor": ["condor_q", *self._pool, "-analyze"],
        }[self.kind]
        try:
            return explained(self.kind, job, _ask([*command, job_id], any_status=True))
        except QueueError:
            return job

    @property
    def _pool(self) -> list[str]:
        words = ["-name" if word == "-remote" else word for word in self.submit_arguments]
        pairs = zip(words, words[1:], strict=False)  # noqa: RUF007
        return [word for pair in pairs if pair[0] in ("-name", "-pool", "-addr") for word in pair]

    def _list_command(self, place: str) -> list[str]:
        user, there = getpass.getuser(), bool(place)
        return {
            "slurm": [
                *("squeue", "--noheader", "--all", f"--user={user}", "--format=%i %T %L %S %r"),
                *[f"--clusters={place}"] * there,
            ],
            "pbs": ["qstat", "-u", user, *[f"@{place}"] * there],
            "sge": ["qstat", "-u", user],
            "lsf": ["bjobs", "-noheader", "-o", "jobid stat"],
            "htcondor": [
                "condor_q",
                *self._pool,
                "-af:j",
                "JobStatus",
                "HoldReasonCode",
                "HoldReason",
            ],
        }[self.kind]


def _ask(command: list[str], text: str = "", *, any_status: bool = False) -> str:
    variables = {name: x for name, x in os.environ.items() if not name.startswith(_FILTERS)}
    try:
        answer = subprocess.run(
            command,
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
            env=variables | {"SLURM_TIME_FORMAT": "standard"},
        )
    except FileNotFoundError:
        raise QueueError(f"there is no command {command[0]} here. Use a login node") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise QueueError(one_line(error)) from None
    if answer.returncode and not any_status and "No unfinished job" not in answer.stderr:  # LSF's
        words = answer.stderr.strip() or answer.stdout.strip()
        raise QueueError(one_line(words or f"{command[0]} ended with status {answer.returncode}"))
    return answer.stdout
