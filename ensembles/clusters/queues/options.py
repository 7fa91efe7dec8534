"""From a cluster file to the arguments of a dask-jobqueue cluster."""

import math
import os
import re
from pathlib import Path
from typing import Annotated, Any

import dask
import dask_jobqueue
from dask.utils import parse_bytes
from dask_jobqueue.core import Job, JobQueueCluster
from distributed import Security
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from tgpe.common.validation import plain_keys
from tgpe.common.wording import in_time, shortened
from tgpe.ensembles.clusters.base import open_door
from tgpe.ensembles.clusters.cluster_file import ClusterFile, Count, Truth, seconds_in
from tgpe.ensembles.clusters.queues.commands import Queue
from tgpe.ensembles.clusters.queues.walltime import native_seconds, native_text
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.cost import USABLE_MEMORY, Capacity
from tgpe.ensembles.planning.plan import Plan

_CLASSES = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "sge": dask_jobqueue.SGECluster,
    "lsf": dask_jobqueue.LSFCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}


_DRIVER = {"cores": 1, "processes": 1, "memory": "2GB"}
_SIZES = ("job_cpu", "job_mem", "ncpus", "mem")
_SIZE_DIRECTIVES = re.compile(
    r"\s*(-pe |-[cNn] ?\d|-gpu|-x\b|--(exclusive|mem|cpus|nodes|ntasks|gres|gpus)|-l\s*select)"
)


def _as_lines(value: Any) -> Any:
    return value.strip().splitlines() if isinstance(value, str) else value


# One text would be split into its letters.
_Lines = Annotated[Any, BeforeValidator(_as_lines), Field(None)]
# dask-jobqueue writes these into the script as they are.
_Word = Annotated[
    Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[\w.,:@%+=/~-]+$")]
    | int
    | float
    | None,
    BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value),
    Field(None, description="one word, with no spaces or shell signs"),
]


