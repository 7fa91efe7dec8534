"""200 SGLE runs at 128², from the prompt to their averages: tgpe and XMDS2's multi-path driver.

Both warm ψ = 1 at fixed μ for twice the slowest time, on all cores and at tgpe's default step. The
bias is that of the equipartition identity in the second half. XMDS2's own schemes are far more
biased at that step, as a few paths show. So it is given tgpe's scheme, as an Euler step that
remembers its last noise. Its compiling and planning are not counted.
Debian's xmds2, libfftw3-dev, libhdf5-dev, libopenmpi-dev and openmpi-bin supply it.

Run it on an idle machine: python benchmarks/many_paths.py [PATHS]
"""

import math
import os
import shutil
import string
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from tgpe.solver import Model
from tgpe.solver.kernels.simd.cpu import host_cpu

MODEL = Model(128, dimension=2, projector="single")
TEMPERATURE, MU, DURATION, SAMPLES = 0.8, 4.0, 30, 60
CORES = len(os.sched_getaffinity(0))
# XMDS2's algorithm, and the noise of a step.
SCHEMES = {
    "RK4": ('algorithm="RK4"', "eta"),
    "SI": ('algorithm="SI"', "eta"),
    "with our scheme": ('algorithm="SI" iterations="1"', "0.5 * (eta + last)"),
}

STUDY = f"""experiment = "evolve"
[parameters]
initial_state = "rest.npy"
projector = "single"
equation = "sgle"
temperature = {TEMPERATURE}
hold = "chemical_potential"
hold_at = {MU}
duration = {DURATION}
"""
AVERAGING = """import tgpe
runs = tgpe.open_catalog("catalog").search().to_xarray()
late = runs["density_series"].isel(time=slice(31, None)).mean("time")
for paths in (runs["equipartition_temperature"], late):
    print(float(paths.mean()), float(paths.std()) / paths.size**0.5)
print(float(runs["time_step"].mean()) if "time_step" in runs else runs.attrs["time_step"])
"""


class Outcome(NamedTuple):
    name: str
    paths: int
    seconds: float
    step: float
    bias: float
    bias_error: float
    density: float

    def __str__(self) -> str:
        bias = f"{100 * self.bias:+.2f} ± {100 * self.bias_error:.2f}%"
        return f"| {self.name} | {self.paths} | {bias} | {self.density:.4f} | {self.seconds:.1f} |"


def run(folder: str, *command: str) -> tuple[str, float]:
    began = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout, time.perf_counter() - began


def ours(paths: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "rest.npy"), np.ones(MODEL.shape))
        Path(folder, "paths.toml").write_text(f"realizations = {paths}\n{STUDY}")
        tgpe = sys.executable, "-m", "tgpe"
        _, running = run(folder, *tgpe, "run", "paths.toml", "--catalog", "catalog")
        text, averaging = run(folder, sys.executable, "-c", AVERAGING)
    identity, error, density, _, step = map(float, text.split())
    bias = identity / TEMPERATURE - 1
    return Outcome("tgpe", paths, running + averaging, step, bias, error / TEMPERATURE, density)


def xmds(scheme: str, steps: int, paths: int) -> Outcome:
    script = string.Template(Path(__file__).with_name("sgle_paths.xmds").read_text()).substitute(
        size=MODEL.resolution,
        kmax=MODEL.kmax,
        alpha=MODEL.alpha,
        beta=MODEL.beta,
        volume=MODEL.volume,
        growth=MU / (2 * MODEL.alpha),
        noise=math.sqrt(TEMPERATURE / (MODEL.alpha * MODEL.mode_count)),
        algorithm=SCHEMES[scheme][0],
        draw=SCHEMES[scheme][1],
        duration=float(DURATION),
        steps=steps,
        samples=SAMPLES,
        paths=paths,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "peer.xmds").write_text(script)
        run(folder, "xmds2", "peer.xmds")
        on_this_machine = "--mca", "btl", "self,vader", *["--allow-run-as-root"] * (not os.getuid())
        _, seconds = run(folder, "mpirun", *on_this_machine, "-np", str(CORES), "./peer")
        with h5py.File(Path(folder, "peer.h5")) as file:
            names = ("density", "gradient", "quartic")
            density, gradient, quartic = (file[f"1/mean_{x}"][SAMPLES // 2 :] for x in names)
    biases: NDArray = (gradient + 2 * quartic - MU * density) / TEMPERATURE - 1
    error = biases.std() / math.sqrt(biases.size)
    return Outcome(
        f"XMDS2 {scheme}", paths, seconds, DURATION / steps, biases.mean(), error, density.mean()
    )


def main() -> None:
    if not (shutil.which("xmds2") and shutil.which("mpirun")):
        sys.exit("This needs XMDS2 and MPI: see the top of this file.")
    paths = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"CPU: {host_cpu()[0]}, {CORES} cores.\n")
    print(f"| solver | paths | bias | density | seconds |\n{'|---' * 5}|")
    steps = round(DURATION / ours(CORES).step)  # which also compiles our kernel
    for scheme in SCHEMES:  # and this lets FFTW plan
        print(xmds(scheme, steps, CORES), flush=True)
    first, theirs, second = ours(paths), xmds("with our scheme", steps, paths), ours(paths)
    print(first, theirs, second, sep="\n")
    ratio = theirs.seconds / max(first.seconds, second.seconds)
    print(f"\nXMDS2 over the slower of tgpe's two: {ratio:.1f} (3{', missed' * (ratio < 3)})")


if __name__ == "__main__":
    main()
