"""The paper's trial spectra for a thermal range that ends before kmax.

Each is linear in its coefficients once the logarithm is taken, so no fit needs a starting guess.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.least_squares import Solution, Values, solve_linear
from tgpe.analysis.fits.result import Parameter

# With it the Gaussian-tailed spectrum holds as much energy as A·k² up to k_c.
_WIDTH = (9 * math.pi / 16) ** (1 / 3)
_FEWEST_SHELLS = 4


def _columns(form: str, k: NDArray) -> dict[str, NDArray]:
    shapes = {
        "gaussian": {"steepness": -_WIDTH * k**2},  # 1/k_c², which may come out below zero
        "exponential_trial": {"n": -np.log(k), "delta": -2 * k},
        "gaussian_trial": {"n": -np.log(k), "gamma": -(k**2)},
    }
    return {"log_amplitude": np.ones(len(k)), **shapes[form]}


def _fixed_part(form: str, k: NDArray) -> NDArray:
    return 2 * np.log(k) * (form == "gaussian")


def log_spectrum(form: str, values: Values, k: NDArray) -> NDArray:
    return _fixed_part(form, k) + sum(values[n] * x for n, x in _columns(form, k).items())


def window(spectrum: NDArray, lowest: float, kmax: float, depth: float) -> NDArray | None:
    """The whole shells from `lowest` on that hold over `depth` times the fullest one's energy."""
    k = np.arange(len(spectrum))
    whole = (k >= lowest) & (k + 0.5 <= kmax)
    chosen = k[whole & (spectrum > depth * spectrum[whole].max(initial=0))]
    return chosen if len(chosen) >= _FEWEST_SHELLS else None


def fit_tail(form: str, spectrum: NDArray, k: NDArray) -> Solution:
    """Errors come from the shells' scatter about the form, and so include its misfit."""
    logs = np.log(spectrum[k]) - _fixed_part(form, k)
    return solve_linear(_columns(form, 1.0 * k), logs, np.full(len(k), np.nan))


def fitted_cutoff(solution: Solution) -> Parameter | None:
    """None if the spectrum does not bend down."""
    if solution.values["steepness"] <= 0:
        return None
    steepness = solution.parameter("steepness")
    cutoff = steepness.value**-0.5
    return Parameter.of(cutoff, steepness.error and steepness.error * cutoff**3 / 2)


def gaussian_cutoff(spectrum: NDArray, k: NDArray | None) -> float:
    """The value of `fitted_cutoff` or NaN, quickly enough for every record of a run."""
    if k is None:
        return math.nan
    steepness = np.polyfit(-_WIDTH * k**2, np.log(spectrum[k] / k**2), 1)[0]
    return steepness**-0.5 if steepness > 0 else math.nan
