"""The figure of the Arrhenius fit."""

from typing import Literal

import numpy as np

from tgpe.analysis.fits.arrhenius.law import Law, LocalSlope
from tgpe.analysis.fits.result import readable
from tgpe.analysis.fits.waits.survival import DIRECT, SPLITTING, log_survival
from tgpe.analysis.fits.waits.theory import LANGER_COLOUR, Theory
from tgpe.analysis.fits.waits.units import Units
from tgpe.analysis.plotting.labels import with_unit
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

_COLOURS = {SPLITTING: 3}


def law_panels(
    law: Law, cold: Law | None, theory: Theory, thin: float | None, units: Units
) -> list[Panel]:
    """Where the law is curved, the line and the residuals are those of its cold part."""
    shown = cold if cold and law.is_curved else law
    ends = 1 / shown.evidence.temperatures
    coldness = np.linspace(ends.min(), ends.max(), 50)
    curve = [shown.combination(weights) for weights in shown.design(coldness)]
    middle, width = np.array([(point.value, point.error) for point in curve], float).T
    label = (
        f"{'fit' if shown is law else 'cold fit'}, slope {readable(shown.slope, units.temperature)}"
    )
    band = np.exp(middle - width), np.exp(middle + width)
    x_label, scale = units.coldness_axis()
    layers, misses = [Layer("line", scale * coldness, np.exp(middle), label, span=band)], []
    methods = sorted({point.method for point in law.points if np.isfinite(point.log_wait)})
    for method in methods:
        own = [(1 / p.temperature, p.log_wait, p.error) for p in law.points if p.method == method]
        x, logs, errors = np.array([one for one in own if np.isfinite(one[1])]).T
        bars, colour = (np.exp(logs - errors), np.exp(logs + errors)), _COLOURS.get(method, 1)
        name = "measured" if methods == [DIRECT] else method
        layers.append(Layer("points", scale * x, np.exp(logs), name, colour, bars))
        if (near := x >= ends.min() * (1 - 1e-9)).any():
            excess = logs - shown.design(x) @ shown.best.coefficients
            misses.append(Misses(scale * x[near], excess[near], errors[near], "", colour))
    for name, slope, colour in (("thin ring", thin, GREY), ("saddle", theory.slope, 2)):
        if slope is not None:
            line = np.exp(middle.mean() + slope * (coldness - coldness.mean()))
            label = f"{name}, slope {units.kelvin(slope, 3)}"
            layers.append(Layer("dashes", scale * coldness, line, label, colour))
    layers += [_langer_layer(theory, scale)] if theory.prefactors else []
    y_label = with_unit("mean wait after the lag", units.time)
    waits = Panel(x_label, y_label, layers, log_y=True, key="mean_wait")
    return [waits, residual_panel(x_label, misses)] if misses else [waits]


def _langer_layer(theory: Theory, scale: float) -> Layer:
    coldest, warmest = min(theory.prefactors), max(theory.prefactors)
    temperatures = np.unique(np.linspace(coldest, warmest, 50))
    waits = np.exp(theory.log_waits(temperatures))
    kind: Literal["dashes", "rings"] = "dashes" if coldest < warmest else "rings"
    return Layer(kind, scale / temperatures, waits, "Langer, no free parameter", LANGER_COLOUR)


def slope_panel(
    slopes: list[LocalSlope], theory: Theory, thin: float | None, units: Units
) -> Panel:
    """Each free direction of the saddle lowers the local slope by T/2."""
    x, values, errors = np.array(
        [(s.temperature, *vars(s.slope).values()) for s in slopes], float
    ).T
    layers = [Layer("points", x, values, "between neighbours", 1, around(values, errors))]
    span = np.array([slopes[0].colder, slopes[-1].warmer])
    if (saddle := theory.slope) is not None:
        layers.append(Layer("dashes", span, [saddle] * 2, "saddle", 2))
        if share := theory.freedom / 2:
            layers.append(Layer("thin", span, saddle - share * span, f"saddle − {share:g}·T", 2))
    if thin is not None:
        layers.append(Layer("dashes", span, [thin] * 2, "thin ring", GREY))
    ends = np.nan_to_num(
        [0, saddle or 0, thin or 0, *values, *(values - errors), *(values + errors)]
    )
    limits = 1.05 * ends.min(), 1.05 * ends.max()
    x_label, y_label = (with_unit(x, units.temperature) for x in ("temperature T", "local slope"))
    return Panel(x_label, y_label, layers, y_range=limits)


def survival_panel(law: Law, units: Units) -> Panel:
    """Kaplan–Meier steps, with the fitted law in dashes."""
    layers, (shape, log_waits) = [], law.shape
    times = law.escapes.times
    span = np.geomspace(times.min() / 3, times.max(), 200)
    for colour, group in enumerate(np.unique(law.group)[:: -1 - law.group.max() // 7]):
        members = np.flatnonzero(law.group == group)
        x, y = law.escapes.where(members).kaplan_meier(span[0])
        label = f"T = {units.kelvin(law.evidence.temperatures[members].mean(), 3)}"
        wait = np.exp(log_waits[members].mean(keepdims=True))
        fitted = np.exp(log_survival(span, wait, shape.lag, shape.spread))
        layers += [Layer("line", x, y, label, colour), Layer("dashes", span, fitted, "", colour)]
    return Panel(with_unit("time t", units.time), "share not yet escaped", layers, log_x=True)
