"""The figure of a lifetime."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.lifetime.wait import Wait
from tgpe.analysis.fits.waits.point import Point
from tgpe.analysis.fits.waits.shape import FEWEST_FOR_A_SHAPE
from tgpe.analysis.fits.waits.survival import Escapes, log_survival
from tgpe.analysis.fits.waits.theory import LANGER_COLOUR
from tgpe.analysis.fits.waits.units import Units
from tgpe.analysis.plotting.labels import with_unit
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.plotting.prefixes import prefixed

_STEPS, _SHARE = "Kaplan–Meier", "share not yet escaped"


def survival_panels(wait: Wait, band: tuple[float, float | None], units: Units) -> list[Panel]:
    """Against ln t, and then with ln(share), in which an exponential wait is a straight line."""
    escapes, shape, mean = wait.escapes, wait.best, math.exp(wait.log_wait)

    def layers(times: NDArray) -> list[Layer]:
        law, low, high = (
            np.exp(log_survival(times, np.array([one]), shape.lag, shape.spread))
            for one in (mean, band[0] or 1e-9 * mean, band[1] or 1e9 * mean)
        )
        fitted = Layer("thin", times, law, "fit, with its 68% interval", 0, (low, high))
        if not escapes.times.size:
            return [fitted]
        return [Layer("line", *escapes.kaplan_meier(times[0]), _STEPS, 1), fitted]

    label = with_unit("time t", units.time)
    ends = (escapes.times.min() / 3, escapes.times.max()) if wait.count else (mean / 100, 5 * mean)
    first = min(ends[0], escapes.times.min(initial=math.inf))
    found = [Panel(label, _SHARE, layers(np.geomspace(first, ends[1], 200)), True, key="survival")]
    if wait.count >= FEWEST_FOR_A_SHAPE:
        tail = layers(np.linspace(0, ends[1], 200))
        shares = np.asarray(tail[0].y)
        limits = 0.5 * shares[shares > 0].min(), 1.1
        found.append(Panel(label, _SHARE, tail, log_y=True, y_range=limits, key="tail"))
    return found


def bound_panel(escapes: Escapes, lag: float, shortest: float, units: Units) -> Panel:
    """If none escaped: the steps, and the fastest decay that they allow."""
    times = np.geomspace(escapes.times.min() / 30, max(escapes.times.max(), shortest), 200)
    law = np.exp(log_survival(times, np.array([shortest]), lag, 0.0))
    layers = [
        Layer("line", *escapes.kaplan_meier(times[0]), _STEPS, 1),
        Layer("dashes", times, law, "the shortest wait, at 95%"),
    ]
    label = with_unit("time t", units.time)
    return Panel(label, _SHARE, layers, log_x=True, y_range=(0, 1.05), key="survival")


def methods_panel(points: list[Point], langer: float | None, units: Units) -> Panel:
    """The wait by each method, beside Langer's, whose logarithm is `langer`."""
    logs, errors = np.array([(one.log_wait, one.error) for one in points]).T
    unit, factor = prefixed(units.time, math.exp(np.nanmax(logs)))  # named axes get no prefix
    logs += math.log(factor)
    bars, limits = (np.exp(logs - errors), np.exp(logs + errors)), (-0.5, len(points) - 0.5)
    layers = [Layer("points", np.arange(len(points)), np.exp(logs), "", 1, bars)]
    if langer is not None:
        waits = factor * np.exp([langer, langer])
        layers.append(Layer("dashes", limits, waits, "Langer, no free parameter", LANGER_COLOUR))
    names, label = [one.method for one in points], with_unit("mean wait after the lag", unit)
    return Panel("method", label, layers, log_y=True, x_range=limits, x_names=names, key="methods")
