"""Figures for print. matplotlib is used without pyplot, so a notebook's back end stays as it is."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from tgpe.analysis.plotting.panels import Layer, Panel, letters
from tgpe.analysis.plotting.prefixes import with_prefixes
from tgpe.analysis.plotting.style import (
    LINE_WIDTHS,
    NO_VALUE,
    as_mathtext,
    colour_map,
    colour_of,
    drawable,
    set_scripts,
)

ONE_COLUMN, TWO_COLUMNS = 3.375, 7.0  # in inches, as in the Physical Review
_MARKERS = "soD^vP"  # so that the sets differ in black and white too
_LETTER, _LEGEND_LETTER, _LEGEND_KEY, _LEGEND_ROW = 0.066, 0.052, 0.38, 0.135  # sizes in inches
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.bbox": "standard",  # a user's own setting must not change the width
    "svg.hashsalt": "tgpe",
    "text.usetex": False,
}


@contextlib.contextmanager
def print_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's own names
        yield


def pictures(panels: Sequence[Panel], *kinds: str) -> list[bytes]:
    """As "pdf", "png" or "svg" files."""
    files = []
    with print_style():
        figure = laid_out(panels)
        for kind in kinds:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=300)
            figure.set_layout_engine("none")  # laying out takes longer than drawing
            files.append(file.getvalue())
    return files


def laid_out(panels: Sequence[Panel], *, lettered: bool = True) -> Figure:
    """One panel fills a journal's column, and more its page. Call it within `print_style`."""
    shapes = [panel.shape for panel in panels]
    columns = _columns(panels)
    rows, width = math.ceil(len(panels) / columns), TWO_COLUMNS if panels[1:] else ONE_COLUMN
    figure, cell = Figure(layout="constrained"), width / columns
    places = [figure.add_subplot(rows, columns, n + 1) for n in range(len(panels))]
    leads = letters(len(panels)) if lettered else [""] * len(panels)
    legends = [draw_panel(*one, cell) for one in zip(places, panels, leads, strict=True)]
    heights = [
        0.85 + 0.52 * cell if shape is None else 0.55 + 0.68 * cell * min(shape, 1.3)
        for shape in shapes
    ]
    figure.set_size_inches(width, rows * max(heights) + _add_legends(places, legends, columns))
    return figure


def _columns(panels: Sequence[Panel]) -> int:
    count, are_sketches = len(panels), all(panel.frameless for panel in panels)
    if count == 4:
        return 4 if are_sketches else 2
    return min(count, 3)


def _add_legends(places: list[Axes], legends: list[dict[str, Any]], columns: int) -> float:
    """They stand below their panel, or below all if these share one, and so cover no data.

    Returns the height that they need.
    """
    figure: Any = places[0].figure
    whole = (TWO_COLUMNS if places[1:] else ONE_COLUMN) - 0.3
    own = (whole + 0.3) / columns - 0.35
    looks = [[(label, key.get_color()) for label, key in one.items()] for one in legends]
    given = [place for place, look in enumerate(looks) if look]
    is_long = any(_LEGEND_KEY + _LEGEND_LETTER * _length(x) > own for one in legends for x in one)
    is_shared = len(places) > 1 and all(looks[place] == looks[given[0]] for place in given)
    is_shared &= is_long or len(given) == len(places)
    width, lines = whole if is_shared else own, [0] * len(places)
    for place in given[: 1 if is_shared else None]:
        longest = (width - _LEGEND_KEY + 0.1) / _LEGEND_LETTER
        labels = [_lines(label, longest) for label in legends[place]]
        widest = _LEGEND_LETTER * max(_length(line) for label in labels for line in label)
        across = max(1, min(len(labels), int(width / (_LEGEND_KEY + widest))))
        lines[place] = math.ceil(sum(map(len, labels)) / across)
        entries = legends[place].values(), ["\n".join(map(as_mathtext, one)) for one in labels]
        if is_shared:
            figure.legend(*entries, loc="outside lower center", ncols=across)
        else:
            below: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
            places[place].legend(*entries, ncols=across, **below)
    return _LEGEND_ROW * sum(max(lines[n : n + columns]) for n in range(0, len(lines), columns))


def _length(label: str) -> int:
    return len(set_scripts(label, lambda _, text: text))


