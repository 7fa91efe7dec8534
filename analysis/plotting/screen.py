"""Figures for the dashboard and for notebooks, by hvplot.

Options name their back end, so the process's current one stays as the user chose it.
"""

from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import hvplot.pandas  # noqa: F401  (adds DataFrame.hvplot)
import numpy as np
import pandas as pd
from bokeh.models import CustomJSTicker, CustomJSTickFormatter, HoverTool

from tgpe.analysis.plotting.panels import Image, Layer, Panel
from tgpe.analysis.plotting.prefixes import with_prefixes
from tgpe.analysis.plotting.style import (
    LINE_WIDTHS,
    NO_VALUE,
    as_unicode,
    colour_map,
    colour_of,
    drawable,
)

_MARKERS = ("square", "circle", "diamond", "triangle", "inverted_triangle", "plus")
_LOG_TICKS, _TICK_LABEL = (
    resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
    for name in ("ticks.js", "tick_label.js")
)


def layout(panels: Sequence[Panel]) -> Any:
    return hv.Layout(list(map(overlay, panels))).cols(2).opts(shared_axes=False, backend="bokeh")


def overlay(panel: Panel, *, is_bare: bool = False) -> Any:
    """A bare one leaves its title, its legend and its size to the page around it."""
    panel = with_prefixes(panel)
    elements = [] if panel.image is None else [_image(panel.image)]
    elements += [one for place in range(len(panel.layers)) for one in _elements(panel, place)]
    options: dict[str, Any] = {"show_legend": False, "responsive": True}
    if not is_bare:
        options = _size(panel) | _legend(panel)
        # HoloViews takes a title for a format string.
        options["title"] = as_unicode(panel.title).replace("{", "(").replace("}", ")")
    if panel.frameless:
        options |= {"xaxis": None, "yaxis": None, "show_frame": False}
    if panel.x_names:
        options["xticks"] = list(enumerate(map(as_unicode, panel.x_names)))
    if limits := panel.x_range or (panel.log_x and _log_limits(panel, ["x"])):
        options["xlim"] = limits
    if limits := panel.y_range or (panel.log_y and _log_limits(panel, ["y", "low", "high"])):
        options["ylim"] = limits
    return hv.Overlay(elements or [hv.Curve([])]).opts(
        xlabel=as_unicode(panel.x_label),
        ylabel=as_unicode(panel.y_label),
        logx=panel.log_x,
        logy=panel.log_y,
        padding=0 if panel.image else 0.05,
        shared_axes=False,
        hooks=[partial(_finish, panel)],
        backend="bokeh",
        **options,
    )


def columns_of(layer: Layer, panel: Panel) -> dict[str, Any]:
    """What the browser holds of a layer. An empty one has a gap, so that it can be filled later."""
    table: dict[str, Any] = drawable(layer, panel)
    if not len(table["x"]):
        return {"x": np.full(1, np.nan), "y": np.full(1, np.nan)}
    if len(layer.hints) > 1:
        table["hint"] = list(map(as_unicode, layer.hints))
    return table | ({"run": list(layer.run_ids)} if layer.run_ids else {})


def _log_limits(panel: Panel, columns: Sequence[str]) -> tuple[float, float]:
    """Around a single value, HoloViews would reach below zero and then start at 0.01."""
    tables = [drawable(layer, panel) for layer in panel.layers]
    values = np.concatenate([[], *(table.get(name, []) for table in tables for name in columns)])
    low, high = (known.min(), known.max()) if (known := values[values > 0]).size else (1, 10)
    margin = (high / low) ** 0.05 if high > low else 2
    return low / margin, high * margin


def _size(panel: Panel) -> dict[str, int]:
    if (shape := panel.shape) is None:
        return {"frame_width": 420, "frame_height": 300}
    return {"frame_width": round(320 / max(1, shape)), "frame_height": round(320 * min(1, shape))}


