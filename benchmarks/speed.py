"""The solver's speed, as ratios to the floor: the nonlinear term's four bare 3D transforms in
pyFFTW (FFTW_MEASURE, same precision, one thread), which any ordinary spectral code must pay.

Run it on an idle machine: python benchmarks/speed.py [RESOLUTION ...]
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import pyfftw

from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments import Escape
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Supervision
from tgpe.solver import SGLE, TGPE, Model, State
from tgpe.solver.kernels.simd.cpu import host_cpu

ROUNDS, LARGE_ROUNDS = 15, 4
# These columns say how many times faster than the plain TGPE step they are.
GAINS = ("two threads", "symmetric")
TARGETS = {
    ("nonlinear term", "float64"): {32: 0.40, 64: 0.40, 128: 0.50},
    ("nonlinear term", "float32"): {32: 0.35, 64: 0.35, 128: 0.35},
    ("escape step", "float64"): {32: 0.55, 64: 0.55},
    ("TGPE step", "float64"): {32: 0.45, 48: 0.50, 64: 0.45, 96: 0.50, 128: 0.60, 256: 0.60},
    ("two threads", "float64"): {128: 1.6},
    ("symmetric", "float64"): {256: 2.0},
}

# Does some work, and returns the seconds that it took per evaluation.
Timer = Callable[[], float]


def repeated(work: Callable[[], object], count: int, evaluations: int = 1) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        for _ in range(count):
            work()
        return (time.perf_counter() - start) / (count * evaluations)

    return timer


def best(*timers: Timer, rounds: int = ROUNDS) -> list[float]:
    """Each one's least time. They take turns, so that a busy moment cannot fall on one alone."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def floor(model: Model, count: int) -> Timer:
    n, axes = model.resolution, (0, 1, 2)
    modes, field = (pyfftw.empty_aligned((n, n, n), model.complex_type) for _ in range(2))
    density = pyfftw.empty_aligned((n, n, n), model.real_type)
    half = pyfftw.empty_aligned((n, n, n // 2 + 1), model.complex_type)
    plans = [
        pyfftw.FFTW(modes, field, axes, "FFTW_BACKWARD"),
        pyfftw.FFTW(density, half, axes),
        pyfftw.FFTW(half, density, axes, "FFTW_BACKWARD"),
        pyfftw.FFTW(field, modes, axes),
    ]
    modes[:] = density[:] = 0
    return repeated(lambda: [plan.execute() for plan in plans], count)


class TimedRun(Run):
    def advance(self, *arguments: object, **options: object) -> bool:
        start = time.perf_counter()
        stopped = super().advance(*arguments, **options)
        self.loop_seconds = time.perf_counter() - start
        return stopped


def escape_step(model: Model, count: int) -> Timer:
    """The experiment's own loop: noise, feedback, the escape test and its records."""
    settings = {name: model.settings[name] for name in ("resolution", "projector", "precision")}
    duration = 3 * count * SGLE(State.uniform(model), temperature=0.4).time_step
    escape = Escape(**settings, temperature=0.4, counterflow=0.8, max_time=duration)

    def timer() -> float:
        run = TimedRun(
            model, np.random.Generator(np.random.SFC64(0)), Storage("unused"), Supervision()
        )
        escape.simulate(run)
        return run.loop_seconds / (run.evaluations - 1)

    return timer


def measure(model: Model) -> dict[str, float]:
    count = max(1, 4_000_000 // model.resolution**3)
    state = SGLE(State.uniform(model), temperature=1, rng=0).advance(3 / model.resolution)
    out = np.empty_like(state.amplitudes)

    def tgpe_step(state: State) -> Timer:
        return repeated(TGPE(state).step, max(1, count // 4), evaluations=12)

    timers = {
        "floor": floor(model, count),
        "nonlinear term": repeated(lambda: model.nonlinear(state.amplitudes, out), 3 * count),
        "escape step": escape_step(model, max(2, count)),
        "TGPE step": tgpe_step(state),
        "two threads": tgpe_step(State(model.changed(threads=2), state.amplitudes)),
        "symmetric": tgpe_step(State.uniform(model.changed(symmetric=True))),
    }
    rounds = ROUNDS if model.resolution < 192 else LARGE_ROUNDS
    return dict(zip(timers, best(*timers.values(), rounds=rounds), strict=True))


def beside_target(target: float, *, is_missed: bool) -> str:
    return f" ({target:.2f}, missed)" if is_missed else f" ({target:.2f})"


def cell(name: str, model: Model, seconds: dict[str, float]) -> str:
    gain = name in GAINS
    value = seconds["TGPE step"] / seconds[name] if gain else seconds[name] / seconds["floor"]
    text = f"{value:.3g}×" if gain else f"{value:.2f}"
    if target := TARGETS.get((name, model.precision), {}).get(model.resolution):
        text += beside_target(target, is_missed=value < target if gain else value > target)
    return text


def main() -> None:
    columns = ("nonlinear term", "escape step", "TGPE step", *GAINS)
    print(f"CPU: {host_cpu()[0]}. Per evaluation, over the floor (target).\n")
    print(f"| grid | precision | floor, ms | {' | '.join(columns)} |\n{'|---' * 8}|")
    for precision in ("float64", "float32"):
        for resolution in map(int, sys.argv[1:] or (32, 48, 60, 64, 96, 128, 256)):
            model = Model(resolution, projector="double", precision=precision)
            seconds = measure(model)
            cells = [f"{resolution}³", precision, f"{1e3 * seconds['floor']:.3g}"]
            cells += [cell(name, model, seconds) for name in columns]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
