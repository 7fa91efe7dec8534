"""How a run was made."""

import datetime
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from tgpe.catalog.identity import Identity
from tgpe.catalog.run_store.rows import Provenance, encodable
from tgpe.catalog.run_store.stores import store_path
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.running.loop import Run
from tgpe.solver.kernels.simd.cpu import host_cpu

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyfftw", "xarray", "zarr", "dask")


def provenance_of(planned: PlannedRun, identity: Identity, run: Run) -> Provenance:
    return Provenance(
        warnings=encodable(" ".join(run.warnings)),
        automatic_time_step=planned.experiment.time_step is None,
        mode_count=run.model.mode_count,
        kernel=run.model.kernel,
        threads=run.threads,
        evaluations=run.evaluations,
        wall_time=run.seconds,
        finished_at=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **_machine(),
        method_version=identity.version,
        lineage_id=identity.lineage_id,
        stream_id=identity.stream_id,
        path=store_path(planned.run_id),
        source_id=planned.source_id,
    )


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
