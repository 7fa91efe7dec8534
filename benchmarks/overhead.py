"""How much of a study of 2-second runs its workers spend in the solver.

python benchmarks/overhead.py [RUNS_PER_CORE]
"""

import sys
import tempfile
import time
from pathlib import Path

import dask.system

import tgpe

EXPERIMENT = """
import time
from tgpe.ensembles.experiments.equilibrium import Equilibrium

class Timed(Equilibrium):
    name = "timed"

    def simulate(self, run):
        began, cpu = time.time(), time.thread_time()
        dataset = super().simulate(run)
        return dataset.assign(began=began, ended=time.time(), cpu_time=time.thread_time() - cpu)
"""


def study(folder: Path, runs: int, duration: float) -> dict:
    parameters = {"resolution": 32, "projector": "double", "temperature": 1, "duration": duration}
    return {
        "experiment": f"{folder}/timed.py:Timed",
        "realizations": runs,
        "parameters": parameters,
    }


def main(runs_per_core: int = 75) -> None:
    cores = dask.system.CPU_COUNT
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "timed.py").write_text(EXPERIMENT)
        trial = tgpe.run(study(folder, 2 * cores, 200), folder / "trial", progress=False)
        duration = round(200 * 2 / trial.search().to_dataframe()["wall_time"].min())

        began = time.time()
        timed = study(folder, runs_per_core * cores, duration)
        catalog = tgpe.run(timed, folder / "results", progress=False)
        whole = time.time() - began
        rows = catalog.search().to_dataframe()
    inside, span = (rows["ended"] - rows["began"]).sum(), rows["ended"].max() - rows["began"].min()
    print(f"{len(rows)} runs of {inside / len(rows):.2f} s on {cores} workers, in {whole:.1f} s")
    print(f"in the solver, from the first run to the last: {inside / (cores * span):.1%}")
    print(f"the same by the solver's CPU time: {rows['cpu_time'].sum() / (cores * span):.1%}")
    print(f"in the solver, with starting and stopping the workers: {inside / (cores * whole):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
