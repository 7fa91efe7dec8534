"""The scripts of a queue's jobs. dask-jobqueue writes their directives."""

import inspect
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Any

from dask_jobqueue.core import JobQueueCluster
from dask_jobqueue.htcondor import quote_arguments

from tgpe.common.wording import one_line
from tgpe.ensembles.clusters.queues import patient_nanny, worker_job
from tgpe.ensembles.clusters.queues.keys import key_arguments
from tgpe.ensembles.clusters.queues.options import QueueOptions
from tgpe.ensembles.clusters.queues.walltime import seconds_in_script

_OF_CLUSTER = inspect.signature(JobQueueCluster).parameters.keys() - {
    *("interface", "protocol", "config_name")
}
_AFTER = {
    "slurm": "--dependency=afterany:{}",
    "pbs": "-W depend=afterany:{}",
    "sge": "-hold_jid {}",
    "lsf": '-w "ended({})"',
}
_COMMAND = "TGPE_COMMAND"  # stands for what is put in afterwards


def worker_script(options: QueueOptions, name: str, folder: Path, address: str | Path) -> str:
    """`folder` has the keys. The address is the scheduler's, or a file that has the latest."""
    extra = [] if "dashboard_address" in options.scheduler_options else ["--no-dashboard"]
    extra += options.arguments["worker_extra_args"] or ()
    if options.security:
        extra += key_arguments(options.security, folder)
    has_nanny = options.arguments["nanny"] is not False
    extra += [f"--preload-nanny {patient_nanny.__name__}"] * has_nanny
    own = [f"--walltime={seconds}"] if (seconds := walltime_of(options)) else []
    if isinstance(address, Path):
        own, address = [*own, shlex.quote(f"--address-file={address}")], worker_job.ADDRESS
    python = " ".join([_python(options), "-m", worker_job.__name__, *own])
    return _script(options, address, name, python=python, worker_extra_args=extra, nanny=has_nanny)


def driver_script(options: QueueOptions, arguments: list[str], after: str | None) -> str:
    """It runs Python with these arguments, once the job `after` has ended."""
    directives = options.arguments["job_extra_directives"]
    if options.kind == "htcondor":  # beside the schedd, as a pool's other nodes cannot submit
        directives = {"universe": "local", "getenv": "true"} | directives
        directives.pop("allowed_job_duration", None)
    else:  # it needs the queue's commands, as the user's shell finds them
        directives = [*directives, *["-V"] * (options.kind in ("pbs", "sge"))]
        directives += [_AFTER[options.kind].format(after.partition("@")[0])] if after else []
    script = _script(
        options,
        "",
        "tgpe-driver",
        job_name="tgpe-driver",
        python=_COMMAND,
        job_extra_directives=directives,
    )
    command = f"{_python(options)} {shlex.join(arguments)}"
    if options.kind == "htcondor":  # inside the quotes of its Arguments
        command = _without_macros(quote_arguments([command])[1:-1]) + "'\""
    return re.sub(f"{_COMMAND}.*", lambda _: command, script)


def walltime_of(options: QueueOptions) -> int | None:
    return seconds_in_script(options.kind, _script(options, "", "name"))


def _python(options: QueueOptions) -> str:
    """With exec, since a queue kills all that is left of a job once its shell has died.

    -P keeps the working folder off the path.
    """
    if given := options.arguments["python"]:
        return re.sub(r"^(.*[;&|]\s*)?", r"\1exec env ", given, count=1) + " -P"
    return f"exec {shlex.quote(sys.executable)} -P"


def _without_macros(text: str) -> str:
    return text.replace("$(", "$(DOLLAR)(")


def _script(options: QueueOptions, address: str, name: str, **changes: Any) -> str:
    arguments = {key: x for key, x in options.arguments.items() if key not in _OF_CLUSTER} | changes
    if options.kind == "htcondor":
        for key in ("python", "local_directory"):
            arguments[key] = arguments.get(key) and _without_macros(arguments[key])
        extra = arguments["worker_extra_args"] or ()
        arguments["worker_extra_args"] = [
            _without_macros(word) if str(word).startswith("--tls") else word for word in extra
        ]
    # dask-jobqueue would make the folder of the logs, and a dry run writes nothing.
    stand_in = f"{tempfile.gettempdir()}/././."
    try:
        job = options.cluster_class.job_cls(
            address, name=name, **arguments | {"log_directory": stand_in}
        )
        return job.job_script().replace(stand_in, str(options.log_directory))
    except Exception as error:
        raise options.file.error(f"dask-jobqueue refuses it: {one_line(error)}.") from None
