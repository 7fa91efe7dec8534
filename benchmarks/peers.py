"""Time to reach t = 10 at an energy drift of 1e-6: tgpe, XMDS2 and plain NumPy, on one core.

All have the double projector and start from one state at T = 1, and none rescales its field. Each
gets the longest step, or the loosest tolerance, that holds the drift. The slow cases run a share of
the duration, scaled up. Each time is the best of several rounds, taken in turns.
Debian's xmds2, libfftw3-dev and libhdf5-dev supply XMDS2.

Run it on an idle machine: python benchmarks/peers.py [RESOLUTION ...]
"""

import math
import re
import shutil
import string
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from tgpe.solver import SGLE, TGPE, Model, State, measure
from tgpe.solver.kernels.simd.cpu import host_cpu

DURATION, DRIFT, ROUNDS = 10.0, 1e-6, 3
TARGETS = {"XMDS2 RK4": 12, "XMDS2 RK9": 5.5}
BUILDS = tempfile.TemporaryDirectory()

# (start, duration, effort) → (end, seconds). More effort gives less drift.
Solver = Callable[[State, float, float], tuple[State, float]]


def step_count(duration: float, effort: float) -> int:
    return math.ceil(duration * effort)


def ours(method: str, start: State, duration: float, effort: float) -> tuple[State, float]:
    began = time.perf_counter()
    stepper = TGPE(start, method=method, time_step=duration / step_count(duration, effort))
    return stepper.advance(duration), time.perf_counter() - began


def on_grid(model: Model, values: NDArray) -> NDArray:
    grid = np.zeros((model.resolution,) * 3, values.dtype)
    grid[tuple(model.wave_vectors.T)] = values
    return grid


def tables(model: Model) -> tuple[NDArray, NDArray]:
    """αk² and the projector."""
    k2 = (model.wave_vectors**2).sum(axis=1)
    return on_grid(model, model.alpha * k2), on_grid(model, np.ones(model.mode_count))


