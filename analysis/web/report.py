"""One HTML file with a catalog's studies, fits, figures and versions. It has no scripts."""

import base64
import re
import shlex
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.paper_figures.figure import MOST_FITS, Counterpart, Figure
from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.analysis.plotting.captions import caption_of, lettered
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.plotting.printed import pictures
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.highlights import camera_pictures, fitted_data, highlights, saddle_pictures
from tgpe.analysis.views.mode_scans import mode_plots
from tgpe.analysis.views.selections import Selection, analyses, describe
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.views.troubles import Trouble, failures_of, warnings_of
from tgpe.analysis.web.templates import page
from tgpe.catalog.bookkeeping.plans import as_toml
from tgpe.catalog.bookkeeping.status import StudyStatus, study_statuses
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import provenance
from tgpe.common.files import output_file
from tgpe.common.study_names import QUICK_PREFIX

_LIBRARIES = ("tgpe", "numpy", "scipy", "lmfit", "matplotlib")
_OF_THE_PAPER = {name for one in COUNTERPARTS.values() for name in one.studies}


@dataclass(frozen=True)
class FigureFolder:
    path: Path
    suffix: str


class Report:
    """`warnings` tell of runs that could not be read, and `files` are the figures written."""

    def __init__(self, catalog: Catalog, terms: Sequence[str], folder: FigureFolder | None) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            self._survey = Survey(catalog.search(*terms))
        if terms and not self._survey.runs:
            raise CatalogError(f"No run matches {shlex.join(terms)}: see `tgpe query`.")
        self._terms, self._folder = terms, folder
        self.warnings = [str(warning.message) for warning in caught]
        self.files: list[Path] = []

    def html(self, url: str | None = None) -> str:
        """`url` is where it says that the catalog lies."""
        survey, contents = self._survey, self._survey.runs.selection.contents
        url, found = url or contents.storage.url, analyses(survey)
        drawn = {name: _worth_drawing(some) for name, some in found.items()}
        shown = [
            one
            for one in study_statuses(contents.storage, contents.run_ids, contents.plans)
            if one.study in survey.studies or not self._terms
        ]
        definitions = defaultdict(list)  # under which each study has run, the latest first
        for plan in reversed(contents.plans):
            definitions[plan.study].append(plan.definition)
        own = [
            one.study for one in shown if one.study.removeprefix(QUICK_PREFIX) not in _OF_THE_PAPER
        ]
        figures = (self._figure(one, url) for one in COUNTERPARTS.values())
        return page(
            "report.html",
            url=url,
            terms=shlex.join(self._terms),
            run_count=len(survey.runs),
            written=provenance.now(),
            version=metadata.version("tgpe"),
            own=[self._study(x, n, definitions[x][0]) for n, x in enumerate(own, start=1)],
            describe=describe,
            figures=list(filter(None, figures)),
            fits={
                name: [self._fit(one, n, url) for n, one in enumerate(some, start=1)]
                for name, some in drawn.items()
            },
            more_fits={
                name: [one.command(url, self._terms) for one in some if one not in drawn[name]]
                for name, some in found.items()
            },
            progress=shown,
            definitions={one.study: list(map(as_toml, definitions[one.study])) for one in shown},
            troubles={one.study: self._troubles(one) for one in shown},
            versions=_versions(survey.rows),
            libraries=", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES),
            warnings=self.warnings,
        )

    def _study(self, study: str, number: int, definition: dict[str, Any]) -> dict[str, Any]:
        name, figure, notes = _file_name("study", number, study), None, list[str]()
        try:
            if runs := self._survey.runs.search(study=study):
                ensemble = Ensemble(runs)
                plots = mode_plots(ensemble) or highlights(ensemble) + camera_pictures(ensemble)
                if saddle := saddle_pictures(ensemble):
                    plots = plots + saddle if ensemble.swept() else saddle
                caption = lettered(plot.caption for plot in plots)
                figure = Figure(caption, runs.run_ids, [plot.panel for plot in plots])
                notes = list(dict.fromkeys(note for plot in plots for note in plot.notes))
        except Exception as error:
            self._left_out(f"The figure of {study}", error)
        image = figure and self._image(name, figure.panels)
        entry = {"name": name, "study": study, "figure": figure, "notes": notes, "image": image}
        return entry | {"description": definition.get("description")}

    def _troubles(self, status: StudyStatus) -> dict[str, list[Trouble]]:
        rows = self._survey.studies.get(status.study, pd.DataFrame())
        return {"failed": failures_of(status.failures), "warned": warnings_of(rows)}

    def _figure(self, counterpart: Counterpart, url: str) -> dict[str, Any] | None:
        """One that is drawn from a user's own runs goes only into the folder of figures."""
        survey, name = self._survey, counterpart.name
        is_shown = counterpart.has_runs(survey)
        try:
            figure = counterpart.figure(survey) if is_shown or self._folder else None
        except FitError:
            return None
        except Exception as error:
            self._left_out(counterpart.label, error)
            return None
        if figure is None:
            return None
        if figure.table:
            self._write(f"{name}.csv", _as_csv(figure.table))
        used = figure.run_ids
        entry = {
            "name": name,
            "counterpart": counterpart,
            "figure": figure,
            "missing": counterpart.command(survey, url),
            "studies": [n for n, rows in survey.studies.items() if rows["run_id"].isin(used).any()],
            "image": self._image(name, figure.panels),
        }
        return entry if is_shown else None

    def _fit(self, selection: Selection, number: int, url: str) -> dict[str, Any]:
        """A refused fit still shows its data."""
        name, panels, caption = _file_name(selection.model, number, selection.label), [], ""
        try:
            if isinstance(fit := selection.fit(self._survey), str):
                plots = fitted_data(self._survey.runs.search(**selection.settings), selection.model)
                panels, caption = [x.panel for x in plots], lettered(x.caption for x in plots)
            else:
                panels, caption = fit.panels, caption_of(fit.panels)
        except Exception as error:
            fit = self._left_out(f"The fit {selection.model} of {selection.label}", error)
        return {
            "name": name,
            "selection": selection,
            "fit": fit,
            "command": selection.command(url, self._terms),
            "image": self._image(name, panels),
            "caption": caption,
        }

    def _left_out(self, subject: str, error: Exception) -> str:
        """One damaged or odd run must not cost the whole report."""
        reason = str(error) if isinstance(error, CatalogError) else repr(error)
        self.warnings.append(f"{subject} is left out: {reason}")
        return reason

    def _image(self, name: str, panels: Sequence[Panel]) -> str | None:
        if not panels:
            return None
        svg, *printed = pictures(panels, "svg", *([self._folder.suffix] if self._folder else []))
        if self._folder:
            self._write(f"{name}.{self._folder.suffix}", printed[0])
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()

    def _write(self, name: str, content: bytes) -> None:
        if self._folder:
            self.files.append(target := self._folder.path / name)
            with output_file(target, FitError) as draft:
                draft.write_bytes(content)