def _legend(panel: Panel) -> dict[str, Any]:
    """Below the frame, where it covers no data."""
    if not (labels := [layer.label for layer in panel.layers if layer.label]):
        return {"show_legend": False}
    look: dict[str, Any] = {"border_line_alpha": 0, "label_text_font_size": "9pt", "padding": 2}
    look |= {"spacing": 0, "label_standoff": 4, "label_width": 12 + 6 * max(map(len, labels))}
    columns = max(1, min(4, 64 // (max(map(len, labels)) + 6)))
    return {"legend_position": "bottom", "legend_cols": columns, "legend_opts": look}


def _finish(panel: Panel, plot: Any, _element: Any) -> None:
    figure = plot.state
    figure.output_backend = "canvas"  # WebGL is slow over a remote desktop
    figure.toolbar.logo, figure.toolbar.autohide = None, True
    figure.toolbar.active_scroll = None  # the wheel scrolls the page
    figure.axis.axis_label_text_font_style, figure.axis.major_label_text_font_size = (
        "normal",
        "12px",
    )
    figure.title.update(text_font_size="10pt", text_font_style="normal")
    ticked = [(figure.yaxis, panel.log_y), *[(figure.xaxis, panel.log_x)] * (not panel.x_names)]
    for axis, is_log in ticked:
        axis.formatter = CustomJSTickFormatter(code=_TICK_LABEL, args={"logarithmic": is_log})
        if is_log:
            axis.ticker = CustomJSTicker(major_code=_LOG_TICKS)
    figure.tools = [tool for tool in figure.tools if not isinstance(tool, HoverTool)]
    figure.add_tools(*_hover_tools(panel, figure.renderers))


def _hover_tools(panel: Panel, renderers: Sequence[Any]) -> list[HoverTool]:
    """One for each set of rows, as renderers differ in what they can tell."""
    tools: dict[tuple, list[Any]] = {}
    for renderer in (renderer for renderer in renderers if renderer.tags):
        data, (x, y) = renderer.data_source.data, map(as_unicode, (panel.x_label, panel.y_label))
        if panel.image and "image" in data:
            rows = [(as_unicode(panel.image.label), "@image{%.5g}"), (x, "$x"), (y, "$y")]
        else:
            rows = [(y, "@y{%.6g}"), *[("error", "@error")] * ("error" in data)]
            rows += [(x, "@x{%.6g}")] * (not panel.x_names)
            rows += [("", "@hint" if "hint" in data else "$name")] * bool(renderer.name)
        tools.setdefault(tuple(rows), []).append(renderer)
    printf = dict.fromkeys(("@x", "@y", "@image"), "printf")
    return [
        HoverTool(tooltips=list(rows), renderers=some, formatters=printf, visible=False, limit=3)
        for rows, some in tools.items()
    ]


def _note_on_renderer(tag: Any, name: str, more: dict[str, Any], plot: Any, _element: Any) -> None:
    """The `tag` lets a page find it again."""
    renderer = plot.handles["glyph_renderer"]
    renderer.update(tags=[tag], name=name or None)
    renderer.data_source.data.update(more)


def _image(image: Image) -> Any:
    left, bottom = image.corner
    bounds = (left, bottom, left + image.sides[0], bottom + image.sides[1])
    values = image.values.T[::-1].astype(np.float32)
    return hv.Image(values, bounds=bounds, vdims=["value"]).opts(
        cmap=colour_map(image),
        clim=image.limits,
        clipping_colors={"NaN": NO_VALUE},
        colorbar=True,
        clabel=as_unicode(image.label),
        colorbar_opts={
            "title_text_font_style": "normal",
            "width": 12,
            "formatter": CustomJSTickFormatter(code=_TICK_LABEL, args={"logarithmic": False}),
        },
        hooks=[partial(_note_on_renderer, "image", "", {})],
        backend="bokeh",
    )


def _error_texts(table: pd.DataFrame) -> list[str]:
    return [
        "none"
        if np.isnan(up)
        else f"± {up:.2g}"
        if abs(up - down) <= 0.02 * up
        else f"+{up:.2g} −{down:.2g}"
        for up, down in zip(table["high"] - table["y"], table["y"] - table["low"], strict=True)
    ]


def _elements(panel: Panel, place: int) -> list[Any]:
    layer = panel.layers[place]
    table = pd.DataFrame(columns_of(layer, panel))
    more = {name: list(table[name]) for name in ("hint", "run") if name in table}

    def styled(element: Any, label: str = "", **style: Any) -> Any:
        element = element.opts.clear().relabel(as_unicode(label))
        return element.opts(backend="bokeh", color=colour_of(layer), axiswise=True, **style)

    elements = []
    if "low" in table and len(known := table.dropna()):
        more["error"] = _error_texts(table)
        if layer.kind == "points":
            known = known.assign(below=known["y"] - known["low"], above=known["high"] - known["y"])
            bars = known.hvplot.errorbars("x", "y", yerr1="below", yerr2="above")
            elements.append(styled(bars, lower_head=None, upper_head=None))
        else:
            elements.append(styled(known.hvplot.area("x", "low", "high"), alpha=0.2, line_width=0))
    name = as_unicode(layer.hints[0] if layer.hints else layer.label)
    style: dict[str, Any] = {"hooks": [partial(_note_on_renderer, place, name, more)]}
    if layer.kind == "rings":  # around the points of another layer, which do the telling
        style = {"size": 15, "fill_alpha": 0, "line_width": 1.6}
    elif layer.kind == "points":
        style |= {"size": 7 if len(table) < 200 else 4, "marker": _MARKERS[layer.colour % 6]}
        style |= {"line_color": "white"} if panel.image else {}
    else:
        style["line_dash"] = "dashed" if layer.kind == "dashes" else "solid"
        style["line_width"] = 1.2 * LINE_WIDTHS[layer.kind]
    draw = table.hvplot.line if layer.kind in LINE_WIDTHS else table.hvplot.scatter
    return [*elements, styled(draw("x", "y"), layer.label, **style)]
