"""From a cluster file to the arguments of a dask-jobqueue cluster."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import dask
import dask_jobqueue
from dask.utils import parse_bytes
from dask_jobqueue.core import Job, JobQueueCluster
from distributed import Security
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from tgpe.common.validation import plain_keys
from tgpe.ensembles.clusters.cluster_file import ClusterFile, Count, Truth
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
    walltime: _Word
    log_directory: _Word
    interface: _Word
    protocol: _Word
    scheduler_options: dict[str, Any] = Field(
        {}, description='a table, such as { host = "login1" }'
    )


class QueueOptions:
    """The file wins over Dask's configuration, and that over our defaults."""

    def __init__(self, file: ClusterFile, plan: Plan, threads: int | None) -> None:
        self.cluster_class = _CLASSES[file.kind]
        self._file, self._given = file, file.options
        file.require_options_of(JobQueueCluster, self.cluster_class.job_cls, Job)
        file.tidy(_Types)
        for key, value in self._given.items():
            if isinstance(value, str) and not value.strip().isprintable():
                raise file.error(f"{key} = {value!r} must be one line.")
        cores, memory = self._setting("cores"), self._size("memory")
        if not cores:
            raise file.error("Add the cores of each job, such as cores = 8.")
        if file.kind == "htcondor":
            self._size("disk")
        processes = self._setting("processes") or self._processes(plan, cores, memory, threads)
        if processes > cores:
            raise file.error(f"processes = {processes} must not exceed cores = {cores}.")
        where = "a job" if processes == 1 else f"each of a job's {processes} processes"
        plan.require_memory(memory / processes, f"{where} in {file.name}")
        # Large runs turn a process's further slots into threads.
        has_large = any(cost.is_large for cost in plan.costs.values())
        self.runs_per_job = processes * (1 if has_large else cores // processes)
        self.log_directory = Path(str(self._setting("log_directory") or "tgpe-logs")).expanduser()
        self.arguments = self._given | {
            "processes": processes,
            "log_directory": str(self.log_directory),
            "python": self._setting("python") or shlex.quote(sys.executable),
            "security": self._given.get("security") or None,
            # Dask's default is a dashboard that anyone on the network can open.
            "scheduler_options": {"dashboard_address": "127.0.0.1:0"}
            | plain_keys(self._setting("scheduler_options") or {}, StudyError),
        }
        if folder := self._given.get("local_directory"):  # one word, though $VARIABLES expand
            escaped = re.sub(r'["`\\]|\$(?!\w|\{\w+\})', r"\\\g<0>", str(folder))
            self.arguments["local_directory"] = f'"{re.sub("^~/", "$HOME/", escaped)}"'

    def _setting(self, key: str) -> Any:
        section = self._given.get("config_name", self._file.kind)
        return self._given.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    def _size(self, key: str) -> int:
        if (value := self._setting(key)) is None:
            raise self._file.error(f'Add the {key} of each job, such as {key} = "16GB".')
        try:
            if (size := parse_bytes(value)) >= 1e6:
                return size
        except (ValueError, AttributeError):
            pass
        raise self._file.error(f'{key} = {value!r} must be a size with its unit, like "1.5GB".')

    def _processes(self, plan: Plan, cores: int, memory: float, threads: int | None) -> int:
        """One per run, since small runs would wait for each other's interpreter lock."""
        job, costs = Capacity(USABLE_MEMORY * memory, cores), plan.costs.values()
        most = min((job.processes_for(cost, threads) for cost in costs), default=cores)
        if not threads and costs and all(cost.is_large for cost in costs):  # a few share all cores
            most = min(most, math.ceil(plan.task_count / self._file.maximum_jobs))
        return most
