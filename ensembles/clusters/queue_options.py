"""From a cluster file to the arguments of a dask-jobqueue cluster."""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
from dask.utils import parse_bytes
from dask_jobqueue.core import Job, JobQueueCluster

from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.planning.plan import USABLE_MEMORY, Plan
from tgpe.ensembles.planning.study_file import plain_keys

_CLASSES = {
    "slurm": dask_jobqueue.SLURMCluster,
    "pbs": dask_jobqueue.PBSCluster,
    "sge": dask_jobqueue.SGECluster,
    "lsf": dask_jobqueue.LSFCluster,
    "htcondor": dask_jobqueue.HTCondorCluster,
}
_LINES = ("job_script_prologue", "job_extra_directives", "job_directives_skip", "worker_extra_args")
# dask-jobqueue writes these into the script as they are.
_WORDS = ("queue", "account", "job_name", "walltime", "log_directory", "interface", "protocol")
_WORD = re.compile(r"[\w.,:@%+=/~-]+")


class QueueOptions:
    """The file wins over Dask's configuration, and that over our defaults."""

    def __init__(self, file: ClusterFile, plan: Plan, threads: int | None) -> None:
        self.cluster_class = _CLASSES[file.kind]
        self._file, self._given = file, file.options
        file.require_options_of(JobQueueCluster, self.cluster_class.job_cls, Job)
        file.tidy_counts(["cores", "processes", "job_cpu", "ncpus"])
        file.tidy_truths(["nanny", "security", "use_stdin"])
        self._check_text()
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
        self.log_directory = Path(self._setting("log_directory") or "tgpe-logs").expanduser()
        self.arguments = self._given | {
            "processes": processes,
            "log_directory": str(self.log_directory),
            "python": self._setting("python") or shlex.quote(sys.executable),
            "security": self._given.get("security") or None,
            # Dask's default is a dashboard that anyone on the network can open.
            "scheduler_options": {"dashboard_address": "127.0.0.1:0"}
            | plain_keys(self._setting("scheduler_options") or {}),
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

    def _check_text(self) -> None:
        given, error = self._given, self._file.error
        for key, value in given.items():
            if key in _LINES and isinstance(value, str):  # it would be split into its letters
                given[key] = value.strip().splitlines()
            elif key in _WORDS and isinstance(value, str):
                given[key] = value.strip()
            if key in _WORDS and not _WORD.fullmatch(str(given[key])):
                raise error(f"{key} = {value!r} must be one word, with no spaces or shell signs.")
            if key not in _LINES and isinstance(value, str) and not value.strip().isprintable():
                raise error(f"{key} = {value!r} must be one line.")
        if not isinstance(given.get("scheduler_options", {}), dict):
            raise error('scheduler_options must be a table, such as { host = "login1" }.')

    def _processes(self, plan: Plan, cores: int, memory: float, threads: int | None) -> int:
        """One per run, since small runs would wait for each other's interpreter lock."""
        most = min(cores, int(USABLE_MEMORY * memory // (plan.memory or 1)))
        large = [cost.is_large for cost in plan.costs.values()]
        if threads and any(large):
            most = min(most, cores // threads)
        elif large and all(large):  # a few large runs share all the cores
            most = min(most, math.ceil(len(plan.missing) / self._file.maximum_jobs))
        return max(1, most)