def _file_name(kind: str, number: int, label: str) -> str:
    """A study's name may be anything, so the number keeps them apart."""
    return "-".join([kind, str(number), *re.findall(r"[a-z0-9]+", label.lower())])[:80]


def _as_csv(rows: list[dict[str, Any]]) -> bytes:
    """With a column of errors beside each measured one."""
    table = pd.DataFrame(rows)
    for name in [n for n in table if table[n].map(lambda x: isinstance(x, Parameter)).any()]:
        errors = table[name].map(lambda x: x and x.error)
        table.insert(table.columns.get_loc(name) + 1, f"{name}, error", errors)
        table[name] = table[name].map(lambda x: x and x.value)
    return table.to_csv(index=False).encode("utf-8-sig")  # the mark tells spreadsheets of UTF-8


def _worth_drawing(found: list[Selection]) -> list[Selection]:
    """Not those of the shipped studies that were made for something else, unless that is all."""
    meant = [
        one for one in found if one.is_shipped or one.settings.get("study") not in _OF_THE_PAPER
    ]
    return meant[:MOST_FITS] or found[:1]


def _versions(rows: pd.DataFrame) -> list[dict[str, Any]]:
    if rows.empty:
        return []
    groups = rows.groupby(
        [name for name in provenance.VERSION_COLUMNS if name in rows], dropna=False
    )
    counts = groups.size().rename("runs").reset_index()
    return counts.rename(columns=lambda name: name.replace("_", " ")).to_dict("records")
