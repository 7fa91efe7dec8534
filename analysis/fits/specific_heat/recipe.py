"""One fit of the form to the points that lie in a window around its own T_λ."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits import reference_values
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.specific_heat import lambda_peak
from tgpe.analysis.fits.specific_heat.rg_form import Form, Measured
from tgpe.analysis.fits.specific_heat.scan import NOTHING, Scan

CRITICAL = "critical_temperature"
_MOST_WINDOWS = 6


class Attempt(NamedTuple):
    solution: Solution  # with the error of a held T_λ carried through
    at_fixed_critical: Solution  # and without it
    used: NDArray  # the temperatures within the window


@dataclass(frozen=True)
class Recipe:
    """`critical` is held, or fitted if it is None. An exponent of None is fitted too."""

    form: Form
    window: float
    exclude: float
    critical: Parameter | None
    alpha: float | None
    delta: float | None
    use_integral: bool

    def inside(self, temperatures: NDArray, centre: float) -> NDArray[np.bool_]:
        distance = np.abs(temperatures - centre) / max(centre, 1e-300)
        return (distance > self.exclude) & (distance <= self.window)

    def centre(self, scan: Scan) -> float:
        if self.critical:
            return self.critical.value
        heat, integral = self._measured(scan)
        candidates = [one for one in (heat, lambda_peak.slopes(integral)) if one.values.size > 2]
        return lambda_peak.steepest_fall(min(candidates, key=lambda one: np.median(one.errors)))

    def _measured(self, scan: Scan) -> tuple[Measured, Measured]:
        """Two quantities can only be weighed against each other by their errors."""
        heat, integral, _ = scan
        has_errors = np.isfinite(np.append(heat.errors, integral.errors)).all()
        return heat, integral if not heat.values.size or (
            self.use_integral and has_errors
        ) else NOTHING

    def attempt(self, scan: Scan) -> Attempt | None:
        """The window follows T_λ, so refit until T_λ has the window that it was fitted in."""
        temperatures = scan.temperatures
        if temperatures.size < 4:
            return None
        centre, last = self.centre(scan), None
        for _ in range(_MOST_WINDOWS):
            used = temperatures[self.inside(temperatures, centre)]
            if (solution := self._solve(scan, used, centre)) is None:
                break
            last, moved = (solution, used, centre), solution.values[CRITICAL]
            if np.array_equal(used, temperatures[self.inside(temperatures, moved)]):
                return Attempt(self._carried(scan, solution, used), solution, used)
            centre = moved
        return last and self._confined(scan, *last)

    def _confined(self, scan: Scan, free: Solution, used: NDArray, centre: float) -> Attempt | None:
        """With no such T_λ, take the best of those that have the last window."""
        shares = 1 + np.outer([-1, 1], [self.exclude, self.window]).ravel()
        edges = np.outer(scan.temperatures, 1 / shares[shares > 0]).ravel()
        room = edges[edges <= centre].max(initial=0), edges[edges > centre].min(initial=np.inf)
        if (solution := self._solve(scan, used, centre, room)) is None:
            return None
        best = free.parameter(CRITICAL)
        if abs(best.value - solution.values[CRITICAL]) < (best.error or 0):  # hardly a constraint
            bound = tuple(name for name in solution.on_bound if name != CRITICAL)
            solution = replace(solution, on_bound=bound)
        return Attempt(solution, solution, used)

    def _solve(
        self, scan: Scan, used: NDArray, centre: float, room: tuple[float, float] = (0, np.inf)
    ) -> Solution | None:
        below, above = used[used < centre], used[used > centre]
        if min(below.size, above.size) < 2:
            return None
        start = lmfit.create_params(
            critical_temperature={"value": centre, "vary": self.critical is None},
            alpha=_exponent(self.alpha, reference_values.PAPER_ALPHA, -0.9, 0.9),
            delta=_exponent(
                self.delta if self.form.corrections else 1.0, reference_values.PAPER_DELTA, 0.05, 3
            ),
        )
        heat, integral = (
            one.where(np.isin(one.temperatures, used)) for one in self._measured(scan)
        )
        return self.form.fit(
            heat, integral, start, (max(below[-1], room[0]), min(above[0], room[1]))
        )

    def _carried(self, scan: Scan, solution: Solution, used: NDArray) -> Solution:
        if self.critical is None or (error := self.critical.error) is None:
            return solution
        lower, upper = (self._solve(scan, used, self.critical.value + x) for x in (-error, error))
        if lower is None or upper is None:
            return replace(solution, covariance=None)
        return solution.with_error_in(CRITICAL, error, lower.values, upper.values)


def _exponent(held: float | None, usual: float, low: float, high: float) -> dict[str, Any]:
    if held is None:
        return {"value": usual, "min": low, "max": high}
    return {"value": held, "vary": False}
