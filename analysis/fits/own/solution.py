"""Least squares whose errors come from the realizations, however the points are correlated."""

import math
from collections.abc import Mapping
from dataclasses import replace

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.least_squares import Solution, Values, slopes_of, solve
from tgpe.analysis.fits.own.curves import Curve, best_start
from tgpe.analysis.fits.own.points import Points
from tgpe.common.wording import count

Goodness = dict[str, float | None]


def fitted(
    curve: Curve, given: Mapping[str, float], points: Points, scales: NDArray
) -> tuple[Solution, Goodness, list[str]]:
    free = [name for name, one in curve.parameters.items() if one.vary and not one.expr]
    if not 0 < len(free) <= len(points.x):
        raise FitError(
            f"{count(len(points.x), 'point')} cannot determine {count(len(free), 'parameter')}. "
            "Add values of x, or take a simpler curve."
        )

    def misses(values: Values) -> NDArray:
        return (curve.at(points.x, values) - points.y) / scales

    start = lmfit.Parameters()
    for name, value in best_start(curve, given, points.x, points.y, scales).items():
        own = curve.parameters[name]
        one = lmfit.Parameter(name, value, name in free, own.min, own.max)
        dict.__setitem__(start, name, one)
    if not (is_finite := np.isfinite(misses(start.valuesdict()))).all():
        raise FitError(
            f"{curve.text} is not finite at x = {points.x[~is_finite][0]:g}. Leave that point out "
            "with x_min or x_max, or give the parameters values to start from."
        )
    found = solve(misses, start, weighted=points.has_errors)
    if math.isinf(points.freedom) or found.covariance is None:
        return found, found.goodness(), found.notes()
    return _with_scatter(found, slopes_of(misses, found.values, found.steps).T, curve, points)


def _with_scatter(
    found: Solution, design: NDArray, curve: Curve, points: Points
) -> tuple[Solution, Goodness, list[str]]:
    """Each family's shift of the points is carried through to the parameters, as in a jackknife.

    Student's t widens the errors where realizations are few. What is left of the shifts says how
    large χ² should be, and Satterthwaite's rule gives it degrees of freedom: few, where the points
    move together.
    """
    step = 1e-6 * (np.ptp(points.x) or 1.0)
    rise = curve.at(points.x + step, found.values) - curve.at(points.x, found.values)
    shifts = points.shifts - sparse.diags_array(np.nan_to_num(rise / step)) @ points.x_shifts
    basis, triangle = np.linalg.qr(design)
    widening = np.ones(len(basis))
    if points.are_independent:
        # The smoothed errors serve. A point whose scatter is small by chance still gains weight as
        # it loses error, which Meier made up for in Biometrics 9, 59 (1953).
        luck = 4 * points.chance * (1 - np.square(basis).sum(axis=1)) / points.own_freedom
        np.divide(points.scales, points.errors, widening, where=points.errors > 0)
        widening *= np.sqrt(1 + luck)
    shifts = sparse.diags_array(widening / points.scales) @ shifts
    absorbed = (shifts.T @ basis).T
    moves = np.linalg.solve(triangle, absorbed)
    shares = np.square(np.linalg.solve(triangle, basis.T))
    freedoms = shares.sum(axis=1) ** 2 / (shares**2 / points.own_freedom).sum(axis=1)
    freedoms = freedoms.clip(max=points.freedom) if points.are_independent else points.freedom
    moves = (moves.T * stats.t.ppf(stats.norm.cdf(1), freedoms)).T
    covariance, notes = moves @ moves.T, replace(found, weighted=True, freedom=0).notes()
    goodness: Goodness = {"chi_square": None, "degrees_of_freedom": 0, "p_value": None}
    whole = shifts.T @ shifts if shifts.shape[1] < shifts.shape[0] else shifts @ shifts.T
    expected = whole.diagonal().sum() - np.square(absorbed).sum()
    if found.freedom > 0 and expected > 1e-9 * whole.diagonal().sum():
        squares = (whole * whole).sum() - 2 * np.square(shifts @ absorbed.T).sum()
        squares += np.square(absorbed @ absorbed.T).sum()
        freedom = float(np.clip(expected**2 / squares, 1, found.freedom))
        ratio = found.chi_square / expected
        p_value = float(stats.f.sf(ratio, freedom, max(1.0, points.freedom)))
        goodness = {
            "chi_square": ratio * freedom,
            "degrees_of_freedom": freedom,
            "p_value": p_value,
        }
        # Chance alone often makes a ratio of few degrees of freedom exceed 1.
        if p_value < 0.05 and ratio > 1:
            covariance = covariance * ratio
            notes.append(
                f"The model does not fit (p = {p_value:.1g}). Its errors are scaled up by "
                f"{math.sqrt(ratio):.2g}."
            )
    return replace(found, covariance=covariance), goodness, notes
