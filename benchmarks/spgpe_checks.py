"""The SPGPE at its automatic step against two other methods: HMC's equilibrium, and XMDS2's quench.

python benchmarks/spgpe_checks.py [equilibrium] [quench]
"""

import math
import string
import sys
from pathlib import Path

import h5py
import numpy as np
from peers import built, run

from tgpe.common.wording import with_error
from tgpe.solver import HMC, SPGPE, Gas, State, thermal_state
from tgpe.solver.statistics.estimates import Estimate

# The dimension, points, box, g, T and μ.
GASES = {"32², cool": (2, 32, 16, 0.1, 2, 1), "16³, hot": (3, 16, 16, 1, 6, 1.5)}
SAMPLING = {0.01: (25_000, 20), 0.1: (15_000, 5), 1: (15_000, 2)}  # for each γ: how many, how often
TRAJECTORIES = 60_000
QUENCH = {"interaction": 0.1, "stiffness": 0.05, "temperature": 2.0, "damping": 0.1, "ramp": 20.0}
PATHS, DURATION, RECORDS = 500, 40, 8


def exact_means(gas: Gas, temperature: float, mu: float) -> list[Estimate]:
    bath = {"temperature": temperature, "hold": "chemical_potential", "hold_at": mu}
    chain, rows = HMC(State.uniform(gas), **bath, rng=0), []
    chain.advance(500)
    for _ in range(TRAJECTORIES):
        chain.step()
        totals = chain.totals
        rows.append((totals.atoms, totals.kinetic_energy, totals.interaction_energy))
    return list(map(Estimate.mean, np.transpose(rows)))


def equilibrium() -> None:
    print(f"| gas | γ | atoms | kinetic energy | interaction energy |\n{'|---' * 5}|")
    for name, (dimension, size, length, g, temperature, mu) in GASES.items():
        gas = Gas(size, dimension=dimension, box_length=length, interaction=g)
        bath = {"temperature": temperature, "chemical_potential": mu}
        exact, start = exact_means(gas, temperature, mu), thermal_state(gas, **bath, rng=0)[0]
        for damping, (count, every) in SAMPLING.items():
            stepper, rows = SPGPE(start, **bath, damping=damping, rng=1), []
            for _ in range(count):
                stepper.advance(every)
                totals = stepper.totals
                rows.append((totals.atoms, totals.kinetic_energy, totals.interaction_energy))
            pairs = zip(map(Estimate.mean, np.transpose(rows)), exact, strict=True)
            cells = (
                with_error(
                    100 * (a.value / b.value - 1), 100 * math.hypot(a.error(), b.error()) / b.value
                )
                for a, b in pairs
            )
            print(f"| {name} | {damping} | {' | '.join(cells)} |", flush=True)


def quench() -> None:
    blanks = QUENCH | {"paths": PATHS, "duration": DURATION, "records": RECORDS, "steps": 2000}
    folder = built(
        string.Template(Path(__file__).with_name("quench.xmds").read_text()).substitute(blanks)
    )
    run(folder, "./peer")
    trap, names = "stiffness*(x**2 + y**2)", ("atoms", "kinetic_energy")
    gas = Gas(32, dimension=2, box_length=16, interaction=0.1, potential=trap, constants=QUENCH)
    bath = {name: QUENCH[name] for name in ("temperature", "damping")}
    empty, ours = State(gas, np.zeros(gas.mode_count)), np.empty((PATHS, RECORDS, 2))
    for path in range(PATHS):
        stepper = SPGPE(empty, **bath, chemical_potential="-1 + 3*minimum(t/ramp, 1)", rng=path)
        for record in range(RECORDS):
            totals = gas.measure(stepper.advance(DURATION / RECORDS))
            ours[path, record] = [getattr(totals, name) for name in names]
    print(f"| t | atoms | XMDS2 | kinetic energy | XMDS2 |\n{'|---' * 5}|")
    with h5py.File(Path(folder, "end.h5")) as file:
        for record, time in enumerate(file["1/t"]):
            cells = []
            for name, own in zip(names, ours[:, record].T, strict=True):
                cells.append(with_error(own.mean(), own.std() / math.sqrt(PATHS - 1)))
                cells.append(
                    with_error(file[f"1/mean_{name}"][record], file[f"1/stderr_{name}"][record])
                )
            print(f"| {time:g} | {' | '.join(cells)} |")


if __name__ == "__main__":
    for check in (quench, equilibrium):
        if check.__name__ in (sys.argv[1:] or [check.__name__]):
            check()
