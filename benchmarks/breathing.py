"""Time for a breathing plane cloud to an error of 1e-6: tgpe, PyGPE and XMDS2, on one core.

The ground state at g = 200 in the trap ½r² evolves at g = 240 to t = 10. The error is that of the
whole field, relative to its norm. Each solver gets the fewest steps that meet the target. tgpe gets
the lowest kmax that leaves a tenth of it to the steps. XMDS2 gets the coarsest grid that does, the
coarsest that leaves half, and 64², whose transforms are quicker. Its tolerance is tuned too, but
tgpe's automatic step is as it comes.

Each time is the processor's, without compiling or planning, and the best of several rounds.
It needs `pip install pygpe`, and XMDS2 as peers.py does.

Run it on an idle machine: python benchmarks/breathing.py
"""

import math
import re
import string
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import pygpe.scalar as pygpe
from numpy.typing import NDArray
from peers import built, run

from tgpe.solver import SPGPE, Gas, State, ground_state
from tgpe.solver.basis.grids import serves
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.kernels.simd.cpu import host_cpu

LENGTH, BEFORE, AFTER, MU, DURATION, ERROR, ROUNDS = 18.0, 200, 240, 9.0, 10.0, 1e-6, 5
FINE, PYGPE_TARGET, XMDS_TARGET = 128, 5, 2
Outcome = tuple[NDArray, float]  # the field, and the seconds


def gas(size: int) -> Gas:
    """With the cutoff of a grid of that size, on the next one that the vector kernel serves."""
    points, cutoff = next(filter(serves, count(size))), math.pi * size / LENGTH
    terms = {"interaction": BEFORE, "potential": "0.5*(x**2 + y**2)"}
    return Gas(points, dimension=2, box_length=LENGTH, kmax=cutoff, **terms)


@cache
def start(size: int) -> NDArray:
    if size == FINE:
        return ground_state(gas(FINE), atoms=1).state.to_field()
    return by_fourier(start(FINE), (size, size), ())


def ours(size: int, effort: float | None) -> Outcome:
    first, step = State.from_field(gas(size), start(FINE)), effort and DURATION / math.ceil(effort)
    stepper = SPGPE(first, interaction=AFTER, chemical_potential=MU, time_step=step)
    began = time.process_time()
    end = stepper.advance(DURATION)
    return end.to_field(), time.process_time() - began


def split_step(size: int, effort: float) -> Outcome:
    grid, steps = pygpe.Grid((size, size), (LENGTH / size,) * 2), math.ceil(effort)
    field = pygpe.ScalarWavefunction(grid)
    field.set_wavefunction(start(size).copy())
    trap = 0.5 * (grid.x_mesh**2 + grid.y_mesh**2) - MU
    settings = {"g": AFTER, "trap": trap, "dt": DURATION / steps}
    field.fft()
    began = time.process_time()
    for _ in range(steps):
        pygpe.step_wavefunction(field, settings)
    field.ifft()
    return field.component, time.process_time() - began


def xmds(algorithm: str, size: int, effort: float) -> Outcome:
    is_adaptive = algorithm.startswith("A")
    accuracy = f'tolerance="{effort**-3}"' if is_adaptive else f'steps="{math.ceil(effort)}"'
    blanks = {"size": size, "half": LENGTH / 2, "mu": MU, "interaction": float(AFTER)}
    blanks |= {"algorithm": algorithm, "duration": DURATION, "accuracy": accuracy, "rounds": 2}
    template = string.Template(Path(__file__).with_name("breathing.xmds").read_text())
    folder, line = built(template.substitute(blanks)), LENGTH * (np.arange(size) / size - 0.5)
    with h5py.File(Path(folder, "start.h5"), "w") as file:
        file.update(firstR=start(size).real, firstI=start(size).imag, x=line, y=line)
    seconds = min(map(float, re.findall(r"seconds: ([\d.]+)", run(folder, "./peer"))))
    with h5py.File(Path(folder, "end.h5")) as file:
        return file["1/psiR"][:] + 1j * file["1/psiI"][:], seconds


@cache
def exact() -> NDArray:
    return ours(FINE, 1500)[0]


def error(field: NDArray) -> float:
    difference = by_fourier(field, exact().shape, ()) - exact()
    return float(np.nan_to_num(np.linalg.norm(difference) / np.linalg.norm(exact()), nan=1.0))


def coarsest(solve: Callable[[int, float], Outcome], sizes: Iterable[int], share: float) -> int:
    return next(size for size in sizes if error(solve(size, 2000)[0]) < share * ERROR)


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
    own = coarsest(ours, count(54), 0.9)
    grids = (54, 56, 60, 64, 72, 80)
    tight, theirs = (coarsest(partial(xmds, "RK4"), grids, share) for share in (0.9, 0.5))
    tuned = f"tgpe, {gas(own).box}"
    contestants = {
        tuned: Contestant(partial(ours, own), 118, 8),
        f"PyGPE, {theirs}²": Contestant(partial(split_step, theirs), 8100, 2),
    }
    for name, effort, order, sizes in (
        ("RK4", 495, 4, (tight, theirs, 64)),
        ("RK9", 179, 9, (theirs,)),
        ("ARK45", 60, 3, (tight, theirs, 64)),
        ("ARK89", 146, 3, (theirs,)),
    ):
        for size in sizes:
            solve = partial(xmds, name, size)
            contestants[f"XMDS2 {name}, {size}²"] = Contestant(solve, effort, order)
    efforts = {name: one.calibrated() for name, one in contestants.items()}
    entries = {name: partial(one.solve, efforts[name]) for name, one in contestants.items()}
    entries[automatic := f"{tuned}, automatic step"] = partial(ours, own, None)
    rounds = [{name: solve() for name, solve in entries.items()} for _ in range(ROUNDS)]
    best = {name: min(one[name][1] for one in rounds) for name in entries}
    print(f"CPU: {host_cpu()[0]}. The target against PyGPE is {PYGPE_TARGET}.\n")
    print(f"| solver and grid | effort | error | seconds | over tgpe |\n{'|---' * 5}|")
    for name, seconds in best.items():
        cells = f"{efforts.get(name, 0):.0f} | {error(rounds[0][name][0]):.1e} | {seconds:.3g}"
        print(f"| {name} | {cells} | {seconds / best[tuned]:.1f} |")
    for steps, ourselves, peer in (("tuned", tuned, "XMDS2"), ("automatic", automatic, "XMDS2 A")):
        ratio = min(x for name, x in best.items() if name.startswith(peer)) / best[ourselves]
        print(f"\nWith {steps} steps, XMDS2's best over tgpe is {ratio:.1f} ({XMDS_TARGET}).")


if __name__ == "__main__":
    main()