def _lines(label: str, longest: float) -> list[str]:
    width = int(longest) + len(label) - _length(label)
    return textwrap.wrap(label, width, max_lines=3) or [""]


def _wrapped(text: str, inches: float) -> str:
    return "\n".join(map(as_mathtext, _lines(text, inches / _LETTER)))


def draw_panel(axes: Axes, panel: Panel, lead: str, width: float) -> dict[str, Any]:
    """`width` is its share of the figure's. Returns the entries of its legend."""
    panel = with_prefixes(panel)
    if (image := panel.image) is not None:
        (left, bottom), (across, up) = image.corner, image.sides
        extent = (left, left + across, bottom, bottom + up)
        colours = matplotlib.colormaps[colour_map(image)].with_extremes(bad=NO_VALUE)
        shown = axes.imshow(image.values.T, colours, origin="lower", extent=extent, aspect="auto")
        shown.set_clim(image.limits)
        axes.set(xlim=extent[:2], ylim=extent[2:])
        bar = axes.inset_axes((1.03, 0, 0.05, 1))
        axes.figure.colorbar(shown, bar, label=as_mathtext(image.label))
        bar.yaxis.set_offset_position("left")
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    drawn = [(_draw_layer(axes, layer, panel), layer.label) for layer in panel.layers]
    axes.set(
        xlabel=_wrapped(panel.x_label, width - 0.5),
        ylabel=_wrapped(panel.y_label, 0.7 + 0.5 * width),
    )
    axes.set_title(_wrapped(f"{lead} {panel.title}".strip(), width - 0.5), loc="left")
    if panel.x_names:
        room = (width - 0.6) / len(panel.x_names)
        names = [_wrapped(name, max(room, 0.8)) for name in panel.x_names]
        is_tight = _LETTER * max(map(len, panel.x_names)) > room
        axes.set_xticks(range(len(names)), names, rotation=90 * (is_tight and room < 0.8))
    elif not panel.log_x:
        axes.locator_params("x", nbins=round(1.6 * width))  # long numbers must not touch
    if panel.x_range:
        axes.set_xlim(panel.x_range)
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    axes.set_box_aspect(panel.shape)
    if panel.frameless:
        axes.set_axis_off()
    _plain_logarithms(axes)
    return {label: handle for handle, label in drawn if label and handle}


def _draw_layer(axes: Axes, layer: Layer, panel: Panel) -> Any:
    table, colour = drawable(layer, panel), colour_of(layer)
    x, y = table["x"], table["y"]
    if np.isnan(x).all() and panel.shape is None:  # a film's legend holds for its later frames too
        return None
    if layer.kind == "rings":
        return axes.plot(x, y, "o", color=colour, fillstyle="none", markersize=8, zorder=3)[0]
    if layer.kind == "points":
        if "low" in table:
            axes.vlines(x, table["low"], table["high"], colour, linewidth=0.9, zorder=3)
        marker = _MARKERS[layer.colour % len(_MARKERS)]
        size = 3 if len(x) < 60 else 2
        edge: Any = {"markeredgecolor": "white", "markeredgewidth": 0.3} if panel.image else {}
        return axes.plot(x, y, marker, color=colour, markersize=size, zorder=3, **edge)[0]
    if "low" in table:
        axes.fill_between(x, table["low"], table["high"], color=colour, alpha=0.2, linewidth=0)
    style = "--" if layer.kind == "dashes" else "-"
    return axes.plot(x, y, style, color=colour, linewidth=0.8 * LINE_WIDTHS[layer.kind])[0]


def _plain_logarithms(axes: Axes) -> None:
    """Over a short range, 0.5, 1, 2 reads better than powers of ten."""
    for axis in (axes.xaxis, axes.yaxis):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 150 * low:
            steps = (1, 3) if high > 40 * low else (1, 2, 5) if high > 8 * low else (1, 2, 3, 5)
            axis.set_major_locator(LogLocator(subs=steps) if high > 4 * low else MaxNLocator(4))
            axis.set_major_formatter(FuncFormatter(lambda value, _: _tick_label(value)))
            axis.set_minor_formatter(NullFormatter())


def _tick_label(value: float) -> str:
    factor, _, power = f"{value:.8g}".partition("e")
    return as_mathtext(f"{factor}·10^{{{int(power)}}}".replace("-", "−")) if power else factor
