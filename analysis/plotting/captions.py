"""Captions, put together from the panels and layers that are drawn."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from tgpe.analysis.plotting.labels import opening
from tgpe.analysis.plotting.panels import Panel, letter
from tgpe.analysis.plotting.prefixes import with_prefixes
from tgpe.analysis.plotting.style import drawable


def lettered(texts: Iterable[str]) -> str:
    """From a text for each panel. Neighbours with the same text share it."""
    numbered = list(enumerate(texts))
    if len({text for _, text in numbered}) < 2:
        return numbered[0][1] if numbered else ""
    parts = []
    for text, group in groupby(numbered, key=lambda one: one[1]):
        first, *others = (letter(place) for place, _ in group)
        parts.append(f"{first}{'–' if others[1:] else ', '}{others[-1]}" if others else first)
        parts.append(text)
    return " ".join(parts)


def axes_text(panel: Panel) -> str:
    panel = with_prefixes(panel)
    return f"{opening(panel.y_label)} against {panel.x_label}"


def drawn_labels(panels: Iterable[Panel]) -> list[str]:
    return [
        layer.label
        for panel in panels
        for layer in panel.layers
        if layer.label and np.isfinite(drawable(layer, panel)["y"]).any()
    ]


def _remarks(panel: Panel, by_label: Mapping[str, str]) -> str:
    """The sentence for each label that a drawn layer begins with."""
    labels = drawn_labels([panel])
    found = (text for start, text in by_label.items() if any(x.startswith(start) for x in labels))
    return "".join(f" {text}" for text in dict.fromkeys(found))


def caption_of(
    panels: Sequence[Panel],
    by_label: Mapping[str, str] | None = None,
    describe: Callable[[Panel], str] = axes_text,
) -> str:
    """Each panel's axes, and what `by_label` says of its layers."""
    return lettered(f"{describe(one)}.{_remarks(one, by_label or {})}" for one in panels)
