"""Each figure is described once, and drawn by hvplot for the screen or for print."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tgpe.analysis.errors import FitError

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = -1
_SUFFIXES = (".png", ".pdf", ".svg", ".html")


@dataclass(frozen=True)
class Layer:
    """`span` is (low, high): the ends of error bars, or the edges of a band around a line."""

    kind: Literal["points", "line", "dashes"]
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: int = 0
    span: tuple[ArrayLike, ArrayLike] | None = None


@dataclass(frozen=True)
class Panel:
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    log_x: bool = False
    log_y: bool = False
    legend: str = "top_left"


def around(values: ArrayLike, errors: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    return np.subtract(values, errors), np.add(values, errors)


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise FitError(f"Cannot write a figure as {target.name}: use {', '.join(_SUFFIXES)}.")
    return target


def save(panels: Sequence[Panel], path: str | os.PathLike[str]) -> None:
    target = check_figure_path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix.lower() == ".html":
            _save_page(panels, target)
        else:
            _save_picture(panels, target)
    except OSError as error:
        raise FitError(f"Cannot write {target}: {error.strerror}.") from None


def _save_page(panels: Sequence[Panel], target: Path) -> None:
    import holoviews as hv
    from bokeh.embed import file_html

    page = file_html(hv.render(draw(panels), backend="bokeh"), "inline", title=target.stem)
    target.write_text(page, encoding="utf-8")


def _save_picture(panels: Sequence[Panel], target: Path) -> None:
    import holoviews as hv
    import holoviews.plotting.mpl
    import matplotlib.pyplot as plt

    figure = hv.render(draw(panels, "matplotlib"), backend="matplotlib")
    # HoloViews takes an aspect ratio in data units on a logarithmic axis, so lay out by hand.
    rows, columns = -(-len(panels) // 2), min(2, len(panels))
    figure.set_size_inches(6 * columns, 4.6 * rows)
    grid = figure.add_gridspec(rows, columns, wspace=0.22, hspace=0.2)
    for place, axes in enumerate(figure.axes):
        axes.set_aspect("auto")
        axes.set_position(grid[place].get_position(figure))
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            if axis.get_scale() == "log" and high < 20 * low:  # 0.6 reads better than 6×10⁻¹
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("{x:g}")
    figure.savefig(target, dpi=130, bbox_inches="tight")
    plt.close(figure)


def draw(panels: Sequence[Panel], backend: str = "bokeh") -> Any:
    """Options are set per back end, so the process's current one stays as the user chose it."""
    import holoviews as hv
    import hvplot.pandas  # noqa: F401  (adds DataFrame.hvplot)

    options = {"sublabel_format": ""} if backend == "matplotlib" else {}
    overlays = [_overlay(panel, backend) for panel in panels]
    return hv.Layout(overlays).cols(2).opts(shared_axes=False, backend=backend, **options)


def _overlay(panel: Panel, backend: str) -> Any:
    import holoviews as hv

    elements = [element for layer in panel.layers for element in _elements(layer, backend)]
    frame = {"width": 520, "height": 400} if backend == "bokeh" else {}
    return hv.Overlay(elements).opts(
        xlabel=panel.x_label,
        ylabel=panel.y_label,
        logx=panel.log_x,
        logy=panel.log_y,
        legend_position=panel.legend,
        show_legend=any(layer.label for layer in panel.layers),
        padding=0.05,
        backend=backend,
        **frame,
    )


def _elements(layer: Layer, backend: str) -> list[Any]:
    import pandas as pd

    colour = "#888888" if layer.colour == GREY else _COLOURS[layer.colour % len(_COLOURS)]
    table = pd.DataFrame({"x": np.asarray(layer.x, float), "y": np.asarray(layer.y, float)})
    if table.empty:
        return []
    on_screen = backend == "bokeh"

    def styled(element: Any, label: str, screen: dict, paper: dict) -> Any:
        element = element.opts.clear().relabel(label)
        style = screen if on_screen else paper
        return element.opts(backend=backend, color=colour, axiswise=True, **style)

    elements = []
    if layer.span is not None:
        table["low"], table["high"] = (np.asarray(edge, float) for edge in layer.span)
        table["below"], table["above"] = table["y"] - table["low"], table["high"] - table["y"]
        known = table.dropna()
        if len(known) and layer.kind == "points":
            bars = known.hvplot.errorbars("x", "y", yerr1="below", yerr2="above")
            headless = {"lower_head": None, "upper_head": None}
            elements.append(styled(bars, "", headless, {"linewidth": 1, "edgecolor": colour}))
        elif len(known):
            band = known.hvplot.area("x", "low", "high")
            faint = {"alpha": 0.2}
            elements.append(styled(band, "", faint | {"line_width": 0}, faint | {"linewidth": 0}))
    if layer.kind == "points":
        points = table.hvplot.scatter("x", "y")
        return [*elements, styled(points, layer.label, {"size": 6, "tools": ["hover"]}, {"s": 16})]
    dash = "dashed" if layer.kind == "dashes" else "solid"
    line = table.hvplot.line("x", "y")
    paper = {"linestyle": dash, "linewidth": 1.3}
    return [*elements, styled(line, layer.label, {"line_dash": dash}, paper)]
