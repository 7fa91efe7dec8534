"""Figures for the dashboard and for notebooks, by hvplot.

Options name their back end, so the process's current one stays as the user chose it.
"""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import hvplot.pandas  # noqa: F401  (adds DataFrame.hvplot)
import pandas as pd
from bokeh.models import LogTicker

from tgpe.analysis.plotting.panels import Image, Layer, Panel
from tgpe.analysis.plotting.style import COLOUR_MAP, LINE_WIDTHS, as_unicode, colour_of, drawable

_MARKERS = ("square", "circle", "diamond", "triangle", "inverted_triangle", "plus")


def layout(panels: Sequence[Panel]) -> Any:
    return hv.Layout(list(map(overlay, panels))).cols(2).opts(shared_axes=False, backend="bokeh")


def overlay(panel: Panel) -> Any:
    elements = [] if panel.image is None else [_image(panel.image)]
    elements += [element for layer in panel.layers for element in _elements(layer, panel)]
    options: dict[str, Any] = {"frame_width": 320 if panel.is_square else 420, "frame_height": 300}
    if panel.is_square:
        options["frame_height"] = 320
    if panel.image:  # equal scales, as far as a thin strip stays visible
        shares = (max(0.2, side / max(panel.image.sides)) for side in panel.image.sides)
        options["frame_width"], options["frame_height"] = (round(320 * share) for share in shares)
    if panel.frameless:
        options |= {"xaxis": None, "yaxis": None, "show_frame": False}
    if panel.x_names:
        options["xticks"] = list(enumerate(map(as_unicode, panel.x_names)))
    for name, limits in (("xlim", panel.x_range), ("ylim", panel.y_range)):
        if limits:
            options[name] = limits
    return hv.Overlay(elements or [hv.Curve([])]).opts(
        # HoloViews takes a title for a format string.
        title=as_unicode(panel.title).replace("{", "(").replace("}", ")"),
        xlabel=as_unicode(panel.x_label),
        ylabel=as_unicode(panel.y_label),
        logx=panel.log_x,
        logy=panel.log_y,
        show_legend=any(layer.label for layer in panel.layers),
        padding=0 if panel.image else 0.05,
        shared_axes=False,
        hooks=[_finish],
        backend="bokeh",
        **_legend(panel),
        **options,
    )


def _legend(panel: Panel) -> dict[str, Any]:
    """Bokeh does not look for a free corner, so only a short legend goes inside the frame."""
    labels = [layer.label for layer in panel.layers if layer.label]
    look = {"border_line_alpha": 0, "background_fill_alpha": 0.7, "label_text_font_size": "9pt"}
    look |= {"padding": 2, "spacing": 0, "margin": 6, "label_standoff": 4}
    if len(labels) <= 1:
        return {"legend_position": panel.legend, "legend_opts": look}
    columns = max(1, min(4, 64 // (max(map(len, labels)) + 6)))
    look["label_width"] = 12 + 6 * max(map(len, labels))  # keeps the columns apart
    return {"legend_position": "bottom", "legend_cols": columns, "legend_opts": look}


def _finish(plot: Any, _element: Any) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL is slow over a remote desktop
    figure.toolbar.logo, figure.toolbar.autohide = None, True
    figure.toolbar.active_scroll = None  # the wheel scrolls the page
    figure.axis.axis_label_text_font_style = "normal"
    for axis in figure.xaxis:
        if isinstance(axis.ticker, LogTicker):  # under two decades it turns linear, and crowds
            axis.ticker.desired_num_ticks = 4
    figure.title.update(text_font_size="10pt", text_font_style="normal")


def _image(image: Image) -> Any:
    left, bottom = image.corner
    bounds = (left, bottom, left + image.sides[0], bottom + image.sides[1])
    return hv.Image(image.values.T[::-1], bounds=bounds, vdims=[image.label]).opts(
        cmap=COLOUR_MAP,
        clim=(0, image.top),
        colorbar=True,
        clabel=as_unicode(image.label),
        tools=["hover"],
        backend="bokeh",
    )


def _elements(layer: Layer, panel: Panel) -> list[Any]:
    table = pd.DataFrame(drawable(layer, panel))
    if table.empty:
        return []

    def styled(element: Any, label: str = "", **style: Any) -> Any:
        element = element.opts.clear().relabel(as_unicode(label))
        return element.opts(backend="bokeh", color=colour_of(layer), axiswise=True, **style)

    elements = []
    if layer.span is not None and len(known := table.dropna()):
        if layer.kind == "points":
            known = known.assign(below=known["y"] - known["low"], above=known["high"] - known["y"])
            bars = known.hvplot.errorbars("x", "y", yerr1="below", yerr2="above")
            elements.append(styled(bars, lower_head=None, upper_head=None))
        else:
            elements.append(styled(known.hvplot.area("x", "low", "high"), alpha=0.2, line_width=0))
    if layer.kind == "points":
        marker = _MARKERS[layer.colour % len(_MARKERS)]
        points = table.hvplot.scatter("x", "y")
        return [*elements, styled(points, layer.label, size=7, marker=marker, tools=["hover"])]
    dash = "dashed" if layer.kind == "dashes" else "solid"
    line, width = table.hvplot.line("x", "y"), 1.2 * LINE_WIDTHS[layer.kind]
    return [*elements, styled(line, layer.label, line_dash=dash, line_width=width)]
