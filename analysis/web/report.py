"""One HTML file with a catalog's figures, fits, studies and versions. It has no scripts."""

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
from tgpe.analysis.paper_figures.figure import MOST_FITS, Counterpart
from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.plotting.printed import pictures
from tgpe.analysis.views.selections import Selection, analyses, describe
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.templates import page
from tgpe.catalog.bookkeeping.plans import as_toml
from tgpe.catalog.bookkeeping.status import study_statuses
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.export import provenance
from tgpe.common.files import output_file

_LIBRARIES = ("tgpe", "numpy", "scipy", "lmfit", "matplotlib")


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
        found = analyses(survey)
        drawn = {name: _worth_drawing(some) for name, some in found.items()}
        shown = [
            one
            for one in study_statuses(contents.storage, contents.run_ids, contents.plans)
            if one.study in survey.studies or not self._terms
        ]
        definitions = defaultdict(list)  # under which each study has run, the latest first
        for plan in reversed(contents.plans):
            definitions[plan.study].append(as_toml(plan.definition))
        return page(
            "report.html",
            url=url or contents.storage.url,
            terms=shlex.join(self._terms),
            run_count=len(survey.runs),
            written=provenance.now(),
            version=metadata.version("tgpe"),
            warnings=self.warnings,
            describe=describe,
            figures=[self._figure(counterpart) for counterpart in COUNTERPARTS.values()],
            fits={
                name: [self._fit(one, n) for n, one in enumerate(some, start=1)]
                for name, some in drawn.items()
            },
            more_fits={
                name: [one.command(self._terms) for one in some if one not in drawn[name]]
                for name, some in found.items()
            },
            progress=shown,
            definitions={one.study: definitions[one.study] for one in shown},
            run_warnings=_run_warnings(survey.rows),
            versions=_versions(survey.rows),
            libraries=", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES),
        )

    def _figure(self, counterpart: Counterpart) -> dict[str, Any]:
        survey, name, problem = self._survey, counterpart.name, ""
        try:
            figure = counterpart.figure(survey)
        except FitError as refusal:
            figure, problem = None, str(refusal)
        except Exception as error:
            figure, problem = None, self._mishap(counterpart.label, error)
        used = figure.run_ids if figure else []
        if figure and figure.table:
            self._write(f"{name}.csv", _as_csv(figure.table))
        return {
            "name": name,
            "counterpart": counterpart,
            "figure": figure,
            "problem": problem,
            "missing": counterpart.command(survey),
            "studies": [n for n, rows in survey.studies.items() if rows["run_id"].isin(used).any()],
            "image": figure and self._image(name, figure.panels),
        }

    def _fit(self, selection: Selection, number: int) -> dict[str, Any]:
        # A study's name may be anything, so the number keeps file names apart.
        words = re.findall(r"[a-z0-9]+", selection.label.lower())
        name = "-".join([selection.model, str(number), *words])[:80]
        try:
            fit = selection.fit(self._survey)
        except Exception as error:
            fit = self._mishap(f"The fit {selection.model} of {selection.label}", error)
        return {
            "name": name,
            "selection": selection,
            "fit": fit,
            "command": selection.command(self._terms),
            "image": None if isinstance(fit, str) else self._image(name, fit.panels),
        }

    def _mishap(self, subject: str, error: Exception) -> str:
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
    shipped = {name for counterpart in COUNTERPARTS.values() for name in counterpart.studies}
    meant = [one for one in found if one.is_shipped or one.settings.get("study") not in shipped]
    return meant[:MOST_FITS] or found[:1]


def _run_warnings(rows: pd.DataFrame) -> list[dict[str, Any]]:
    if "warnings" not in rows:
        return []
    counts = rows[rows["warnings"].fillna("") != ""].value_counts(["study", "warnings"])
    return [{"study": key[0], "runs": n, "warning": key[1]} for key, n in counts[:20].items()]


def _versions(rows: pd.DataFrame) -> list[dict[str, Any]]:
    if rows.empty:
        return []
    groups = rows.groupby(
        [name for name in provenance.VERSION_COLUMNS if name in rows], dropna=False
    )
    counts = groups.size().rename("runs").reset_index()
    return counts.rename(columns=lambda name: name.replace("_", " ")).to_dict("records")
