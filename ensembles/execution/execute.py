"""One run on a worker: compute it, publish it, and send back only its row."""

import datetime
import math
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store.fields import field_paths
from tgpe.catalog.run_store.stores import Row, publish, read_row, store_path
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.running.loop import Run, Supervision
from tgpe.solver.errors import ConvergenceError, DivergenceError, ParameterError
from tgpe.solver.kernels.simd.loader import host_cpu

if TYPE_CHECKING:
    import xarray as xr

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyfftw", "xarray", "zarr", "dask")


def checkpoints_of(task: PlannedRun, storage: Storage) -> Checkpoints:
    return Checkpoints(storage, task.run_id, f"{metadata.version('tgpe')} {task.source_id}")


def execute(task: PlannedRun, url: str, supervision: Supervision | None = None) -> Row:
    """The run's row; for a run that failed, its parameters and a `reason`."""
    supervision = supervision or Supervision()
    row = _row_of(task, storage := Storage(url), supervision)
    if "reason" in row and not storage.exists(store_path(task.run_id)):
        for path in field_paths(storage, task.run_id):
            storage.remove(path)
    if supervision.checkpoints:
        supervision.checkpoints.remove()
    return row


def _row_of(task: PlannedRun, storage: Storage, supervision: Supervision) -> Row:
    if row := read_row(storage, task.run_id):  # another driver, or a lost worker, got there first
        return row
    experiment = task.experiment
    identity = experiment.identity(task.seed, task.realization)
    if identity.run_id != task.run_id:
        raise StudyError(
            f"A worker has another version of the method {experiment.name} than this machine. "
            "Install the same code on both."
        )
    rng = np.random.Generator(np.random.SFC64(int(identity.stream_id, 16)))
    try:
        run = Run(experiment.model(), rng, storage, supervision, task.run_id)
        dataset = experiment.simulate(run)
        results = _scalar_results(dataset)
        dataset = run._streamed.labelled(dataset)
    except (ConvergenceError, DivergenceError, ParameterError) as error:
        return failure(task, str(error))
    except CatalogError:  # such as a full disk: no fault of the run, whose checkpoints stay
        raise
    except Exception as error:
        return failure(task, f"{type(error).__name__}: {error}")
    # zarr 3 has no stable type for NumPy's text, and the row holds it anyway.
    dataset = dataset.drop_vars(name for name, value in results.items() if isinstance(value, str))
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("description", experiment.describe(str(name)))
    provenance = {
        "warnings": " ".join(run.warnings),
        "time_step": run.time_step,
        "automatic_time_step": experiment.time_step is None,
        "mode_count": run.model.mode_count,
        "kernel": run.model.kernel,
        "threads": run.threads,
        "evaluations": run.evaluations,
        "wall_time": run.seconds,
        "finished_at": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **_machine(),
        "method_version": experiment.version,
        "lineage_id": identity.lineage_id,
        "stream_id": identity.stream_id,
        "parameter_names": ",".join(experiment.parameters()),
        "path": store_path(task.run_id),
    }
    if task.source_id:
        provenance["source_id"] = task.source_id
    for name in results.keys() & {*_heading(task), *provenance, "study"}:
        return failure(task, f"Its result {name} has the name of a parameter or column: rename it.")
    row = _heading(task) | results | provenance
    if existing := read_row(storage, task.run_id):
        return existing
    publish(storage, dataset, row, run._streamed.entries)
    return row


def failure(task: PlannedRun, reason: str) -> Row:
    return _heading(task) | {"reason": reason}


def _heading(task: PlannedRun) -> Row:
    parameters = task.experiment.parameters()
    return {
        "run_id": task.run_id,
        "experiment": task.experiment.name,
        "realization": task.realization,
        "seed": task.seed,
        **{k: list(v) if isinstance(v, tuple) else v for k, v in parameters.items()},
    }


def _scalar_results(dataset: "xr.Dataset") -> Row:
    """An error that cannot be estimated is null. Any other NaN or infinity is a failure."""
    if not hasattr(dataset, "data_vars"):
        raise ParameterError("simulate must return an xarray Dataset.")
    results: Row = {}
    for name, variable in dataset.data_vars.items():
        if variable.ndim == 0:
            value = variable.item()
            if isinstance(value, float) and not math.isfinite(value):
                if not str(name).endswith("_error"):
                    raise DivergenceError(f"{name} came out as {value}: try a smaller time_step.")
                value = None
            results[str(name)] = value
    return results


@cache
def _machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        lines = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        cpu = lines[0].partition(":")[2].strip() if lines else cpu
    versions = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return {
        "cpu": f"{cpu} ({host_cpu()[0]})",
        "tgpe_version": metadata.version("tgpe"),
        "versions": ", ".join([f"python {platform.python_version()}", *versions]),
    }
