"""Metres, seconds and kelvins with the prefix that suits their size, as in 30 nK."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from tgpe.analysis.plotting.labels import value_text, with_unit
from tgpe.analysis.plotting.panels import Panel

_PREFIXES = ("", "m", "µ", "n", "p")
_UNITS = ("m", "s", "K", "m/s")


def prefixed(unit: str, size: float) -> tuple[str, float]:
    """The unit for numbers of this size, and the factor that brings them into it."""
    if unit not in _UNITS or not 0 < size < 0.5:
        return unit, 1.0
    step = min(math.ceil(-math.log10(size) / 3 - 1e-9), len(_PREFIXES) - 1)
    return _PREFIXES[step] + unit, 1000.0**step


def quantity_text(value: Any, unit: str, digits: int = 4) -> str:
    if not unit or isinstance(value, bool) or not isinstance(value, int | float):
        return value_text(value, digits)
    unit, factor = prefixed(unit, abs(value))
    return f"{value_text(value * factor, digits)} {unit}"


def with_prefixes(panel: Panel) -> Panel:
    """Rescales each axis whose label ends in such a unit."""
    image = panel.image
    x_label, across = _axis(panel.x_label, panel.x_range or [x.x for x in panel.layers])
    y_label, up = _axis(panel.y_label, panel.y_range or [x.y for x in panel.layers])
    if panel.x_names or across == up == 1:
        return panel

    def pair(values: Any, first: float, second: float) -> Any:
        return values and (np.multiply(values[0], first), np.multiply(values[1], second))

    layers = [
        replace(one, x=x, y=y, span=pair(one.span, up, up))
        for one in panel.layers
        for x, y in [pair((one.x, one.y), across, up)]
    ]
    if image is not None:
        sides, corner = (pair(values, across, up) for values in (image.sides, image.corner))
        image = replace(image, sides=sides, corner=corner)
    ranges = {
        "x_range": pair(panel.x_range, across, across),
        "y_range": pair(panel.y_range, up, up),
    }
    return replace(panel, x_label=x_label, y_label=y_label, layers=layers, image=image, **ranges)


def _axis(label: str, values: Any) -> tuple[str, float]:
    if not (found := re.fullmatch(r"(.*) \((\S+)\)", label, re.DOTALL)):
        return label, 1.0
    sizes = [np.abs(np.nan_to_num(np.asarray(one, float))).max(initial=0) for one in values]
    unit, factor = prefixed(found[2], max(sizes, default=0))
    return with_unit(found[1], unit), factor
