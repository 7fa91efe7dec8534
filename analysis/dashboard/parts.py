"""The pieces that the pages are made of."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from tgpe.analysis import pages
from tgpe.analysis.drawing.screen import overlay
from tgpe.analysis.errors import FitError
from tgpe.analysis.figures import Panel
from tgpe.catalog.errors import CatalogError

WIDE = {"sizing_mode": "stretch_width"}


def text(macro: str, *values: Any, **options: Any) -> Any:
    """A macro of parts.html."""
    html = pages.part(macro, *values)
    return pn.pane.HTML(html, stylesheets=[pages.STYLE], disable_math=True, **WIDE | options)


def plot(panel: Panel) -> Any:
    return pn.pane.HoloViews(overlay(panel), backend="bokeh", linked_axes=False, margin=(5, 10))


def plots(panels: Sequence[Panel]) -> Any:
    return flow(*map(plot, panels))


def flow(*items: Any, **options: Any) -> Any:
    """Side by side, as far as the window allows."""
    return pn.FlexBox(*items, **WIDE, **options)


def on_change(widgets: Sequence[Any], callback: Callable[[], Any]) -> None:
    for widget in widgets:
        widget.param.watch(lambda _: callback(), "value")


def problem_text(error: Exception) -> str:
    """A mistake of ours goes to the server's log, and must not take the page down."""
    if isinstance(error, CatalogError | FitError):
        return str(error)
    logging.getLogger(__name__).error("Cannot show a page.", exc_info=error)
    return f"This cannot be shown ({type(error).__name__}: {error})."


class Slot:
    """A place on the page for what takes a while, so that other tabs go on meanwhile."""

    def __init__(self) -> None:
        self.view = pn.Column(min_height=120, **WIDE)
        self._latest: object = None

    def fill(self, compute: Callable[[], Any], show: Callable[[Any], list[Any]]) -> None:
        """`compute` runs on a thread. An answer that a later request has overtaken is dropped."""
        self._latest = request = object()

        async def answer() -> None:
            try:
                result = await asyncio.to_thread(compute)
                content = show(result) if self._latest is request else []
            except Exception as error:
                content = [text("refusal", problem_text(error))]
            if self._latest is request:
                self.view.param.update(objects=content, loading=False)

        self.view.loading = True
        pn.state.execute(answer)
