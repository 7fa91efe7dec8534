"""Panels as the browser gets them: a Bokeh plot each, with its title and legend as HTML."""

import base64
import hashlib
import pickle
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.embed import json_item
from numpy.typing import ArrayLike

from tgpe.analysis.plotting.panels import Layer, Panel, letters
from tgpe.analysis.plotting.prefixes import with_prefixes
from tgpe.analysis.plotting.screen import overlay
from tgpe.analysis.plotting.style import colour_of, drawable

_MARKERS = "■●◆▲▼✚"  # as on the screen
_drawing = threading.Lock()  # HoloViews keeps its options in globals


@dataclass(frozen=True)
class Embedded:
    """Equal panels have one `key`, so the browser keeps a plot that has not changed."""

    panel: Panel = field(compare=False)
    key: str
    lead: str = field(default="", compare=False)

    @property
    def legend(self) -> list[tuple[str, str, str, str]]:
        """The label, the kind, the marker and the colour of each entry."""
        layers = {layer.label: layer for layer in self.panel.layers if layer.label}
        return [(label, x.kind, _marker(x), colour_of(x)) for label, x in layers.items()]

    @property
    def item(self) -> dict[str, Any]:
        return _item(self)


def embedded(panels: Sequence[Panel], *, lettered: bool = False) -> list[Embedded]:
    leads = letters(len(panels)) if lettered else [""] * len(panels)
    return [Embedded(one, _digest(one), lead) for one, lead in zip(panels, leads, strict=True)]


def _marker(layer: Layer) -> str:
    return {"rings": "○", "points": _MARKERS[layer.colour % len(_MARKERS)]}.get(layer.kind, "")


def _digest(panel: Panel) -> str:
    layers = [
        (one.kind, one.label, one.colour, one.hints, one.run_ids, drawable(one, panel))
        for one in panel.layers
    ]
    image = panel.image and vars(panel.image)
    rest = {name: x for name, x in vars(panel).items() if name not in ("layers", "image")}
    return hashlib.sha256(repr(rest).encode() + pickle.dumps((layers, image))).hexdigest()[:24]


@lru_cache(maxsize=64)
def _item(one: Embedded) -> dict[str, Any]:
    with _drawing:
        return dict(json_item(hv.render(overlay(one.panel, is_bare=True), backend="bokeh")))


def frame_of(panel: Panel) -> dict[str, Any]:
    """What changes from one frame of a film to the next."""
    panel = with_prefixes(panel)
    tables = [drawable(layer, panel) for layer in panel.layers]
    return {
        "title": panel.title,
        "image": panel.image and packed(panel.image.values.T),
        "layers": [{axis: packed(table[axis]) for axis in "xy"} for table in tables],
    }


def packed(values: ArrayLike) -> str:
    """JSON has no NaN, which leaves the gaps in a line."""
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()
