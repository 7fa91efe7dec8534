"""The accuracy and the cost of vortex tracking at 64³.

python benchmarks/tracking.py
"""

import time

import numpy as np

from tgpe.ensembles.protocols.warm_vortices import STEPS_BETWEEN_RECORDS
from tgpe.solver import SGLE, TGPE, Model, State, steady_ring, vortex_lines
from tgpe.solver.initial_states.steady_vortices import product_state
from tgpe.solver.vortices.following import RingFollower, kelvin_amplitudes

MODEL = Model(64, projector="double")
RADIUS = 15 * MODEL.coherence_length


def worst_miss(ring: State) -> float:
    """From a found point to the zero of the exact Fourier series, in grid spacings."""
    k, misses = ring.model.wave_vectors, []
    for shift in np.random.default_rng(0).uniform(0, 2 * np.pi, (5, 3)):
        amplitudes = ring.amplitudes * np.exp(-1j * k @ shift)
        for point in vortex_lines(State(ring.model, amplitudes))[0].points:
            terms = amplitudes * np.exp(1j * k @ point)
            value, gradient = terms.sum(), terms @ (1j * k)
            step = np.linalg.pinv([gradient.real, gradient.imag]) @ [value.real, value.imag]
            misses.append(np.linalg.norm(step))
    return max(misses) * ring.model.resolution / (2 * np.pi)


def added_cost(ring: State, precision: str) -> float:
    """The time to follow a ring at T = 1, over that of the steps between two records."""
    model = MODEL.changed(precision=precision)
    thermal = SGLE(State.uniform(model), temperature=1, rng=0).advance(5)
    tgpe, follower, ratios = TGPE(product_state(ring, thermal)), RingFollower(model, RADIUS), []
    for _ in range(40):
        start = time.perf_counter()
        tgpe.advance(STEPS_BETWEEN_RECORDS * tgpe.time_step)
        stepped = time.perf_counter()
        follower.follow(tgpe.amplitudes)
        kelvin_amplitudes(follower.lines[0], 23)
        ratios.append((time.perf_counter() - stepped) / (stepped - start))
    return float(np.median(ratios))


if __name__ == "__main__":
    steady = steady_ring(MODEL, radius=RADIUS)
    print(f"ring of 15ξ: speed {steady.speed:.4f}, residual {steady.residual:.0e}")
    print(f"worst miss: {worst_miss(steady.state):.4f} grid spacings (target 0.05)")
    for precision in ("float64", "float32"):
        print(
            f"tracking adds {added_cost(steady.state, precision):.1%} in {precision} (target 15%)"
        )
