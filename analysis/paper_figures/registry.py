"""Our counterpart of each figure of Krstulovic and Brachet, Phys. Rev. E 83, 066311."""

from tgpe.analysis.errors import FitError
from tgpe.analysis.paper_figures import (
    counterflow,
    scans,
    self_truncation,
    taylor_green,
    thermal_states,
    vortices,
)
from tgpe.analysis.paper_figures.figure import Figure
from tgpe.analysis.views.survey import Survey
from tgpe.catalog.runs import Runs
from tgpe.common.wording import suggestion

COUNTERPARTS = {
    counterpart.name: counterpart
    for section in (thermal_states, scans, taylor_green, self_truncation, counterflow, vortices)
    for counterpart in section.COUNTERPARTS
}


def figure(name: str, runs: Runs) -> Figure:
    if name not in COUNTERPARTS:
        raise FitError(f"There is no figure {name!r}. {suggestion(name, COUNTERPARTS)}")
    counterpart = COUNTERPARTS[name]
    found = counterpart.figure(Survey(runs))
    if found is None:
        studies = " ".join(counterpart.studies)
        raise FitError(f"These runs do not suffice for {counterpart.label}: `tgpe run {studies}`.")
    return found
