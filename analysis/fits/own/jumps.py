"""Parameters that only say where a curve jumps, such as x0 in where(x < x0, a, b).

χ² is a staircase in them, so they are scanned, and their error is the width of the likelihood.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.least_squares import Solution, Values

_EXCLUDED = 30.0  # the rise of χ² at which a scan may end
_SCANNED = 400


def located(
    names: Sequence[str], misses: Callable[[Values], NDArray], values: Values
) -> tuple[Values, Values]:
    """The values with each of these in the middle of its likely range, and their errors."""
    errors = {}
    for name in names:
        middle, errors[name] = _scanned(name, misses, values)
        values = values | {name: middle}
    return values, errors


def _scanned(name: str, misses: Callable[[Values], NDArray], values: Values) -> tuple[float, float]:
    def cost(value: float) -> float:
        return float(np.mean(np.square(misses(values | {name: value}))))

    start, count, ends = values[name], len(misses(values)), []
    limit = cost(start) * (1 + _EXCLUDED / count)
    for sign in (-1, 1):
        tried = start + sign * (abs(start) or 1.0) * 2.0 ** np.arange(-40, 40)
        if (end := next((value for value in tried if cost(value) > limit), None)) is None:
            raise FitError(
                f"The points do not determine {name}: they show no jump. Write a number for it, "
                "or take it out."
            )
        ends.append(end)
    tried = np.linspace(ends[0], ends[1], _SCANNED)
    costs = np.nan_to_num([cost(value) for value in tried], nan=np.inf)
    chances = np.exp(-count / 2 * (costs - costs.min()) / max(costs.min(), 1e-300))
    best = tried[costs == costs.min()].mean()
    return float(best), float(np.sqrt(np.average((tried - best) ** 2, weights=chances)))


def with_errors_of_jumps(found: Solution, errors: Values) -> Solution:
    for name, error in errors.items():
        sides = (found.values | {name: found.values[name] + x} for x in (-error, error))
        found = found.with_error_in(name, error, *sides)
    return found
