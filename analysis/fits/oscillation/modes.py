"""A series as a constant and a few damped oscillations."""

import math
from typing import NamedTuple

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.least_squares import Solution, Values, best_coefficients, solve

_FEWEST_PERIODS = 0.5


class Modes(NamedTuple):
    """In units of the series' length and spread. Mode n has ω`n`, Γ`n`, cosine`n` and sine`n`."""

    solution: Solution
    number: int

    def at(self, times: NDArray, values: Values | None = None) -> NDArray:
        return _curve(times, values or self.solution.values, self.number)

    def strongest_first(self, times: NDArray) -> list[int]:
        values = self.solution.values
        return sorted(range(self.number), key=lambda n: -_wave(times, values, n).std())


def amplitude(values: Values, n: int) -> float:
    return math.hypot(values[f"cosine{n}"], values[f"sine{n}"])


def _wave(times: NDArray, values: Values, n: int) -> NDArray:
    rate, size = (
        1j * values[f"ω{n}"] - values[f"Γ{n}"],
        values[f"cosine{n}"] - 1j * values[f"sine{n}"],
    )
    return (size * np.exp(rate * times)).real


def _curve(times: NDArray, values: Values, count: int) -> NDArray:
    return sum(
        (_wave(times, values, n) for n in range(count)), np.full(len(times), values["offset"])
    )


def refitted(times: NDArray, series: NDArray, start: Values, count: int) -> Modes:
    def misses(values: Values) -> NDArray:
        return _curve(times, values, count) - series

    return Modes(solve(misses, lmfit.create_params(**start), weighted=False), count)


def _next_mode(times: NDArray, rest: NDArray, n: int) -> tuple[Values, float]:
    """A start from the periodogram's highest peak, and its height over the typical one."""
    highest = math.pi / float(np.median(np.diff(times)))
    frequencies = np.arange(2 * math.pi * _FEWEST_PERIODS, highest, 1.0)
    if np.ptp(np.diff(times)) < 1e-6 / len(times):
        size = 8 * len(times)
        even = 2 * highest * np.arange(size // 2 + 1) / size
        power = np.interp(frequencies, even, abs(np.fft.rfft(rest - rest.mean(), size)) ** 2)
    else:
        from scipy.signal import lombscargle  # slow to import

        frequencies = frequencies[:20_000]
        parts = np.array_split(frequencies, 1 + len(times) * len(frequencies) // 2_000_000)
        power = np.concatenate([lombscargle(times, rest - rest.mean(), part) for part in parts])
    frequency, tries = float(frequencies[peak := power.argmax()]), []
    for damping in (0.0, 2.0, 8.0, 32.0):
        wave = np.exp((1j * frequency - damping) * times)
        design = np.c_[wave.real, wave.imag, np.ones(len(times))]
        sizes = best_coefficients(design, rest)
        tries.append((float(np.linalg.norm(design @ sizes - rest)), damping, *sizes[:2]))
    names = (f"{name}{n}" for name in ("ω", "Γ", "cosine", "sine"))
    around = power[max(0, peak - 60) : peak + 60]
    start = dict(zip(names, map(float, (frequency, *min(tries)[1:])), strict=True))
    return start, float(power[peak] / np.median(around))


def find_modes(times: NDArray, series: NDArray, most: int) -> Modes:
    """Weaker modes and harmonics would pull the strongest one's frequency, so they are fitted too,
    for as long as each is distinct and takes away a third or more of what is left."""
    best = refitted(times, series, {"offset": 0.0} | _next_mode(times, series, 0)[0], 1)
    while best.number < most and len(times) > 12 * (best.number + 1):
        start, height = _next_mode(times, series - best.at(times), best.number)
        if height < 10:
            break
        more = refitted(times, series, best.solution.values | start, best.number + 1)
        frequencies = np.sort([abs(more.solution.values[f"ω{n}"]) for n in range(more.number)])
        is_distinct = np.diff(frequencies, prepend=0).min() > math.pi
        is_better = more.solution.chi_square < 0.67 * best.solution.chi_square
        if not (is_distinct and is_better and more.solution.covariance is not None):
            break
        best = more
    return best
