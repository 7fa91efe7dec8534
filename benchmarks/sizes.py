"""One evaluation of the force with the single projector, by the grid's size, over the floor.

The floor is its two bare transforms in pyFFTW (FFTW_MEASURE, same precision, one thread). The last
column has the cutoff at the grid's highest wavenumber, where few lines can be skipped.

Run it on an idle machine: python benchmarks/sizes.py [PRECISION]
"""

import math
import sys
from functools import partial

import numpy as np
from boxes import floor
from speed import Timer, beside_target, best, repeated

from tgpe.solver import Gas
from tgpe.solver.kernels.simd.cpu import host_cpu

# The resolution and the dimension, and the target in float64 with the default cutoff.
GRIDS = {
    **{(n, 3): 0.35 for n in (40, 80, 160)},
    (128, 3): 0.17,
    **{(n, 2): 0.35 for n in (80, 160, 320, 640)},
    **{(n, 2): None for n in (48, 64)},
    (1280, 1): None,
}


def evaluations(gas: Gas, count: int) -> Timer:
    """Of a rough field whose mean density is 1, with the loss if there is one."""
    draws = np.random.default_rng(0).normal(size=(gas.mode_count, 2)) @ [1, 1j]
    amplitudes = (draws / np.linalg.norm(draws)).astype(gas.complex_type)
    arguments = amplitudes, np.empty_like(amplitudes), 0.0, 1
    return repeated(partial(gas.evaluator_with_losses(), *arguments), count)


def main() -> None:
    precision = sys.argv[1] if len(sys.argv) > 1 else "float64"
    print(f"CPU: {host_cpu()[0]}, {precision}. Per evaluation, over the floor (target).\n")
    print(f"| grid | floor, µs | default cutoff | highest cutoff |\n{'|---' * 4}|")
    for (n, dimension), target in GRIDS.items():
        gas = Gas(n, dimension=dimension, box_length=n, interaction=1, precision=precision)
        count = max(2, 2_000_000 // gas.box.points)
        ours = (evaluations(one, count) for one in (gas, gas.changed(kmax=math.pi)))
        bare, usual, whole = best(floor(gas, count), *ours)
        cell = f"{usual / bare:.2f}"
        if target and precision == "float64":
            cell += beside_target(target, is_missed=usual / bare > target)
        print(f"| {gas.box} | {1e6 * bare:,.1f} | {cell} | {whole / bare:.2f} |", flush=True)


if __name__ == "__main__":
    main()
