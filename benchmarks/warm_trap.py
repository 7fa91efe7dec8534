"""Time for a warm trapped gas: tgpe's two bases and XMDS2's Hermite–Gauss basis, on one core.

2e4 atoms of Rb-87 at 60 nK, in a trap of 2π·(60, 60, 120) Hz, follow the projected GPE from a
thermal state for one unit of time. The error is that of the whole field, relative to its norm, from
a finely stepped run of tgpe. The automatic step in the oscillator basis sets the error to meet, and
each tuned solver gets the fewest steps, or the loosest tolerance, that meets it. The plane waves
have the same cutoff energy and chemical potential, but their own modes, state and reference.

XMDS2 solves the same equation from the same amplitudes, which checks the oscillator basis. It has
the smallest exact lattice, its quickest order of axes and of transforms, and the mean interaction
in its interaction picture. It links Debian's ATLAS, so the quicker OpenBLAS is preloaded, on one
thread. OpenBLAS is told of AVX-512, which it can overlook on newer processors.

Each time is the processor's, without compiling or planning, and the best of several rounds.
It needs `apt-get install libopenblas0-serial`, and XMDS2 as peers.py does.

Run it on an idle machine: python benchmarks/warm_trap.py
"""

import math
import os
import re
import shutil
import string
import sys
import time
from collections.abc import Callable
from ctypes.util import find_library
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from peers import built, run

from tgpe.solver import SPGPE, Gas, State, thermal_state
from tgpe.solver.basis.grids import grid_around
from tgpe.solver.kernels.simd.cpu import has_feature, host_cpu

TEMPERATURE, INTERACTION, CUTOFF, ATOMS = 20.83, 0.04796, 32.6, 15300
FREQUENCIES, POTENTIAL = (1, 1, 2), "0.5*(x**2 + y**2 + 4*z**2)"
DURATION, FINE_STEPS, AGREEMENT, ROUNDS = 1.0, 160, 1e-11, 5
AXES = (2, 0, 1)  # XMDS2 takes nearly twice as long with the short axis last
Outcome = tuple[NDArray, float]  # the amplitudes, and the seconds


def plane_waves() -> Gas:
    """On the smallest quick grid that holds V < CUTOFF with a margin of 5%."""
    kmax = math.sqrt(2 * CUTOFF)
    grid = grid_around([2.1 * kmax / omega for omega in FREQUENCIES], math.pi / (2 * kmax))
    return Gas(**grid, potential=POTENTIAL, interaction=INTERACTION)


def ours(start: State, method: str = "dop853", steps: int | None = None) -> Outcome:
    stepper = SPGPE(start, method=method, time_step=steps and DURATION / steps)
    began = time.process_time()
    end = stepper.advance(DURATION)
    return end.amplitudes, time.process_time() - began


def mean_interaction(start: State) -> float:
    basis = start.model.oscillator
    density = abs(basis.to_nodes(start.amplitudes)) ** 2
    return INTERACTION * float(np.average(density, weights=basis.weights * density))


def script(start: State, algorithm: str, effort: int) -> str:
    """The effort is the number of steps, or else sets the tolerance."""
    sizes, accuracy = start.model.modes.sizes, f'steps="{effort}"'
    if algorithm.startswith("A"):  # a good first step saves it the climb from a tiny one
        accuracy = f'tolerance="{effort**-3.0}" steps="{60 if algorithm == "ARK45" else 15}"'
    dimensions = (
        f'<dimension name="{"xyz"[axis]}" transform="hermite-gauss" '
        f'lattice="{2 * sizes[axis] - 1}" spectral_lattice="{sizes[axis]}" '
        f'length_scale="{FREQUENCIES[axis] ** -0.5}"/>'
        for axis in AXES
    )
    energies = {f"energy_{x}": f"{FREQUENCIES[i]} * (n{x} + 0.5)" for i, x in enumerate("xyz")}
    return string.Template(Path(__file__).with_name("warm_trap.xmds").read_text()).substitute(
        energies,
        dimensions="".join(dimensions),
        cutoff=CUTOFF,
        interaction=INTERACTION,
        shift=mean_interaction(start),
        algorithm=algorithm,
        duration=DURATION,
        accuracy=accuracy,
    )