class _Types(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    cores: Count
    processes: Count
    job_cpu: Count
    ncpus: Count
    nanny: Truth
    use_stdin: Truth
    security: bool | Security | None = Field(None, description="true or false")
    job_script_prologue: _Lines
    job_extra_directives: _Lines
    job_directives_skip: _Lines
    worker_extra_args: _Lines
    queue: _Word
    account: _Word
    job_name: _Word
    log_directory: _Word
    submit_command_extra: _Lines
    cancel_command_extra: _Lines
    driver: dict[str, Any] = Field({}, description="a table, under a line [driver]")
    interface: _Word
    protocol: _Word
    scheduler_options: dict[str, Any] = Field(
        {}, description='a table, such as { host = "login1" }'
    )


class QueueOptions:
    """The file wins over Dask's configuration, and that over our defaults."""

    def __init__(self, file: ClusterFile, plan: Plan, threads: int | None) -> None:
        self.cluster_class, self.kind = _CLASSES[file.kind], file.kind
        self.file, self._given = file, file.options
        self.notes: list[str] = []
        classes = JobQueueCluster, self.cluster_class.job_cls, Job
        file.require_options_of(*classes, also=("driver", "walltime"))
        file.tidy(_Types)
        for key, value in self._given.items():
            if isinstance(value, str) and not value.strip().isprintable():
                raise file.error(f"{key} = {value!r} must be one line.")
        processes = self._share_out(plan, threads)
        self.log_directory = Path(str(self._setting("log_directory") or "tgpe-logs")).expanduser()
        shared = os.path.expandvars(self._setting("shared_temp_directory") or self.log_directory)
        self.shared_directory = Path(shared).expanduser().absolute()
        self.security = self._security()
        self.scheduler_options = plain_keys(self._setting("scheduler_options") or {}, StudyError)
        submit, cancel = (self._setting(f"{x}_command_extra") or () for x in ("submit", "cancel"))
        use_stdin = bool(self._setting("use_stdin"))
        self.queue = Queue(self.kind, [*map(str, submit)], [*map(str, cancel)], use_stdin)
        self.arguments = {k: x for k, x in self._given.items() if k not in ("driver", "security")}
        self.arguments |= {"processes": processes} | self._directives()
        for key in ("python", "worker_extra_args", "nanny", "interface"):
            self.arguments[key] = self._setting(key)
        if self.security:
            self.arguments["protocol"] = "tls://"
        if folder := self._given.get("local_directory"):  # one word, though $VARIABLES expand
            escaped = re.sub(r'["`\\]|\$(?!\w|\{\w+\})', r"\\\g<0>", os.path.expanduser(folder))  # noqa: PTH111
            self.arguments["local_directory"] = f'"{escaped}"'

    def of_driver(self) -> "QueueOptions":
        """A small job, in the workers' queue and with their walltime unless [driver] differs."""
        own = plain_keys(self._given.get("driver", {}), StudyError)
        options = {key: x for key, x in self._given.items() if key not in ("driver", *_SIZES)}
        if self.kind == "pbs":
            options.pop("resource_spec", None)
        if isinstance(directives := self._setting("job_extra_directives"), list):
            kept = [line for line in directives if not _SIZE_DIRECTIVES.match(str(line))]
            options["job_extra_directives"] = kept
        # They name the login node, and the driver runs elsewhere.
        options["scheduler_options"] = {
            key: x
            for key, x in self.scheduler_options.items()
            if key not in ("host", "contact_address") or str(x).startswith(("127.", "0.0.0.0"))
        }
        options |= _DRIVER | {"security": self.security or False} | own
        file = self.file.with_options(f"[driver] in {self.file.name}", options)
        return QueueOptions(file, Plan([], 0, [], {}), None)

    def _share_out(self, plan: Plan, threads: int | None) -> int:
        file, cores, memory = self.file, self._setting("cores"), self._size("memory")
        if not cores:
            raise file.error("Add the cores of each job, such as cores = 8.")
        if self.kind == "htcondor":
            self._size("disk")
        processes = self._setting("processes") or self._processes(plan, cores, memory, threads)
        if processes > cores:
            raise file.error(f"processes = {processes} must not exceed cores = {cores}.")
        if processes > 1 and self._setting("nanny") is False:
            raise file.error(
                f"nanny = false allows one process in a job, and this one would have {processes}. "
                "Remove that line, or add processes = 1."
            )
        where = "a job" if processes == 1 else f"each of a job's {processes} processes"
        plan.require_memory(memory / processes, f"{where} in {file.name}")
        # Large runs turn a process's further slots into threads.
        has_large = any(cost.is_large for cost in plan.costs.values())
        self.runs_per_job = processes * (1 if has_large else cores // processes)
        return processes

    def _security(self) -> Security | None:
        given, protocol = self._given.get("security"), str(self._setting("protocol") or "tls")
        if given is False or not protocol.startswith(("tcp", "tls")):
            how = "security = false" if given is False else f'protocol = "{protocol}"'
            self.notes.append(open_door(f"In {self.file.name}, {how}"))
            return None
        return given if isinstance(given, Security) else Security.temporary()

    def _directives(self) -> dict[str, Any]:
        given, walltime = self._setting("job_extra_directives") or [], self._walltime()
        if self.kind != "htcondor":
            if isinstance(given, dict):
                raise self.file.error("job_extra_directives must be a list of lines.")
            # Or SGE would end a job by SIGKILL alone.
            lines = [*given, *["-notify"] * (self.kind == "sge")]
            return {"job_extra_directives": lines, "walltime": walltime}
        self.arguments.pop("walltime", None)
        if not isinstance(given, dict):
            pairs = [str(line).partition("=") for line in given]
            if not all(name.strip() and value.strip() for name, _, value in pairs):
                raise self.file.error('job_extra_directives must read like ["getenv = true"].')
            given = {name.strip(): value.strip() for name, _, value in pairs}
        return {
            "job_extra_directives": ({"allowed_job_duration": walltime} if walltime else {}) | given
        }

    def _walltime(self) -> str | None:
        """In the queue's own spelling. A bare number keeps the meaning that it has there."""
        if (text := self._setting("walltime")) is None:
            return None
        text = f"{text:g}" if isinstance(text, float) else str(text).strip()
        if self.kind == "slurm" and text.lower() in ("0", "infinite", "unlimited"):
            return text
        if not (seconds := seconds_in(text) or native_seconds(self.kind, text)):
            raise self.file.error(
                f'walltime = {shortened(text)} must read like "48h", "90min" or "04:00:00".'
            )
        if re.fullmatch(r"\d+(:\d+)?", text) and not (self.kind == "lsf" and ":" in text):
            self.notes.append(
                f"warning: In {self.file.name}, walltime = {text} means {in_time(seconds)} to "
                f'{self.kind}. Give it a unit, such as "{text.partition(":")[0]}h", to be sure.'
            )
        return native_text(self.kind, seconds)

    def _setting(self, key: str) -> Any:
        section = self._given.get("config_name", self.file.kind)
        return self._given.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    def _size(self, key: str) -> int:
        if (value := self._setting(key)) is None:
            raise self.file.error(f'Add the {key} of each job, such as {key} = "16GB".')
        try:
            if (size := parse_bytes(value)) >= 1e6:
                return size
        except (ValueError, AttributeError):
            pass
        raise self.file.error(f'{key} = {value!r} must be a size with its unit, like "1.5GB".')

    def _processes(self, plan: Plan, cores: int, memory: float, threads: int | None) -> int:
        """One per run, since small runs would wait for each other's interpreter lock."""
        job, costs = Capacity(USABLE_MEMORY * memory, cores), plan.costs.values()
        most = min((job.processes_for(cost, threads) for cost in costs), default=cores)
        if not threads and costs and all(cost.is_large for cost in costs):  # a few share all cores
            most = min(most, math.ceil(plan.task_count / self.file.maximum_jobs))
        return most
