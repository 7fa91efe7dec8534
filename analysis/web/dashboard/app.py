"""One browser tab: the menu, and the page that it shows."""

from typing import Any

import panel as pn

from tgpe.analysis.web import templates
from tgpe.analysis.web.dashboard.parts import WIDE, guarded, on_change, text
from tgpe.analysis.web.dashboard.watch import Contents, Watch

_OVERVIEW, _EXPLORER, _PAPER = "Overview", "Explorer", "The paper's figures"
_MILLISECONDS_BETWEEN_UPDATES = 500
_MENU_STYLE = """
.bk-btn {
  background: none !important; border: 0 !important; box-shadow: none !important;
  border-radius: 6px !important; padding: 6px 10px; text-align: left; font-size: 14px;
  color: #1d2733;
}
.bk-btn.bk-active { background: #0072b2 !important; color: white !important; }
"""
_SIDE_STYLE = {"background": "#f1f4f7", "position": "fixed", "height": "100vh", "overflow": "auto"}
_SIDE_WIDTH = 200


class App:
    """Only the overview changes by itself. The other pages hold still until asked."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._shown: Contents | None = None
        self._pages: dict[str, Any] = {}
        self._overview = text("empty")
        self._menu = pn.widgets.RadioButtonGroup(
            options=[_OVERVIEW], orientation="vertical", stylesheets=[_MENU_STYLE], **WIDE
        )
        self._renew = pn.widgets.Button(label="Load the new runs", visible=False, **WIDE)
        self._page = pn.Column(self._overview, margin=(16, 20, 16, _SIDE_WIDTH + 20), **WIDE)
        side = pn.Column(
            text("brand"), self._menu, self._renew, width=_SIDE_WIDTH, styles=_SIDE_STYLE
        )
        self.view = pn.Row(side, self._page, **WIDE)
        self._follow()
        on_change([self._menu], self._turn_page)
        self._renew.on_click(lambda _: self._take_new_runs())
        pn.state.add_periodic_callback(self._follow, _MILLISECONDS_BETWEEN_UPDATES)

    def _follow(self) -> None:
        watch = self._watch
        watch.keep_fresh()
        if self._menu.value == _OVERVIEW:
            self._adopt(watch.contents)
        self._overview.object = templates.part(
            "overview", watch.url, *watch.counts, watch.warnings, self._shown is None
        )
        self._renew.visible = self._menu.value != _OVERVIEW and watch.contents is not self._shown

    def _adopt(self, contents: Contents | None) -> None:
        if contents is not None and contents is not self._shown:
            self._shown = contents
            self._pages.clear()
            more = [_EXPLORER] * bool(contents.survey.runs)
            self._menu.options = [_OVERVIEW, *more, _PAPER, *contents.analyses]

    def _take_new_runs(self) -> None:
        self._adopt(self._watch.contents)
        self._renew.visible = False
        self._turn_page()

    def _turn_page(self) -> None:
        name, contents = self._menu.value, self._shown
        if contents is None or name not in self._menu.options[1:]:
            self._page.objects = [self._overview]
            return
        if name not in self._pages:
            self._pages[name] = guarded(lambda: _build(name, contents))
        self._page.objects = [self._pages[name]]


def _build(name: str, contents: Contents) -> Any:
    # Not at the top, where the overview would wait for the fitting libraries.
    from tgpe.analysis.web.dashboard.analysis_page import AnalysisPage
    from tgpe.analysis.web.dashboard.explorer import Explorer
    from tgpe.analysis.web.dashboard.paper_page import paper_page

    if name == _EXPLORER:
        return Explorer(contents.survey).view
    if name == _PAPER:
        return paper_page(contents.survey)
    return AnalysisPage(contents.survey, contents.analyses[name]).view
