"""What a potential adds to a step of the SPGPE, on one core.

The moving obstacle is timed with the error estimate that an automatic step then needs. The field
is rough, since a smooth one would get that estimate without any potential too.

Run it on an idle machine: python benchmarks/potentials.py
"""

import time
from functools import partial

from tgpe.solver import SPGPE, Gas, State, wigner_state
from tgpe.solver.kernels.simd.cpu import host_cpu

ROUNDS, TARGETS = 15, {"trap": 0.15, "Gaussian obstacle": 0.6, "hard obstacle": 0.6}
BATHS = {"γ = 0": {}, "γ = 0.1": {"damping": 0.1, "temperature": 0.1, "chemical_potential": 1}}


def potentials(dimension: int) -> dict[str, str]:
    across = "".join(f" + {axis}**2" for axis in "yz"[: dimension - 1])
    return {
        "none": "0",
        "trap": f"1e-5*(x**2{across})",
        "Gaussian obstacle": f"0.3*exp(-((x - 0.05*t)**2{across})/4)",
        "hard obstacle": f"0.15*(1 - tanh(sqrt((x - 0.05*t)**2{across}) - 8))",
    }


def seconds_per_evaluation(stepper: SPGPE, steps: int) -> float:
    before, began = stepper.evaluations, time.perf_counter()
    stepper.advance(steps * stepper.time_step)
    return (time.perf_counter() - began) / (stepper.evaluations - before)


def compare(resolution: int, dimension: int, bath: str) -> None:
    make = partial(Gas, resolution, box_length=resolution / 2, interaction=0.1, dimension=dimension)
    steppers = {
        name: SPGPE(
            wigner_state(State.uniform(make(potential=formula), 10), 0), rng=0, **BATHS[bath]
        )
        for name, formula in potentials(dimension).items()
    }
    steps = max(16, 2_000_000 // resolution**dimension)
    rounds = [
        {name: seconds_per_evaluation(one, steps) for name, one in steppers.items()}
        for _ in range(ROUNDS)
    ]
    best = {name: min(one[name] for one in rounds) for name in steppers}
    added = {name: best[name] / best["none"] - 1 for name in TARGETS}
    cells = " | ".join(
        f"{x:.0%} (missed)" if x > TARGETS[name] else f"{x:.0%}" for name, x in added.items()
    )
    grid = steppers["none"].model.box
    print(f"| {grid} | {bath} | {1e6 * best['none']:.3g} | {cells} |", flush=True)


def main() -> None:
    print(f"CPU: {host_cpu()[0]}. Targets: {TARGETS}\n")
    print(f"| grid | bath | µs an evaluation, with no V | {' | '.join(TARGETS)} |\n{'|---' * 6}|")
    for resolution, dimension in ((1024, 1), (128, 2), (256, 2), (32, 3), (64, 3)):
        for bath in BATHS:
            compare(resolution, dimension, bath)


if __name__ == "__main__":
    main()
