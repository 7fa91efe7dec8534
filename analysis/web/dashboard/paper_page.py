"""Our counterpart of each of the paper's figures."""

from typing import Any

import panel as pn

from tgpe.analysis.paper_figures.figure import Figure
from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard.parts import WIDE, Slot, on_change, plots, text


def paper_page(survey: Survey) -> Any:
    options = {f"{one.label}: {one.title}": name for name, one in COUNTERPARTS.items()}
    first = next((n for n, one in COUNTERPARTS.items() if one.studies[0] in survey.studies), None)
    choice = pn.widgets.Select(label="Figure", options=options, value=first or "table-1", width=380)
    slot = Slot()

    def redraw() -> None:
        counterpart = COUNTERPARTS[choice.value]

        def show(figure: Figure | None) -> list[Any]:
            caption = text("figure_text", figure, counterpart.command(survey))
            return [plots(figure.panels), caption] if figure else [caption]

        slot.fill(lambda: counterpart.figure(survey), show)

    redraw()
    on_change([choice], redraw)
    source = "Our counterparts of those of Krstulovic and Brachet, Phys. Rev. E 83, 066311 (2011)."
    return pn.Column(text("heading", "The paper's figures", source), choice, slot.view, **WIDE)
