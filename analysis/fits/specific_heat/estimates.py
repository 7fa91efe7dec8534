"""The parameters of a fitted form, with errors that cover the choice of its terms."""

import math
from collections.abc import Iterator
from dataclasses import replace

from tgpe.analysis.fits.least_squares import Solution, Values
from tgpe.analysis.fits.result import Parameter, is_determined
from tgpe.analysis.fits.specific_heat.recipe import CRITICAL, Attempt, Recipe
from tgpe.analysis.fits.specific_heat.rg_form import SIDES, Form
from tgpe.analysis.fits.specific_heat.scan import Scan

RATIO, RATIO_OVER_ALPHA = "amplitude_ratio", "ratio_over_alpha"
_LEADING_TERMS = {(0, True), (1, False)}  # corrections, and whether the background is linear


def headline(form: Form, solution: Solution) -> dict[str, Parameter]:
    found = {CRITICAL: solution.parameter(CRITICAL), RATIO: solution.derived(form.ratio)}
    if form.equal_backgrounds:
        found[RATIO_OVER_ALPHA] = solution.derived(form.ratio_over_alpha)
    # If A⁻ may well be zero, no finite interval holds a ratio.
    if not is_determined(solution.parameter("A_below")) or CRITICAL in solution.on_bound:
        found |= {name: Parameter(x.value, None) for name, x in found.items() if name != CRITICAL}
    return found


def coefficients(form: Form, solution: Solution) -> dict[str, Parameter]:
    """At α = 0 the form is −A·ln|τ| + B + A·(a|τ|^Δ + b|τ|^2Δ)."""
    found = {}
    for side in SIDES:

        def amplitude(v: Values, side: str = side) -> float:
            return form.coefficient(v, "A", side)

        def background(v: Values, side: str = side) -> float:
            return v[f"K_{side}"] - (amplitude(v, side) / v["alpha"] if v["alpha"] else 0.0)

        found[f"amplitude_{side}"] = solution.derived(amplitude)
        found[f"background_{side}"] = solution.derived(background)
        for order, name in enumerate("ab"[: form.corrections], start=1):

            def correction(v: Values, side: str = side, order: int = order) -> float:
                return (v["alpha"] or 1.0) * v[f"C{order}_{side}"] / amplitude(v, side)

            found[f"correction_{name}_{side}"] = solution.derived(correction)
    if form.linear_background:
        found["background_slope"] = solution.parameter("D")
    return found | {n: solution.parameter(n) for n in ("alpha", "delta") if n in solution.free}


def other_terms(form: Form) -> Iterator[Form]:
    for corrections in range(3):
        for linear in (False, True):
            if (other := replace(form, corrections=corrections, linear_background=linear)) != form:
                yield other


def shifts_by_terms(recipe: Recipe, scan: Scan, attempt: Attempt) -> dict[str, float]:
    """How far another choice of terms, which fits as well, moves each of the `headline` values.

    The linear background in place of a±, or the reverse, always counts. A form with more terms
    also differs by its own noise, and counts if it differs by twice that. One with fewer cannot
    show a bias.
    """
    form, solution = recipe.form, attempt.at_fixed_critical
    own = headline(form, solution)
    shifts = dict.fromkeys(own, 0.0)
    for other in other_terms(form):
        is_swap = {(x.corrections, x.linear_background) for x in (form, other)} == _LEADING_TERMS
        if not is_swap and len(other.linear_names()) <= len(form.linear_names()):
            continue
        rival = replace(recipe, form=other).attempt(scan)
        if rival is None or not _fits_as_well(rival.solution, solution):
            continue
        for name, found in headline(other, rival.at_fixed_critical).items():
            if found.error is not None and (error := own[name].error) is not None:
                shift = abs(found.value - own[name].value)
                if is_swap or shift > 2 * max(math.sqrt(abs(found.error**2 - error**2)), error / 2):
                    shifts[name] = max(shifts[name], shift)
    return shifts


def _fits_as_well(rival: Solution, own: Solution) -> bool:
    if rival.p_value is not None and rival.p_value > 0.01:
        return True
    return rival.chi_square * own.freedom <= 1.5 * own.chi_square * rival.freedom
