"""A finished figure or table, and the declaration of one that matches the paper's."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from tgpe.analysis.fits.result import Fit
from tgpe.analysis.plotting.labels import run_title, settings_text
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.plotting.plottable import Plottable
from tgpe.analysis.plotting.style import as_unicode
from tgpe.analysis.views.selections import Selection, selections
from tgpe.analysis.views.survey import Survey
from tgpe.common import notebook_html
from tgpe.common.study_names import QUICK_PREFIX

MOST_FITS = 6
_OTHER_MODEL = "It shows runs with the single projector, where the paper has the double one."


@dataclass(frozen=True)
class Figure(Plottable):
    """`plot()` it, or `save_plot(path)`. `run_ids` are the runs that it shows."""

    caption: str
    run_ids: list[str] = field(repr=False)
    panels: list[Panel] = field(repr=False)
    table: list[dict[str, Any]] = field(default_factory=list)

    def _repr_html_(self) -> str:
        caption = notebook_html.paragraph(as_unicode(self.caption))
        return self.picture_html() + notebook_html.table(self.table) + caption


@dataclass(frozen=True)
class Counterpart:
    """`make` gets the survey and the shipped `studies`, and returns None if it lacks the runs."""

    name: str
    label: str
    title: str
    studies: Sequence[str]
    make: Callable[[Survey, Sequence[str]], Figure | None]

    @property
    def _quick(self) -> list[str]:
        return [QUICK_PREFIX + name for name in self.studies]

    def has_runs(self, survey: Survey) -> bool:
        """Of the shipped studies that were made for it."""
        return not survey.studies.keys().isdisjoint([*self.studies, *self._quick])

    def figure(self, survey: Survey) -> Figure | None:
        """Its caption says so if it shows another model than the paper's."""
        if (survey := survey.cubes).rows.empty:
            return None
        figure = self._from_studies(survey) or self._from_any_runs(survey)
        if figure and not _has_double_projector(survey)[figure.run_ids].all():
            return replace(figure, caption=f"{figure.caption} {_OTHER_MODEL}")
        return figure

    def _from_studies(self, survey: Survey) -> Figure | None:
        """The full or the quick ones. A study that has only begun does not take the place of one
        that shows more."""
        present = [x for x in (self.studies, self._quick) if survey.studies.keys() & x]
        found = filter(None, (self.make(survey, studies) for studies in present))
        return max(found, key=_extent, default=None)

    def _from_any_runs(self, survey: Survey) -> Figure | None:
        """Those of the paper's model, if they suffice."""
        is_double = _has_double_projector(survey)
        if is_double.any() and not is_double.all():
            doubles = Survey(survey.runs.search(run_id=list(is_double.index[is_double])))
            if figure := self.make(doubles, ()):
                return figure
        return self.make(survey, ())

    def command(self, survey: Survey, url: str) -> str:
        """What runs the shipped studies that the survey lacks, if there are any."""
        missing = [name for name in self.studies if name not in survey.studies]
        return shlex.join(["tgpe", "run", *missing, "--catalog", url]) if missing else ""


def _has_double_projector(survey: Survey) -> pd.Series:
    """By run id."""
    rows = survey.rows.set_index("run_id").reindex(columns=["projector"])
    return rows["projector"] == "double"


def _extent(figure: Figure) -> int:
    return len(figure.panels) + len(figure.table)


def ids_of(*tables: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys(run_id for rows in tables for run_id in rows["run_id"]))


def fits_of(survey: Survey, model: str, studies: Sequence[str]) -> list[tuple[Selection, Fit]]:
    """The fits that succeed: only those of `studies`, if the survey has runs of these."""
    found = selections(survey, model)
    found = [one for one in found if one.settings.get("study") in studies] or found
    attempts = [(one, one.fit(survey)) for one in found[:MOST_FITS]]
    return [(one, fit) for one, fit in attempts if isinstance(fit, Fit)]


def fit_panels(fits: Sequence[tuple[Selection, Fit]], key: str) -> list[Panel]:
    """From each fit, the panels with this key, titled by the fit's conditions."""
    return [
        replace(panel, title=fit_title(selection, fit))
        for selection, fit in fits
        for panel in fit.panels
        if panel.key == key
    ]


def fit_title(selection: Selection, fit: Fit) -> str:
    told = [name for name in selection.settings if name not in ("resolution", "projector")]
    flowing = ["counterflow"] * bool(fit.conditions.get("counterflow"))
    title = run_title(fit.conditions, *dict.fromkeys(["hold", *flowing, *told]))
    return title or settings_text(selection.settings)
