"""One browser tab: the menu, and the page that it shows."""

from typing import Any

import panel as pn

from tgpe.analysis import pages
from tgpe.analysis.dashboard.analysis_page import AnalysisPage
from tgpe.analysis.dashboard.explorer import Explorer
from tgpe.analysis.dashboard.paper_page import paper_page
from tgpe.analysis.dashboard.parts import WIDE, on_change, text
from tgpe.analysis.dashboard.watch import Snapshot, Watch

_OVERVIEW, _EXPLORER, _PAPER = "Overview", "Explorer", "The paper's figures"
_MILLISECONDS_BETWEEN_UPDATES = 1000
_MENU_STYLE = """
:host(.solid) .bk-btn.bk-btn-default {
  background: none; border: 0; border-radius: 6px; text-align: left; font-size: 14px;
  padding: 6px 10px; color: #1d2733;
}
:host(.solid) .bk-btn.bk-btn-default.bk-active {
  background: #0072b2; color: white; box-shadow: none;
}
"""


class App:
    """Only the overview changes by itself. The other pages hold still until asked."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._shown = watch, watch.latest()
        self._pages: dict[str, Any] = {}
        self._overview = text("empty")
        self._menu = pn.widgets.RadioButtonGroup(
            options=[_OVERVIEW], orientation="vertical", stylesheets=[_MENU_STYLE], **WIDE
        )
        self._renew = pn.widgets.Button(label="Load the new runs", visible=False, **WIDE)
        self._page = pn.Column(self._overview, margin=(16, 20), **WIDE)
        side = pn.Column(
            text("brand"),
            self._menu,
            self._renew,
            width=200,
            styles={"background": "#f1f4f7", "min-height": "100vh", "align-self": "stretch"},
        )
        self.view = pn.Row(side, self._page, **WIDE)
        self._follow()
        on_change([self._menu], self._turn_page)
        self._renew.on_click(lambda _: self._take_new_runs())
        pn.state.add_periodic_callback(self._follow, _MILLISECONDS_BETWEEN_UPDATES)

    def _follow(self) -> None:
        latest = self._watch.latest()
        self._overview.object = pages.part(
            "overview", self._watch.url, len(latest.survey.runs), latest.progress, latest.warnings
        )
        if self._menu.value == _OVERVIEW:
            self._adopt(latest)
        self._renew.visible = latest.survey is not self._shown.survey

    def _adopt(self, snapshot: Snapshot) -> None:
        if snapshot.survey is not self._shown.survey:
            self._pages.clear()
        self._shown = snapshot
        more = [_EXPLORER] * bool(snapshot.survey.runs)
        self._menu.options = [_OVERVIEW, *more, _PAPER, *snapshot.analyses]

    def _take_new_runs(self) -> None:
        self._adopt(self._watch.latest())
        self._renew.visible = False
        self._turn_page()

    def _turn_page(self) -> None:
        name = self._menu.value if self._menu.value in self._menu.options else _OVERVIEW
        if name not in self._pages:
            self._pages[name] = self._build(name)
        self._page.objects = [self._pages[name]]

    def _build(self, name: str) -> Any:
        survey = self._shown.survey
        if name == _OVERVIEW:
            return self._overview
        if name == _EXPLORER:
            return Explorer(survey).view
        if name == _PAPER:
            return paper_page(survey)
        return AnalysisPage(survey, self._shown.analyses[name]).view
