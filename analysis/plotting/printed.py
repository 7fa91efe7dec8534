"""Figures for print. matplotlib is used without pyplot, so a notebook's back end stays as it is."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.plotting.style import COLOUR_MAP, LINE_WIDTHS, as_mathtext, colour_of, drawable

_MARKERS = "soD^vP"  # so that the sets differ in black and white too
_MOST_ENTRIES_INSIDE, _MOST_LETTERS_INSIDE = 6, 110
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "tgpe",
    "text.usetex": False,
}


def pictures(panels: Sequence[Panel], *kinds: str) -> list[bytes]:
    """As "pdf", "png" or "svg" files. One panel fills a journal's column, and two its page."""
    small = all(panel.is_square for panel in panels)
    columns = _columns(len(panels), small)
    rows = math.ceil(len(panels) / columns)
    width, height = (2.6, 2.3) if small else (3.6, 2.9)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's own names
        figure = Figure((width * columns, height * rows), layout="constrained")
        places = [figure.add_subplot(rows, columns, n + 1) for n in range(len(panels))]
        _add_legends(figure, places, list(map(_draw_panel, places, panels)))
        files = []
        for kind in kinds:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=300 if columns == 1 else 200)
            figure.set_layout_engine("none")  # laying out takes longer than drawing
            files.append(file.getvalue())
    return files


def _columns(count: int, small: bool) -> int:
    if count == 4:
        return 4 if small else 2
    return 4 if small and count % 4 == 0 else min(count, 3)


def _add_legends(figure: Figure, places: list[Axes], legends: list[dict[str, Any]]) -> None:
    """A legend that is large, or repeated, goes below the figure, where it covers no data."""
    below: dict[str, Any] = {}
    for axes, handles in zip(places, legends, strict=True):
        is_repeated = len(handles) > 3 and [*map(list, legends)].count(list(handles)) > 1
        letters = sum(map(len, handles))
        if is_repeated or len(handles) > _MOST_ENTRIES_INSIDE or letters > _MOST_LETTERS_INSIDE:
            below |= handles
        elif handles:
            axes.legend(handles.values(), [*map(as_mathtext, handles)], loc="best")
    if below:
        width, height = figure.get_size_inches()
        columns = max(1, int(width / (0.45 + 0.052 * max(map(len, below)))))
        figure.set_size_inches(width, height + 0.17 * math.ceil(len(below) / columns))
        labels = [*map(as_mathtext, below)]
        figure.legend(below.values(), labels, loc="outside lower center", ncols=columns)


def _draw_panel(axes: Axes, panel: Panel) -> dict[str, Any]:
    """Returns the entries of its legend."""
    if (image := panel.image) is not None:
        (left, bottom), (width, height) = image.corner, image.sides
        extent = (left, left + width, bottom, bottom + height)
        shown = axes.imshow(
            image.values.T, COLOUR_MAP, vmin=0, vmax=image.top, origin="lower", extent=extent
        )
        bar = axes.inset_axes((1.03, 0, 0.05, 1))
        axes.figure.colorbar(shown, bar, label=as_mathtext(image.label))
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    drawn = [(_draw_layer(axes, layer, panel), layer.label) for layer in panel.layers]
    axes.set(xlabel=as_mathtext(panel.x_label), ylabel=as_mathtext(panel.y_label))
    axes.set_title(as_mathtext(panel.title))
    if panel.x_names:
        axes.set_xticks(range(len(panel.x_names)), map(as_mathtext, panel.x_names))
    elif not panel.log_x and not panel.is_square:
        axes.locator_params("x", nbins=6)  # long numbers must not touch
    if panel.x_range:
        axes.set_xlim(panel.x_range)
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    if panel.frameless:
        axes.set_aspect("equal")
        axes.set_axis_off()
    _plain_logarithms(axes)
    return {label: handle for handle, label in drawn if label and handle}


def _draw_layer(axes: Axes, layer: Layer, panel: Panel) -> Any:
    table, colour = drawable(layer, panel), colour_of(layer)
    x, y = table["x"], table["y"]
    if np.isnan(x).all():
        return None
    if layer.kind == "points":
        if "low" in table:
            axes.vlines(x, table["low"], table["high"], colour, linewidth=0.9, zorder=3)
        marker = _MARKERS[layer.colour % len(_MARKERS)]
        size = 3.5 if len(x) < 60 else 2
        return axes.plot(x, y, marker, color=colour, markersize=size, zorder=3)[0]
    if "low" in table:
        axes.fill_between(x, table["low"], table["high"], color=colour, alpha=0.2, linewidth=0)
    style = "--" if layer.kind == "dashes" else "-"
    return axes.plot(x, y, style, color=colour, linewidth=0.85 * LINE_WIDTHS[layer.kind])[0]


def _plain_logarithms(axes: Axes) -> None:
    """Over a short range, 0.5, 1, 2 reads better than powers of ten."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high < 60 * low:
            steps = (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 4, 6, 8)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
