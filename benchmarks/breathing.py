"""Time for a breathing plane cloud to an error of 1e-6: tgpe, PyGPE and XMDS2, on one core.

The ground state at g = 200 in the trap ½r² evolves at g = 240 to t = 10. The error is that of the
whole field, relative to its norm. Each solver gets the coarsest grid whose own error is below half
of the target, and then the fewest steps that meet it. Each time is the best of several rounds.
It needs `pip install pygpe`, and XMDS2 as peers.py does.

Run it on an idle machine: python benchmarks/breathing.py
"""

import math
import re
import string
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pygpe.scalar as pygpe
from numpy.typing import NDArray
from peers import built, run

from tgpe.solver import SPGPE, Gas, State, ground_state
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.kernels.simd.cpu import host_cpu

LENGTH, BEFORE, AFTER, LEVEL, DURATION, ERROR, ROUNDS = 18.0, 200, 240, 9.0, 10.0, 1e-6, 3
FINE, PYGPE_TARGET = 384, 5
Outcome = tuple[NDArray, float]  # the field, and the seconds


def gas(size: int) -> Gas:
    trap = "0.5*(x**2 + y**2)"
    return Gas(size, dimension=2, box_length=LENGTH, interaction=BEFORE, potential=trap)


@cache
def start(size: int) -> NDArray:
    return by_fourier(ground_state(gas(FINE), atoms=1).state.to_field(), (size, size), ())


def ours(size: int, effort: float | None) -> Outcome:
    first, step = State.from_field(gas(size), start(size)), effort and DURATION / math.ceil(effort)
    stepper = SPGPE(first, interaction=AFTER, chemical_potential=LEVEL, time_step=step)
    began = time.perf_counter()
    end = stepper.advance(DURATION)
    return end.to_field(), time.perf_counter() - began


def split_step(size: int, effort: float) -> Outcome:
    grid, steps = pygpe.Grid((size, size), (LENGTH / size,) * 2), math.ceil(effort)
    field = pygpe.ScalarWavefunction(grid)
    field.set_wavefunction(start(size).copy())
    trap = 0.5 * (grid.x_mesh**2 + grid.y_mesh**2) - LEVEL
    settings = {"g": AFTER, "trap": trap, "dt": DURATION / steps}
    field.fft()
    began = time.perf_counter()
    for _ in range(steps):
        pygpe.step_wavefunction(field, settings)
    field.ifft()
    return field.component, time.perf_counter() - began


def xmds(algorithm: str, size: int, effort: float) -> Outcome:
    """Its own clock leaves out compiling and FFTW's planning."""
    is_adaptive = algorithm.startswith("A")
    accuracy = f'tolerance="{effort**-3}"' if is_adaptive else f'steps="{math.ceil(effort)}"'
    blanks = {"size": size, "half": LENGTH / 2, "level": LEVEL, "interaction": float(AFTER)}
    blanks |= {"algorithm": algorithm, "duration": DURATION, "accuracy": accuracy}
    template = string.Template(Path(__file__).with_name("breathing.xmds").read_text())
    folder = built(template.substitute(blanks))
    with h5py.File(Path(folder, "start.h5"), "w") as file:
        file.update(psiR=start(size).real, psiI=start(size).imag, **gas(size).box.positions())
    seconds = float(re.search(r"elapsed for simulation is: ([\d.]+)", run(folder, "./peer"))[1])
    with h5py.File(Path(folder, "end.h5")) as file:
        return file["1/psiR"][:] + 1j * file["1/psiI"][:], seconds


@cache
def exact() -> NDArray:
    return ours(256, None)[0]


def error(field: NDArray) -> float:
    difference = by_fourier(field, exact().shape, ()) - exact()
    return float(np.nan_to_num(np.linalg.norm(difference) / np.linalg.norm(exact()), nan=1.0))


def coarsest(solve: Callable[[int, float], Outcome], sizes: tuple[int, ...]) -> int:
    return next(size for size in sizes if error(solve(size, 3000)[0]) < ERROR / 2)


class Contestant(NamedTuple):
    solve: Callable[[float], Outcome]
    effort: float  # a first guess
    order: float  # of the error, in the effort

    def calibrated(self) -> float:
        """The least effort that met the target, among those tried."""
        effort, enough, too_little = self.effort, math.inf, 0.0
        while enough > 1.07 * too_little:
            try:
                excess = error(self.solve(effort)[0]) / ERROR
            except ArithmeticError:
                excess = 1e3
            enough, too_little = (effort, too_little) if excess < 1 else (enough, effort)
            if 0.85 < excess < 1:
                break
            effort *= min(2, max(0.5, (1.05 * excess) ** (1 / self.order)))
            effort = min(max(effort, 1.03 * too_little), enough / 1.03)
        return enough


def main() -> None:
    own = coarsest(ours, (96, 128, 192))
    theirs = coarsest(partial(xmds, "RK9"), (48, 54, 56, 60, 64, 72, 80, 96))
    contestants = {
        f"tgpe, {own}²": Contestant(partial(ours, own), 600, 8),
        f"PyGPE, {theirs}²": Contestant(partial(split_step, theirs), 15_000, 2),
        **{
            f"XMDS2 {name}, {theirs}²": Contestant(partial(xmds, name, theirs), effort, order)
            for name, effort, order in (
                ("RK4", 6000, 4),
                ("RK9", 800, 9),
                ("ARK45", 400, 3),
                ("ARK89", 200, 3),
            )
        },
    }
    entries = {name: partial(one.solve, one.calibrated()) for name, one in contestants.items()}
    entries[f"tgpe, {own}², automatic step"] = partial(ours, own, None)
    rounds = [{name: solve() for name, solve in entries.items()} for _ in range(ROUNDS)]
    best = {name: min(one[name][1] for one in rounds) for name in entries}
    print(f"CPU: {host_cpu()[0]}. The target against PyGPE is {PYGPE_TARGET}.\n")
    print(f"| solver and grid | error | seconds | over tgpe |\n{'|---' * 4}|")
    for name, seconds in best.items():
        ratio = seconds / next(iter(best.values()))
        print(f"| {name} | {error(rounds[0][name][0]):.1e} | {seconds:.3g} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
