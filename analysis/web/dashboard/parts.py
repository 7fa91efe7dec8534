"""The pieces that the pages are made of."""

import asyncio
import logging
import shlex
from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from tgpe.analysis.errors import FitError
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.web import templates
from tgpe.catalog.errors import CatalogError

WIDE = {"sizing_mode": "stretch_width"}


def text(macro: str, *values: Any, **options: Any) -> Any:
    """A macro of parts.html."""
    html = templates.part(macro, *values)
    return pn.pane.HTML(html, stylesheets=[templates.STYLE], disable_math=True, **WIDE | options)


def plot(panel: Panel) -> Any:
    from tgpe.analysis.plotting.screen import overlay

    return pn.pane.HoloViews(overlay(panel), backend="bokeh", linked_axes=False, margin=(5, 10))


def plots(panels: Sequence[Panel]) -> Any:
    return flow(*map(plot, panels))


def flow(*items: Any, **options: Any) -> Any:
    """Side by side, as far as the window allows."""
    return pn.FlexBox(*items, **WIDE, **options)


def controls(*widgets: Any) -> Any:
    return flow(*widgets, align_items="flex-end")


def terms_input(**options: Any) -> Any:
    hint = "such as temperature<0.5 resolution=32,64, then Enter"
    return pn.widgets.TextInput(label="Filter", placeholder=hint, **options)


def parse_terms(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError:
        raise CatalogError("A quotation mark is not closed.") from None


def on_change(widgets: Sequence[Any], callback: Callable[[], Any]) -> None:
    for widget in widgets:
        widget.param.watch(lambda _: callback(), "value")


def problem_text(error: Exception) -> str:
    """A mistake of ours goes to the server's log, and must not take the page down."""
    if isinstance(error, CatalogError | FitError):
        return str(error)
    logging.getLogger(__name__).error("Cannot show a page.", exc_info=error)
    return f"This cannot be shown ({type(error).__name__}: {error})."


def guarded(make: Callable[[], Any]) -> Any:
    try:
        return make()
    except Exception as error:
        return text("refusal", problem_text(error))


class Slot:
    """A place on the page for what takes a while, so that other tabs go on meanwhile."""

    def __init__(self, **layout: Any) -> None:
        self.view = pn.Column(**layout or {"min_height": 120, **WIDE})
        self._latest: object = None
        self._turn = asyncio.Lock()

    def fill(self, compute: Callable[[], Any], show: Callable[[Any], list[Any]]) -> None:
        """`compute` runs on a thread. A request that a later one has overtaken is dropped."""
        self._latest = request = object()

        async def answer() -> None:
            try:
                async with self._turn:  # a dragged slider asks faster than we can answer
                    result = await asyncio.to_thread(compute) if self._latest is request else None
                content = show(result) if self._latest is request else []
            except Exception as error:
                content = [text("refusal", problem_text(error))]
            if self._latest is request:
                self.view.param.update(objects=content, loading=False)

        self.view.loading = True
        pn.state.execute(answer)
