"""Peak memory of a Taylor–Green run in float64, with all its diagnostics and with checkpoints.

Each case is cut to a few steps, in a process of its own. The last needs a machine with 20 GB.

python benchmarks/memory.py [HOW_MANY_CASES]
"""

import math
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments import taylor_green
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.running.supervision import Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute

# Resolution, symmetric, and the target in GB.
CASES = [(256, False, 3), (512, True, 4), (512, False, 20)]


def peak(resolution: int, symmetric: bool) -> tuple[float, float]:
    """In bytes: the process's own, and what the plan of a study allows for."""
    step = 0.5 / resolution
    taylor_green.SETTLED = math.inf  # so the relaxation stops after one step
    parameters = {"resolution": resolution, "projector": "double", "symmetric": symmetric}
    parameters |= {"duration": step, "time_step": step, "record_interval": step}
    with tempfile.TemporaryDirectory(dir=".") as folder:
        create_catalog(storage := Storage(folder))
        study = load_study({"experiment": "taylor_green", "parameters": parameters}, storage)
        (task,) = study.runs()
        supervision = Supervision()
        supervision.checkpoints, supervision.checkpoint_interval = checkpoints_of(task, storage), 0
        if isinstance(outcome := execute(task, storage.url, supervision), Failure):
            raise RuntimeError(outcome.reason)
    planned = task.experiment.memory(task.experiment.model())
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, planned


if __name__ == "__main__":
    print("| grid | solver | peak, GB (target) | planned, GB |\n|---|---|---|---|")
    for resolution, symmetric, target in CASES[: int(sys.argv[1]) if sys.argv[1:] else None]:
        with ProcessPoolExecutor(1) as pool:
            used, planned = (
                size / 1e9 for size in pool.submit(peak, resolution, symmetric).result()
            )
        verdict = f"{used:.2f} ({target}{', missed' * (used > target)})"
        solver = "symmetric" if symmetric else "general"
        print(f"| {resolution}³ | {solver} | {verdict} | {planned:.2f} |", flush=True)