def plain_numpy(start: State, duration: float, effort: float) -> tuple[State, float]:
    """The paper's method: classical RK4, with numpy.fft and a mask."""
    model, steps = start.model, step_count(duration, effort)
    (frequency, kept), a, dt = tables(model), on_grid(model, start.amplitudes), duration / steps

    def slope(a: NDArray) -> NDArray:
        psi = np.fft.ifftn(a, norm="forward")
        density = np.fft.irfftn(np.fft.rfftn(abs(psi) ** 2) * kept[..., : len(a) // 2 + 1])
        return -1j * (
            frequency * a + model.beta * kept * np.fft.fftn(density * psi, norm="forward")
        )

    began = time.perf_counter()
    for _ in range(steps):
        k1 = slope(a)
        k2 = slope(a + dt / 2 * k1)
        k3 = slope(a + dt / 2 * k2)
        a = a + dt / 6 * (k1 + 2 * (k2 + k3) + slope(a + dt * k3))
    return State(model, a[tuple(model.wave_vectors.T)]), time.perf_counter() - began


def run(folder: str, *command: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


@cache
def built(script: str) -> str:
    folder = tempfile.mkdtemp(dir=BUILDS.name)
    Path(folder, "peer.xmds").write_text(script)
    run(folder, "xmds2", "peer.xmds")
    return folder


def xmds(algorithm: str, start: State, duration: float, effort: float) -> tuple[State, float]:
    """Its own clock leaves out compiling and FFTW's planning."""
    model, adaptive = start.model, algorithm.startswith("A")
    script = string.Template(Path(__file__).with_name("tgpe.xmds").read_text()).substitute(
        size=model.resolution,
        beta=model.beta,
        volume=model.volume,
        algorithm=algorithm,
        duration=duration,
        accuracy=f'tolerance="{effort**-5}"'
        if adaptive
        else f'steps="{step_count(duration, effort)}"',
    )
    folder, a, (frequency, kept) = built(script), on_grid(model, start.amplitudes), tables(model)
    with h5py.File(Path(folder, "start.h5"), "w") as file:
        file.update(aR=a.real, aI=a.imag, frequency=frequency, kept=kept)
        file.update(dict.fromkeys("pqr", np.arange(float(model.resolution))))
    seconds = float(re.search(r"elapsed for simulation is: ([\d.]+)", run(folder, "./peer"))[1])
    with h5py.File(Path(folder, "end.h5")) as file:
        a = (file["1/aR"][:] + 1j * file["1/aI"][:]) * np.exp(-1j * model.beta * duration)
    return State(model, a[tuple(model.wave_vectors.T)]), seconds


class Contestant(NamedTuple):
    solver: Solver
    effort: float  # a first guess, at 32³
    order: float  # of the drift, in the effort
    share: float = 1.0  # of the duration that is run; the time and the drift are scaled up
    is_ours: bool = False  # then it runs all of it: the first steps of Adams's method cost more


CONTESTANTS = {
    "tgpe adams": Contestant(partial(ours, "adams"), 122, 13, is_ours=True),
    "tgpe dop853": Contestant(partial(ours, "dop853"), 34, 9, is_ours=True),
    "XMDS2 RK4": Contestant(partial(xmds, "RK4"), 256, 5),
    "XMDS2 RK9": Contestant(partial(xmds, "RK9"), 30, 9),
    "XMDS2 ARK45": Contestant(partial(xmds, "ARK45"), 10, 5),
    "XMDS2 ARK89": Contestant(partial(xmds, "ARK89"), 10, 5),
    "NumPy RK4": Contestant(plain_numpy, 790, 5, share=0.01),
}


def drift(start: State, end: State) -> float:
    return abs(measure(end).energy - measure(start).energy) / measure(start).excitation_energy


def calibrated(one: Contestant, start: State) -> float:
    """The drift grows steadily, so a part of the duration is enough to find the effort."""
    effort = one.effort * start.model.resolution / 32
    share = 1.0 if one.is_ours else min(one.share, 0.1 * (32 / start.model.resolution))
    for _ in range(6):
        excess = drift(start, one.solver(start, share * DURATION, effort)[0]) / (share * DRIFT)
        effort = step_count(1, effort) * excess ** (1 / one.order)
        if 0.7 < excess < 1.4:
            break
    return effort


def disagreement(one: Contestant, start: State, effort: float) -> float:
    """From tgpe's field after a short time, when both take much finer steps."""
    duration = 0.5 / start.model.resolution
    exact, _ = ours("dop853", start, duration, 20 / duration)
    end, _ = one.solver(start, duration, 16 * effort)
    return float(np.linalg.norm(end.amplitudes - exact.amplitudes))


def compare(resolution: int) -> None:
    model = Model(resolution, projector="double")
    start = SGLE(State.uniform(model), temperature=1, rng=0).advance(10)
    early = 16 / resolution
    exact, entries = ours("dop853", start, early, 4 * resolution)[0], {}
    for name, one in CONTESTANTS.items():
        effort = calibrated(one, start)
        if (miss := disagreement(one, start, effort)) > 1e-9:
            sys.exit(f"{name} solves another equation: it is off by {miss:.1e}.")
        error = np.linalg.norm(one.solver(start, early, effort)[0].amplitudes - exact.amplitudes)
        share = 1.0 if one.is_ours else min(one.share, (32 / resolution) ** 4)
        entries[name] = partial(one.solver, start, share * DURATION, effort), share, error
    rounds = [{name: solve() for name, (solve, *_) in entries.items()} for _ in range(ROUNDS)]
    best = {
        name: min(x[name][1] for x in rounds) / share for name, (_, share, _) in entries.items()
    }
    for name, (_, share, error) in entries.items():
        ratio, target = best[name] / best["tgpe adams"], TARGETS.get(name)
        cells = f"{drift(start, rounds[0][name][0]) / share:.1e} | {error:.0e} | {best[name]:.3g}"
        verdict = f" ({target}{', missed' * (ratio < target)})" if target else ""
        print(f"| {resolution}³ | {name} | {cells} | {ratio:.1f}{verdict} |", flush=True)


def main() -> None:
    if not shutil.which("xmds2"):
        sys.exit("This needs XMDS2: apt-get install xmds2 libfftw3-dev libhdf5-dev")
    print(f"CPU: {host_cpu()[0]}.\n")
    print(f"| grid | solver | drift | field's error | seconds | over adams |\n{'|---' * 6}|")
    for resolution in map(int, sys.argv[1:] or (32, 64)):
        compare(resolution)


if __name__ == "__main__":
    main()
