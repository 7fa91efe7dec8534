"""Least squares whose errors come from the realizations, however the points are correlated."""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.least_squares import Solution, Values, slopes_of, solve
from tgpe.analysis.fits.own.curves import Curve
from tgpe.analysis.fits.own.jumps import located, with_errors_of_jumps
from tgpe.analysis.fits.own.points import Points
from tgpe.analysis.fits.own.search import Search
from tgpe.analysis.fits.own.structure import names_at_jumps
from tgpe.common.wording import count, listed
from tgpe.solver.statistics.estimates import correlation_time

Goodness = dict[str, float | None]

_FEWEST_STRETCHES = 20  # independent ones, for residuals to show their own correlation
_CLOSE = 0.01  # of the curve's spread: residuals below this are a misfit, and hardly noise


def fitted(
    curve: Curve, given: Mapping[str, float], points: Points, scales: NDArray
) -> tuple[Solution, Goodness, list[str]]:
    free = curve.free
    if not 0 < len(free) <= len(points.x):
        raise FitError(
            f"{count(len(points.x), 'point')} cannot determine {count(len(free), 'parameter')}. "
            "Add values of x, or take a simpler curve."
        )

    def misses(values: Values) -> NDArray:
        return (curve.at(points.x, values) - points.y) / scales

    search, jumps = Search(curve, given, points.x, points.y, scales), names_at_jumps(curve.tree)
    values, size = search.best(), math.sqrt(np.mean(np.square(points.y / scales)))
    if not (is_finite := np.isfinite(misses(values))).all():
        raise FitError(
            f"{curve.text} is not finite at x = {points.x[~is_finite][0]:g}. Leave that point out "
            "with x_min or x_max, or give the parameters values to start from."
        )
    values, jump_errors = located([name for name in free if name in jumps], misses, values)

    def solved(held: Collection[str]) -> tuple[Solution, NDArray]:
        start = lmfit.Parameters()
        for name, value in values.items():
            own = curve.parameters[name]
            one = lmfit.Parameter(name, value, name in free and name not in held, own.min, own.max)
            dict.__setitem__(start, name, one)
        found = solve(misses, start, weighted=points.has_errors, size=size)
        return found, slopes_of(misses, found.values, found.steps).T

    found, design = solved(jumps)
    # One that has no effect, such as the lifetime of an undamped wave, does not harm the others.
    lengths = np.linalg.norm(design, axis=0)
    if idle := list(itertools.compress(found.free, ~np.isfinite(lengths) | (lengths == 0))):
        found, design = solved([*jumps, *idle])
    _require_minimum(found, design)
    goodness, notes = found.goodness(), found.notes()
    if math.isfinite(points.freedom) and found.free and found.covariance is not None:
        found, goodness, notes = _with_scatter(found, design, curve, points, scales)
    search.require_one_frequency(found)
    notes += [
        f"The curve does not depend on {name} here, so its value means nothing." for name in idle
    ]
    return with_errors_of_jumps(found, jump_errors), goodness, notes


def _require_minimum(found: Solution, design: NDArray) -> None:
    """Else the values are only where the minimiser happened to stop."""
    if not found.converged:
        raise FitError(
            "The fit found no minimum: its parameters drift without end. Take a curve with fewer "
            "parameters, or a wider range of x, or give values to start from."
        )
    if found.covariance is None and (found.freedom > 0 or found.weighted):
        unit = np.nan_to_num(design / np.linalg.norm(design, axis=0))
        is_open = abs(np.linalg.svd(unit, full_matrices=False)[2][-1]) > 0.05
        raise FitError(
            f"The points do not determine {listed(np.array(found.free)[is_open].tolist())}: other "
            "values give the same curve. Hold one of them at a number, or take it out."
        )


def along_one_curve(
    found: Solution, curve: Curve, points: Points, notes: list[str], *, has_noise: bool
) -> Solution:
    """With no second realization, only the residuals show how the points are correlated."""
    if found.covariance is None:
        return found
    rest = points.y - curve.at(points.x, found.values)
    stretch = 2 * correlation_time(rest / points.scales if points.has_errors else rest)
    strays = len(rest) < _FEWEST_STRETCHES * stretch and rest.std() > _CLOSE * points.y.std()
    if strays or (has_noise and not points.has_errors):
        notes.append(
            "One curve that has noise, or strays from the fit for long, gives no errors. "
            "Independent realizations would."
        )
        return replace(found, covariance=None)
    notes.append(
        "The errors are those of this one curve, and allow for the correlation of its residuals."
    )
    return replace(found, covariance=found.covariance * stretch)


def _with_scatter(
    found: Solution, design: NDArray, curve: Curve, points: Points, scales: NDArray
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
        luck *= np.array_equal(scales, points.scales)
        np.divide(points.scales, points.errors, widening, where=points.errors > 0)
        widening *= np.sqrt(1 + luck)
    shifts = sparse.diags_array(widening / scales) @ shifts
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
