"""Asking a queue which of the user's jobs it still has."""

import getpass
import re
import subprocess

_SLURM_DEAD_ENDS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)"
    r"|DependencyNeverSatisfied|(QOS|Assoc)Max\w*PerJob\w*|launch failed requeued held"
)


def status_command(kind: str) -> list[str]:
    user = getpass.getuser()
    return {
        "slurm": ["squeue", "--noheader", "--all", f"--user={user}", "--format=%i %T %r"],
        "pbs": ["qstat", "-u", user],
        "sge": ["qstat", "-u", user],
        "lsf": ["bjobs", "-noheader", "-o", "jobid stat"],
        "htcondor": ["condor_q", "-af:j", "JobStatus", "HoldReason"],
    }[kind]


def queued_jobs(kind: str) -> dict[str, str | None] | None:
    """The id of each unfinished job, with the reason if it can never start. None if unknown."""
    try:
        answer = subprocess.run(
            status_command(kind), capture_output=True, text=True, errors="replace", timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "No unfinished job" not in answer.stderr:  # LSF's empty list
        return None
    return parse_jobs(kind, answer.stdout)


def parse_jobs(kind: str, listing: str) -> dict[str, str | None]:
    jobs: dict[str, str | None] = {}
    for words in map(str.split, listing.splitlines()):
        number = re.match(r"\d+\.\d+" if kind == "htcondor" else r"\d+", "".join(words[:1]))
        if not number or len(words) < 2:
            continue
        state, rest = words[{"pbs": -2, "sge": min(4, len(words) - 1)}.get(kind, 1)], words[2:]
        ended = {"slurm": "COMPLETING", "pbs": "C E F", "lsf": "DONE EXIT", "htcondor": "3 4"}
        if state in ended.get(kind, "").split():
            continue
        jobs[number[0]] = None
        if kind == "slurm" and _SLURM_DEAD_ENDS.fullmatch(" ".join(rest)):
            jobs[number[0]] = " ".join(rest)
        elif kind == "sge" and state.startswith("E"):
            jobs[number[0]] = f"state {state}; see `qstat -j {number[0]}`"
        elif kind == "htcondor" and state == "5":
            jobs[number[0]] = f"held: {' '.join(rest)}"
    return jobs
