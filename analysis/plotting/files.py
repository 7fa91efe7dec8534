"""Writing a figure to a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from tgpe.analysis.errors import FitError
from tgpe.analysis.plotting.panels import Panel
from tgpe.common.files import output_file

_SUFFIXES = (".png", ".pdf", ".svg", ".html")


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise FitError(f"Cannot write a figure as {target.name}: use {', '.join(_SUFFIXES)}.")
    return target


def save_figure(panels: Sequence[Panel], path: str | os.PathLike[str]) -> None:
    target = check_figure_path(path)
    if not panels:
        raise FitError("This is a table, with nothing to plot: see its `table`.")
    if (kind := target.suffix.lower()[1:]) == "html":
        import holoviews as hv
        from bokeh.embed import file_html

        from tgpe.analysis.plotting.screen import layout

        figure = hv.render(layout(panels), backend="bokeh")
        content = file_html(figure, "inline", title=target.stem).encode()
    else:
        from tgpe.analysis.plotting.printed import pictures

        (content,) = pictures(panels, kind)
    with output_file(target, FitError) as draft:
        draft.write_bytes(content)
