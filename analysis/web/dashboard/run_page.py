"""Whatever one run holds, or why it failed."""

import shlex
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.plotting.labels import run_title, unit_of, with_unit
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.plotting.style import LINE_WIDTHS, colour_of
from tgpe.analysis.views import curves, modes
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.films import NO_FIELD, Film, films_of
from tgpe.analysis.views.lines import AZIMUTH, ELEVATION
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard.address import Address
from tgpe.analysis.web.dashboard.embedding import embedded, frame_of, packed
from tgpe.analysis.web.dashboard.page import Page, problem_text
from tgpe.analysis.web.dashboard.watch import Watch
from tgpe.catalog.bookkeeping.declarations import parameter_unit, read_declarations
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.kinds import Declaration
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened

if TYPE_CHECKING:
    import xarray as xr

_STILLS: dict[str, Callable[["xr.Dataset"], list[Panel]]] = {
    "spectrum": modes.spectrum_panels,
    "series": curves.series_panels,
    "curves": curves.other_panels,
    "histograms": curves.histogram_panels,
}
_TITLES = {"field": "density and phase", "columns": "column density", "slices": "density slices"}
_ROW = "parameters and results"


def run_page(watch: Watch, address: Address) -> Page:
    start = address["run"].strip()
    failed = [row for i, row in watch.failures.items() if start and i.startswith(start)]
    if len(failed) == 1:
        return _failure_page(watch, address, failed[0])
    run = _run(survey := watch.read_contents().survey, start)
    row, films = run.attrs, films_of(run)
    stills = {name: panels for name, make in _STILLS.items() if (panels := make(run))}
    first = [name for name in films if name in _TITLES]
    if modes.has_modes(run):
        first = ["spectrum", "shapes"]
    tabs = {name: _TITLES.get(name, name.replace("_", " ")) for name in (*first, *stills, *films)}
    tabs |= {"field": _TITLES["field"], "row": _ROW}
    show = address.choice("show", tabs) or next(name for name in tabs if name != "field" or films)
    studies = [
        name for name, rows in survey.studies.items() if rows["run_id"].eq(row["run_id"]).any()
    ]
    page = Page("run", f"Run {row['run_id'][:12]}", address.changed(show=show))
    page.values |= {"row": row, "tabs": tabs, "studies": studies, "film": None, "problem": ""}
    page.values["settings"] = _settings(survey, row, studies)
    page.values["pictures"] = embedded(stills.get(show, []))
    declarations = survey.runs.selection.contents.declarations
    page.values["sections"] = _sections(run, declarations) if show == "row" else {}
    try:
        if show in films and show not in stills:
            page.values |= _player(_film(watch, address := page.address), address, run, watch.url)
        elif show == "field":
            page.values["problem"] = NO_FIELD
    except Exception as error:
        page.values["problem"] = problem_text(error)
    return page


def _failure_page(watch: Watch, address: Address, row: Row) -> Page:
    studies = [one.study for one in watch.counts.studies if row in one.failures]
    hidden = ("run_id", "reason", "traceback")
    declarations = read_declarations(Storage(watch.url))
    parameters = {
        with_unit(x, parameter_unit(x, row, declarations)): row[x] for x in row if x not in hidden
    }
    values = {"row": row, "studies": studies, "parameters": _given(parameters)}
    return Page("failure", f"Run {row['run_id'][:12]}", address, values)


@lru_cache(maxsize=8)
def _run(survey: Survey, start: str) -> "xr.Dataset":
    found = survey.runs.search(run_id=start).run_ids if start and survey.runs else []
    if len(found) != 1:
        raise CatalogError(
            f"{len(found) or 'No'} finished runs have an id like {shortened(start)}."
        )
    return survey.open(found[0])


def _settings(survey: Survey, row: Row, studies: list[str]) -> str:
    """What tells it from the other runs of its study."""
    told = ""
    if studies:
        ensemble = Ensemble(survey.runs.search(study=studies[0]))
        names = ensemble.telling(ensemble.distinct.index)
        swept = {name: row.get(name) for name in names if name not in ("resolution", "projector")}
        told = ensemble.names.settings(swept)
    return ", ".join(filter(None, (run_title(row), told, f"realization {row['realization']}")))


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, "", [])}


def _sections(run: "xr.Dataset", declarations: list[Declaration]) -> dict[str, dict[str, Any]]:
    row = dict(run.attrs)
    names = row.pop("parameter_names").split(",")
    parameters = {
        with_unit(x, parameter_unit(x, run.attrs, declarations)): row.pop(x, None) for x in names
    }
    results = {}
    for name in [name for name in row if name in run and not name.endswith("_error")]:
        value, error = row.pop(name), row.pop(f"{name}_error", None)
        results[with_unit(name, unit_of(run[name]))] = (
            Parameter.of(value, error) if error else value
        )
    return {"Parameters": _given(parameters), "Results": results, "Provenance": row}


def _film(watch: Watch, address: Address) -> Film:
    plane = address["axis"] and f"{address['axis']}={address['plane']}"
    return _made_film(watch.read_contents().survey, address["run"].strip(), address["show"], plane)


@lru_cache(maxsize=4)
def _made_film(survey: Survey, start: str, show: str, plane: str) -> Film:
    if (make := films_of(_run(survey, start), plane).get(show)) is None:
        raise CatalogError(f"This run has no {shortened(show)} to play.")
    return make()


def _player(film: Film, address: Address, run: "xr.Dataset", url: str) -> dict[str, Any]:
    """Its plots are those of the first frame. The browser then asks for the one in the address."""
    words = ["tgpe", "export", "--catalog", url, f"run_id={run.attrs['run_id'][:12]}"]
    words += ["--show", address["show"]]
    if film.plane:
        words += ["--plane", f"{film.plane.axis}={film.plane.place}"]
    pictures = [] if film.lines else embedded(film.frame(0))
    return {
        "film": film,
        "pictures": [replace(one, key=f"film-{one.key}") for one in pictures],
        "points": _points(run, film),
        "angles": (AZIMUTH, ELEVATION),
        "command": shlex.join([*words, "--output", "movie.mp4"]),
    }


def _points(run: "xr.Dataset", film: Film) -> int:
    """Across its plane."""
    if film.plane is None:
        return 0
    field = modes.shape_of(run, "u", 0) if film.along == "mode" else run
    return field.sizes[film.plane.axis]


def film_frame(watch: Watch, address: Address) -> dict[str, Any]:
    film = _film(watch, address)
    place = address.whole_number("frame", len(film.titles) - 1)
    if film.lines is None:
        return {"time": film.titles[place], "plots": list(map(frame_of, film.frame(place)))}
    time = film.lines.times[place]
    strokes = [
        {"colour": colour_of(Layer(kind, [], [], colour=colour)), "width": 1.4 * LINE_WIDTHS[kind]}
        | {"points": packed(points)}
        for kind, colour, points in film.lines.strokes(time)
    ]
    return {"time": film.lines.title(time), "strokes": strokes}
