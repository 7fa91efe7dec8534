"""Walltimes, which each queue spells in its own way."""

import math
import re

import psutil

_DIRECTIVES = {
    "slurm": r"^#SBATCH.*\s(?:-t\s*|--time[= ]\s*)(\S+)",
    "pbs": r"^#PBS.*\bwalltime=([\d:]+)",
    "sge": r"^#\$.*\bh_rt=([\d:]+)",
    "lsf": r"^#BSUB.*\s-W\s*([\d:]+)",
    "htcondor": r"^(?:allowed_(?:job|execute)_duration|(?:\+|MY\.)MaxRuntime)\s*=\s*(\d+)\s*$",
}
_DAY, _HOUR, _MINUTE = 86400, 3600, 60
# The seconds in each field, by the number of fields.
_FIELDS = {
    "slurm": [(_MINUTE,), (_MINUTE, 1), (_HOUR, _MINUTE, 1)],
    "lsf": [(_MINUTE,), (_HOUR, _MINUTE), (_HOUR, _MINUTE, 1)],
}
_USUAL_FIELDS = [(1,), (_MINUTE, 1), (_HOUR, _MINUTE, 1)]
_MOST_SECONDS_TO_SAVE = 120


def native_seconds(kind: str, text: str) -> int | None:
    """As that queue reads digits and colons. None for anything else, and for no limit."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    days, fields = match[1], [int(field) for field in match[2].split(":")]
    units = _USUAL_FIELDS[2] if days else _FIELDS.get(kind, _USUAL_FIELDS)[len(fields) - 1]
    return _DAY * int(days or 0) + sum(map(math.prod, zip(fields, units, strict=False))) or None


def native_text(kind: str, seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    if kind == "htcondor":
        return str(math.ceil(seconds))
    if kind == "lsf":
        return "{:02}:{:02}".format(*divmod(minutes + bool(rest), 60))
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), rest)


def seconds_in_script(kind: str, script: str) -> int | None:
    """The last directive counts, be it ours or one of the user's own."""
    found = re.findall(_DIRECTIVES[kind], script, re.MULTILINE)
    seconds = native_seconds(kind, found[-1]) if found else None
    return seconds and (60 * math.ceil(seconds / 60) if kind == "slurm" else seconds)


def job_start() -> float:
    """In a job. Its script has become this process, so that the prologue's time counts too."""
    return psutil.Process().create_time()


def time_to_save(walltime: float | None) -> float:
    """When this job must begin to stop. SGE gives no warning, and PBS only a few seconds."""
    if not walltime:
        return math.inf
    return job_start() + walltime - min(walltime / 4, _MOST_SECONDS_TO_SAVE)
