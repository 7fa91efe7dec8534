"""A series as a constant, perhaps a drift, and a few damped oscillations.

Times run from 0 to 1. Mode n has the values ω`n`, Γ`n`, cosine`n` and sine`n`. With `bend` and
`chirp` its damping rate and its frequency change steadily.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.descent import Problem, Trials
from tgpe.analysis.fits.least_squares import Solution, Values, solve

DRIFT = {"drift1": 0.0, "drift2": 0.0, "drift3": 0.0}  # Legendre's coefficients, with a mean of 0

_LINEAR = re.compile(r"offset|(drift|cosine|sine)\d+")
_MOST_POINTS = 1500  # that many starts are tried on


def mode(n: int, frequency: float, damping: float) -> Values:
    return {f"ω{n}": frequency, f"Γ{n}": damping, f"cosine{n}": 0.0, f"sine{n}": 0.0}


def mode_count(values: Mapping[str, Any]) -> int:
    return sum(name.startswith("ω") for name in values)


def amplitude(values: Values, n: int) -> float:
    return math.hypot(values[f"cosine{n}"], values[f"sine{n}"])


def wave(times: NDArray, values: Mapping[str, Any], n: int) -> NDArray:
    decay = (values[f"Γ{n}"] + values.get(f"bend{n}", 0) * times) * times
    phase = (values[f"ω{n}"] + values.get(f"chirp{n}", 0) * times) * times
    cosine, sine = values[f"cosine{n}"], values[f"sine{n}"]
    if not (np.any(cosine) or np.any(sine)):  # as it mostly is while the sizes are solved for
        return np.zeros_like(phase)
    return np.exp(-decay) * (cosine * np.cos(phase) + sine * np.sin(phase))


def curve(times: NDArray, values: Mapping[str, Any]) -> NDArray:
    level = values["offset"] + np.zeros_like(times)
    for degree, name in enumerate(DRIFT if DRIFT.keys() <= values.keys() else (), 1):
        level = level + values[name] * np.polynomial.Legendre.basis(degree, (0, 1))(times)
    return sum((wave(times, values, n) for n in range(mode_count(values))), level)


def descended(
    times: NDArray,
    series: NDArray,
    starts: Sequence[Values],
    highest: float,
    hopeless: float = math.inf,
) -> tuple[list[Values], NDArray]:
    """Where the starts lead, with frequencies up to `highest`, and their sums of squares.

    The best is first. None is followed if all begin with a sum above `hopeless`.
    """
    if not starts:
        return [], np.empty(0)
    names = list(starts[0])
    is_frequency = np.char.startswith(names, "ω")
    some = np.random.default_rng(0).permutation(len(times))[:_MOST_POINTS]
    problem = Problem(
        lambda trials: curve(times[some], dict(zip(names, trials.T[..., None], strict=True))),
        series[some],
        np.array([bool(_LINEAR.fullmatch(name)) for name in names]),
        lambda trials: (abs(trials[:, is_frequency]) <= highest).all(axis=1),
    )
    trials = problem.tried(np.array([[start[name] for name in names] for start in starts]))
    if len(some) == len(times) and trials.costs.min() > hopeless:
        return [], np.empty(0)
    for count, steps in ((12, 6), (5, 40)):
        trials = problem.descended(_distinct(trials, is_frequency, count), steps)
    rows = [dict(zip(names, row, strict=True)) for row in trials.best().values.tolist()]
    costs = np.array([np.square(curve(times, row) - series).sum() for row in rows])
    return [rows[place] for place in np.argsort(costs)], np.sort(costs)


def _distinct(trials: Trials, is_frequency: NDArray, count: int) -> NDArray:
    """The best of those with the same frequencies."""
    values = trials.best().values
    firsts = np.unique((2 * values[:, is_frequency]).round(), axis=0, return_index=True)[1]
    return values[np.sort(firsts)[:count]]


def refitted(times: NDArray, series: NDArray, start: Values) -> Solution:
    def misses(values: Values) -> NDArray:
        return curve(times, values) - series

    return solve(misses, lmfit.create_params(**start), weighted=False, size=1.0)
