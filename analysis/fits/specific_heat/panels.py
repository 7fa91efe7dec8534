"""The figure of the specific-heat fit."""

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.least_squares import Values
from tgpe.analysis.fits.specific_heat import lambda_peak
from tgpe.analysis.fits.specific_heat.recipe import CRITICAL, Attempt, Recipe
from tgpe.analysis.fits.specific_heat.rg_form import Measured
from tgpe.analysis.fits.specific_heat.scan import Scan
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel


def panels_of(recipe: Recipe, scan: Scan, attempt: Attempt) -> list[Panel]:
    solution, (heat, integral, _), form = attempt.solution, scan, recipe.form
    is_density, critical = not heat.values.size, solution.values[CRITICAL]

    def shown(measured: Measured) -> Measured:
        return measured.where(np.abs(measured.temperatures / critical - 1) <= 1.6 * recipe.window)

    def fitted(measured: Measured) -> Measured:
        return measured.where(np.isin(measured.temperatures, attempt.used))

    layers, misses = _curves(recipe, attempt), []
    if not is_density:
        left_out = shown(heat.where(~np.isin(heat.temperatures, attempt.used)))
        layers += [
            _points(left_out, "not fitted", GREY),
            _points(fitted(heat), "from fluctuations", 1),
        ]
        misses.append((fitted(heat), form.specific_heat, "specific heat", 1))
    if integral.values.size:
        layers.append(
            _points(lambda_peak.slopes(shown(integral)), "−Δρ/ΔT" if is_density else "ΔH/ΔT", 2)
        )
    if "energy" in solution.free:
        misses.append((fitted(integral), form.energy, "−density" if is_density else "energy", 2))
    residuals = [
        Misses(x, values - predict(solution.values, x), errors, label, colour)
        for (x, values, errors), predict, label, colour in misses
    ]
    label = "−∂ρ/∂T at fixed μ" if is_density else "specific heat"
    return [
        Panel("temperature T", label, layers, key="specific_heat"),
        residual_panel("temperature T", residuals),
    ]


def _curves(recipe: Recipe, attempt: Attempt) -> list[Layer]:
    solution, _, used = attempt
    critical, layers = solution.values[CRITICAL], []
    for end, label in ((used[0], "RG form"), (used[-1], "")):
        nearest = np.abs(used[(used > critical) == (end > critical)] - critical).min()
        closest = 0.5 * nearest / abs(end - critical)
        curve = critical + (end - critical) * np.geomspace(closest, 1, 60)

        def form(values: Values, curve: NDArray = curve) -> NDArray:
            return recipe.form.specific_heat(values, curve)

        # Within the gap the band would be that of an extrapolation, and dwarf the data.
        width = np.where(abs(curve - critical) >= 0.9 * nearest, solution.errors_of(form), np.nan)
        values = form(solution.values)
        layers.append(Layer("line", curve, values, label, 0, around(values, width)))
    return layers


def _points(measured: Measured, label: str, colour: int) -> Layer:
    bars = around(measured.values, measured.errors)
    return Layer("points", measured.temperatures, measured.values, label, colour, bars)