def xmds(start: State, seed: int, algorithm: str, effort: int) -> Outcome:
    """XMDS2 orders transforms of equal estimated cost by Python's hashes, and so by the seed."""
    modes, scale = start.model.modes, math.sqrt(start.model.volume)
    os.environ["PYTHONHASHSEED"] = str(seed)
    folder = built(f"{script(start, algorithm, effort)}<!-- {seed} -->")
    cube = scale * modes.to_cube(start.amplitudes).transpose(AXES)
    with h5py.File(Path(folder, "start.h5"), "w") as file:
        file.update(firstR=cube.real, firstI=cube.imag)
        file.update({f"n{x}": np.arange(n) for x, n in zip("xyz", modes.sizes, strict=True)})
    blas = [f"LD_PRELOAD={find_library('openblas')}", "OPENBLAS_NUM_THREADS=1"]
    blas += ["OPENBLAS_CORETYPE=SkylakeX"] * has_feature("avx512vl")
    seconds = float(re.findall(r"seconds: ([\d.]+)", run(folder, "env", *blas, "./peer"))[-1])
    with h5py.File(Path(folder, "end.h5")) as file:
        cube = file["1/psiR"][:] + 1j * file["1/psiI"][:]
    return cube.transpose(np.argsort(AXES))[modes.numbers] / scale, seconds


def error(amplitudes: NDArray, exact: NDArray) -> float:
    return float(np.nan_to_num(np.linalg.norm(amplitudes - exact) / np.linalg.norm(exact), nan=1.0))


def least_effort(
    solve: Callable[[int], Outcome], exact: NDArray, target: float, effort: int, order: float
) -> int:
    """From a first guess: to within 3%, or with an error within 10% of the target."""
    enough, too_little = math.inf, 0
    while enough > max(too_little + 1, 1.03 * too_little):
        ratio = error(solve(effort)[0], exact) / target
        enough, too_little = (effort, too_little) if ratio <= 1 else (enough, effort)
        if 0.9 < ratio <= 1:
            break
        effort = math.ceil(effort * min(2, max(0.5, ratio ** (1 / order))))
        effort = min(max(effort, too_little + 1), enough - 1)
    return int(enough)


def main() -> None:
    if not (shutil.which("xmds2") and find_library("openblas")):
        sys.exit("This needs: apt-get install xmds2 libfftw3-dev libhdf5-dev libopenblas0-serial")
    gas = Gas(
        basis="oscillator", cutoff_energy=CUTOFF, potential=POTENTIAL, interaction=INTERACTION
    )
    start, mu = thermal_state(gas, temperature=TEMPERATURE, atoms=ATOMS, rng=0)
    exact = ours(start, steps=FINE_STEPS)[0]
    if (miss := error(xmds(start, 0, "RK9", FINE_STEPS)[0], exact)) > AGREEMENT:
        sys.exit(f"XMDS2 solves another equation: it is off by {miss:.1e}.")
    seed = min(range(4), key=lambda n: min(xmds(start, n, "RK9", 16)[1] for _ in range(3)))
    peer = partial(xmds, start, seed)
    waves = thermal_state(plane_waves(), temperature=TEMPERATURE, chemical_potential=mu, rng=0)[0]
    exact_waves = ours(waves, steps=math.ceil(2 * DURATION / SPGPE(waves).time_step))[0]
    target, automatic = error(ours(start)[0], exact), "tgpe oscillator, automatic step"
    on_waves = f"tgpe plane waves, {waves.model.box}"
    entries = {
        automatic: (partial(ours, start), exact),
        f"{on_waves}, automatic step": (partial(ours, waves), exact_waves),
    }
    for name, solver, end, method, guess, order in (
        (on_waves, partial(ours, waves), exact_waves, "dop853", 40, 8),
        ("tgpe oscillator", partial(ours, start), exact, "dop853", 25, 8),
        ("tgpe oscillator", partial(ours, start), exact, "adams", 110, 11),
        ("XMDS2", peer, exact, "RK4", 187, 4),
        ("XMDS2", peer, exact, "RK9", 16, 9),
        ("XMDS2", peer, exact, "ARK45", 30, 3),
        ("XMDS2", peer, exact, "ARK89", 6, 3),
    ):
        solve = partial(solver, method)
        effort = least_effort(solve, end, target, guess, order)
        setting = f"tolerance {effort**-3.0:.1e}" if method[0] == "A" else f"{effort} steps"
        entries[f"{name}, {method}, {setting}"] = partial(solve, effort), end
    rounds = [{name: solve() for name, (solve, _) in entries.items()} for _ in range(ROUNDS)]
    best = {name: min(one[name][1] for one in rounds) / DURATION for name in entries}
    print(f"CPU: {host_cpu()[0]}. With fine steps, XMDS2 and tgpe differ by {miss:.1e}.\n")
    print(f"| solver | modes | error | seconds per unit of time | over tgpe |\n{'|---' * 5}|")
    for name, (_, end) in entries.items():
        cells = f"{end.size} | {error(rounds[0][name][0], end):.1e} | {best[name]:.3g}"
        print(f"| {name} | {cells} | {best[name] / best[automatic]:.2f} |")


if __name__ == "__main__":
    main()
