"""The figure of the Arrhenius fit."""

import numpy as np

from tgpe.analysis.fits.arrhenius.law import Law, LocalSlope
from tgpe.analysis.fits.arrhenius.survival import log_survival
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

Theory = dict[str, float | None]
_COLOURS = {"splitting": 3}


def law_panels(law: Law, cold: Law | None, theory: Theory) -> list[Panel]:
    """Where the law is curved, the line and the residuals are those of its cold part."""
    shown = cold if cold and law.is_curved else law
    ends = 1 / shown.evidence.temperatures
    coldness = np.linspace(ends.min(), ends.max(), 50)
    curve = [shown.combination(weights) for weights in shown.design(coldness)]
    middle, width = np.array([(point.value, point.error) for point in curve], float).T
    label = f"{'fit' if shown is law else 'cold fit'}, slope {shown.slope}"
    band = np.exp(middle - width), np.exp(middle + width)
    layers, misses = [Layer("line", coldness, np.exp(middle), label, span=band)], []
    methods = sorted({point.method for point in law.points if np.isfinite(point.log_wait)})
    for method in methods:
        own = [(1 / p.temperature, p.log_wait, p.error) for p in law.points if p.method == method]
        x, logs, errors = np.array([one for one in own if np.isfinite(one[1])]).T
        bars, colour = (np.exp(logs - errors), np.exp(logs + errors)), _COLOURS.get(method, 1)
        name = "measured" if methods == ["direct"] else method
        layers.append(Layer("points", x, np.exp(logs), name, colour, bars))
        if (near := x >= ends.min() * (1 - 1e-9)).any():
            excess = logs - shown.design(x) @ shown.best.coefficients
            misses.append(Misses(x[near], excess[near], errors[near], "", colour))
    for name, colour in (("thin ring", GREY), ("saddle", 2)):
        if (slope := theory[f"{name.replace(' ', '_')}_slope"]) is not None:
            line = np.exp(middle.mean() + slope * (coldness - coldness.mean()))
            layers.append(Layer("dashes", coldness, line, f"{name}, slope {slope:.3g}", colour))
    waits = Panel("1 / T", "mean wait after the lag", layers, log_y=True, key="mean_wait")
    return [waits, residual_panel("1 / T", misses)] if misses else [waits]


def slope_panel(slopes: list[LocalSlope], theory: Theory, freedom: float) -> Panel:
    """`freedom` times T is how much a nucleus that may sit anywhere lowers the local slope."""
    x, values, errors = np.array(
        [(s.temperature, *vars(s.slope).values()) for s in slopes], float
    ).T
    layers = [Layer("points", x, values, "between neighbours", 1, around(values, errors))]
    span = np.array([slopes[0].colder, slopes[-1].warmer])
    if (saddle := theory["saddle_slope"]) is not None:
        lowered = saddle - freedom * span
        layers.append(Layer("dashes", span, [saddle] * 2, "saddle", 2))
        layers.append(Layer("thin", span, lowered, f"saddle − {freedom:g}·T", 2))
    if (thin := theory["thin_ring_slope"]) is not None:
        layers.append(Layer("dashes", span, [thin] * 2, "thin ring", GREY))
    ends = np.nan_to_num(
        [0, saddle or 0, thin or 0, *values, *(values - errors), *(values + errors)]
    )
    limits = 1.05 * ends.min(), 1.05 * ends.max()
    return Panel("temperature T", "local slope", layers, y_range=limits)


def survival_panel(law: Law) -> Panel:
    """Kaplan–Meier steps, with the fitted law in dashes."""
    layers, (shape, log_waits) = [], law.shape
    times, escaped = law.escapes.times, law.escapes.escaped
    span = np.geomspace(times.min() / 3, times.max(), 200)
    for colour, group in enumerate(np.unique(law.group)[:: -1 - law.group.max() // 7]):
        members = np.flatnonzero(law.group == group)
        members = members[np.lexsort((~escaped[members], times[members]))]
        left = np.cumprod(1 - escaped[members] / np.arange(members.size, 0, -1))
        x = np.repeat(np.append(span[0], times[members]), 2)[1:]
        y = np.repeat(np.append(1, left), 2)[:-1]
        label = f"T = {law.evidence.temperatures[members].mean():.3g}"
        wait = np.exp(log_waits[members].mean(keepdims=True))
        fitted = np.exp(log_survival(span, wait, shape.lag, shape.spread))
        layers += [Layer("line", x, y, label, colour), Layer("dashes", span, fitted, "", colour)]
    return Panel("time t", "share not yet escaped", layers, log_x=True)
