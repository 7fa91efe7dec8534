"""The solver's speed in other boxes than the cube, with the single projector.

Each figure is over the floor: the nonlinear term's two bare transforms in pyFFTW (FFTW_MEASURE,
same precision, one thread). The steps are whole: noise, feedback on μ and the loop are included.

Run it on an idle machine: python benchmarks/boxes.py [PRECISION]
"""

import sys

import numpy as np
import pyfftw
from speed import Timer, beside_target, best, repeated

from tgpe.solver import SGLE, TGPE, Model, State
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.simd.cpu import host_cpu

# The model's arguments, and the target for an SGLE step in float64.
BOXES = [
    ({"resolution": 1024, "dimension": 1}, 2.5),
    ({"resolution": 65536, "dimension": 1}, None),
    ({"resolution": 128, "dimension": 2}, 0.75),
    ({"resolution": 256, "dimension": 2}, 0.75),
    ({"resolution": 512, "dimension": 2}, 0.75),
    ({"resolution": 2048, "dimension": 2}, None),
    ({"resolution": 32, "aspect_z": 4}, 0.35),
]


def floor(model: Equation, count: int) -> Timer:
    axes = tuple(range(model.dimension))
    modes, field = (pyfftw.empty_aligned(model.shape, model.complex_type) for _ in range(2))
    there, back = pyfftw.FFTW(modes, field, axes, "FFTW_BACKWARD"), pyfftw.FFTW(field, modes, axes)
    modes[:] = 0
    return repeated(lambda: (there.execute(), back.execute()), count)


def measure(model: Model) -> list[float]:
    count = max(3, 4_000_000 // model.box.points)
    sgle = SGLE(State.uniform(model), temperature=1, rng=0)
    state = sgle.advance(count * sgle.time_step)
    tgpe, out, steps = TGPE(state), np.empty_like(state.amplitudes), max(1, count // 12)
    timers = [
        floor(model, count),
        repeated(lambda: model.nonlinear(state.amplitudes, out), count),
        repeated(lambda: sgle.advance(count * sgle.time_step), 1, count),
        repeated(lambda: tgpe.advance(steps * tgpe.time_step), 1, 12 * steps),
    ]
    return best(*timers)


def main() -> None:
    precision = sys.argv[1] if len(sys.argv) > 1 else "float64"
    print(f"CPU: {host_cpu()[0]}, {precision}. Per evaluation, over the floor (target).\n")
    print(f"| grid | floor, µs | nonlinear term | SGLE step | TGPE step |\n{'|---' * 5}|")
    for settings, target in BOXES:
        model = Model(**settings, projector="single", precision=precision)
        bare, *times = measure(model)
        term, sgle, tgpe = (f"{time / bare:.2f}" for time in times)
        if target and precision == "float64":
            sgle += beside_target(target, is_missed=times[1] / bare > target)
        print(f"| {model.box} | {1e6 * bare:.3g} | {term} | {sgle} | {tgpe} |", flush=True)


if __name__ == "__main__":
    main()
