"""Our counterpart of each of the paper's figures."""

from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.analysis.web.dashboard.address import Address
from tgpe.analysis.web.dashboard.embedding import embedded
from tgpe.analysis.web.dashboard.page import Page, problem_text
from tgpe.analysis.web.dashboard.watch import Watch


def paper_page(watch: Watch, address: Address) -> Page:
    survey = watch.read_contents().survey
    with_runs = [name for name, one in COUNTERPARTS.items() if one.has_runs(survey)]
    name = address.choice("figure", COUNTERPARTS) or (with_runs or list(COUNTERPARTS))[0]
    counterpart, figure, problem = COUNTERPARTS[name], None, ""
    try:
        figure = counterpart.figure(survey)
    except Exception as error:
        problem = problem_text(error)
    values = {
        "choices": {key: f"{one.label}: {one.title}" for key, one in COUNTERPARTS.items()},
        "figure": figure,
        "problem": problem,
        "pictures": embedded(figure.panels if figure else [], lettered=True),
        "missing": counterpart.command(survey, watch.url),
    }
    return Page("paper", counterpart.label, address.changed(figure=name), values)
