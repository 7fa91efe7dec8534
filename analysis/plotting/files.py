"""Writing figures and pages, with a clear error where that fails."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from tgpe.analysis.errors import FitError
from tgpe.analysis.plotting.panels import Panel

_SUFFIXES = (".png", ".pdf", ".svg", ".html")


def check_figure_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in _SUFFIXES:
        raise FitError(f"Cannot write a figure as {target.name}: use {', '.join(_SUFFIXES)}.")
    return target


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise FitError(f"Cannot write {target}: {reason}. Choose another place.") from None


def check_writable(target: Path) -> None:
    """Before the work, and without touching a file that is already there."""
    with writing(target):
        is_new = not target.exists()
        target.open("ab").close()
        if is_new:
            target.unlink()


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
    with writing(target):
        target.write_bytes(content)
