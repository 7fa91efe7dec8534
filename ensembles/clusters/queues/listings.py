"""What a queue says of its jobs, in the same terms for every kind."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple

from tgpe.ensembles.clusters.queues.walltime import native_seconds


class Listed(NamedTuple):
    """A job that has not ended. A `stuck` one has met an error, though another might not."""

    state: Literal["running", "waiting", "stuck"]
    reason: str = ""
    is_final: bool = False  # whether no job like it will start, unless someone acts
    seconds_left: float | None = None


# From Slurm's job_reason_codes. The first that matches holds.
_SLURM_REASONS = [
    (r"Priority|Resources", "the queue is busy", False),
    (r"Dependency", "it follows another job", False),
    (r"JobHeld\w+", "it is held, until `scontrol release`", False),
    (r"PartitionTimeLimit|\w+MaxWall\w+", "the walltime is longer than is allowed", True),
    (r"(QOS|Assoc)Grp\w*RunMinutes\w*", "the project's running jobs are at a limit", False),
    (r"(QOS|Assoc)Grp(\w*Minutes\w*|Wall\w*)", "the allocation is spent", True),
    (r"(QOS|Assoc)Max\w*Per(Job|Node)\w*|MaxMemPerLimit", "the job is larger than allowed", True),
    (r"QOSMin\w+", "the job is smaller than is allowed", True),
    (r"InvalidQOS|(QOS|Account)NotAllowed", "this account or QOS may not run there", True),
    (r"DependencyNeverSatisfied", "the job that it follows has failed", True),
    (r"(QOS|Assoc|Max)\w+", "your jobs, or your project's, are at a limit", False),
    # Slurm also shows these while nodes are drained, and 23.11 the last on ordinary jobs.
    (r"Partition(NodeLimit|Config)|BadConstraints", "nodes are down, or none suits the job", False),
    (r"Partition(Down|Inactive)|ReqNodeNotAvail.*", "nodes are down or reserved", False),
    (r"InvalidAccount", "check `account` if this lasts", False),
]


def _slurm(line: str) -> Listed | None:
    _, state, left, start, reason = line.split(maxsplit=4)
    if state == "COMPLETING":
        return None
    if state in ("RUNNING", "CONFIGURING"):
        return Listed("running", seconds_left=native_seconds("slurm", left))
    if "requeued held" in reason.replace("_", " "):
        return Listed("stuck", reason)
    known = (entry for entry in _SLURM_REASONS if re.fullmatch(entry[0], reason))
    _, meaning, is_final = next(known, ("", "", False))
    words = ["" if reason == "None" else reason, meaning and f"({meaning})"]
    words = [state.lower()] if state != "PENDING" else words
    expected = f", expected to start {start}" if state == "PENDING" and start[0].isdigit() else ""
    return Listed("waiting", " ".join(filter(None, words)) + expected, is_final)


def _pbs(line: str) -> Listed | None:
    if (state := line.split()[-2]) in ("C", "E", "F"):
        return None
    if state == "R":
        return Listed("running")
    return Listed("waiting", "held" if state == "H" else "")


def _sge(line: str) -> Listed | None:
    if (state := line.split()[4]).startswith("d"):
        return None
    if state.startswith("E"):
        return Listed("stuck")
    if state in ("r", "t", "Rr", "Rt"):
        return Listed("running")
    return Listed("waiting", "held, or it follows another job" if state.startswith("h") else "")


def _lsf(line: str) -> Listed | None:
    if (state := line.split()[1]) in ("DONE", "EXIT"):
        return None
    return Listed("running") if state == "RUN" else Listed("waiting", state * (state != "PEND"))


def _htcondor(line: str) -> Listed | None:
    _, state, code, reason = line.split(maxsplit=3)
    if state in ("3", "4"):
        return None
    if state == "5":  # code 1 is a user's own hold; a pool also holds a job at its walltime
        return Listed("waiting" if code == "1" else "stuck", f"held: {reason}")
    return Listed("running" if state in ("2", "6") else "waiting")


_READERS: dict[str, Callable[[str], Listed | None]] = {
    "slurm": _slurm,
    "pbs": _pbs,
    "sge": _sge,
    "lsf": _lsf,
    "htcondor": _htcondor,
}


def parse_listing(kind: str, listing: str) -> dict[str, Listed]:
    """By the job's number."""
    jobs = {}
    for line in map(str.strip, listing.splitlines()):
        if number := re.match(r"\d+\.\d+" if kind == "htcondor" else r"\d+", line):
            try:
                job = _READERS[kind](line)
            except (ValueError, IndexError):  # a site's own columns: it is still in the queue
                job = Listed("waiting", line)
            if job:
                jobs[number[0]] = job
    return jobs


def explained(kind: str, job: Listed, details: str) -> Listed:
    """With the reason from a queue's longer account of one job."""
    if kind == "pbs":  # it folds long lines
        lines = re.findall(r"^\s*comment = (.*)", details.replace("\n\t", ""), re.MULTILINE)
    elif kind == "sge" and job.state == "stuck":
        lines = re.findall(r"^error reason\s+\d+:\s*(.*)", details, re.MULTILINE)
    elif kind == "lsf":  # under the job's own line
        lines = re.findall(r"^\s+(\S.*)", details, re.MULTILINE)
    else:
        lines = [line for line in details.splitlines() if line.strip()][-4:]
    reason = "; ".join(" ".join(line.split()).rstrip(";.") for line in lines[:4])
    return job._replace(reason=reason, is_final=reason.startswith("Can Never Run"))
