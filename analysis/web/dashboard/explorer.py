"""Filter the runs, plot any result or curve, fit a formula to it, and find the runs behind it."""

from functools import lru_cache
from typing import Any

from tgpe.analysis.views.comparison import compare, means_of
from tgpe.analysis.views.curves import is_logarithmic
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.highlights import best_axes, best_curve, best_result, spans_decades
from tgpe.analysis.views.mean_curves import BANDS, mean_curves, usual_place
from tgpe.analysis.views.stored_fields import family_labels
from tgpe.analysis.views.survey import Survey, spread_out
from tgpe.analysis.views.troubles import failures_of, troubles
from tgpe.analysis.web.dashboard.address import Address, typed_terms
from tgpe.analysis.web.dashboard.embedding import embedded
from tgpe.analysis.web.dashboard.formula_fit import formula_fit
from tgpe.analysis.web.dashboard.page import Page, problem_text
from tgpe.analysis.web.dashboard.run_table import run_table
from tgpe.analysis.web.dashboard.watch import Watch
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.query.terms import Term, exact_term
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.runs import Runs

_SCALES = {"linear": "linear", "log-y": "log y", "log-x": "log x", "log-log": "log–log"}
_UNGROUPED = "-"  # as an empty group is one that has not been chosen yet


def _terms(address: Address) -> list[str]:
    scope = [exact_term(key, address[key]) for key in ("study", "experiment") if address[key]]
    return scope + typed_terms(address["filter"])


def chosen_runs(survey: Survey, address: Address) -> Runs:
    return _ensemble(survey, tuple(_terms(address))).runs


@lru_cache(maxsize=4)
def _ensemble(survey: Survey, terms: tuple[str, ...]) -> Ensemble:
    return Ensemble(survey.runs.search(*terms) if terms else survey.runs)


def explorer_page(watch: Watch, address: Address) -> Page:
    survey = watch.read_contents().survey
    studies = [one.study for one in watch.counts.studies]
    page = Page("explorer", address["study"] or "Explorer", address)
    page.values |= {
        "studies": list(dict.fromkeys([*studies, *filter(None, [address["study"]])])),
        "experiments": sorted(
            {*survey.runs.selection.parameters, *filter(None, [address["experiment"]])}
        ),
        "total": len(survey.runs),
        **dict.fromkeys(("problem", "ensemble", "plot", "fit", "failures")),
    }
    try:
        page.values["failures"] = failures_of(_failures(watch, address))
        ensemble = _ensemble(survey, tuple(_terms(address)))
        if not ensemble.runs:
            raise CatalogError(f"No finished run matches. {ensemble.runs.selection.hint()}")
        page.address = _settled(ensemble, address)
        page.values |= _shown(ensemble, page.address, watch.url)
    except Exception as error:
        page.values["problem"] = problem_text(error)
    return page


def _failures(watch: Watch, address: Address) -> list[Row]:
    """Those that the terms would have chosen. A failed run has no result to match a term."""
    studies = [one for one in watch.counts.studies if address["study"] in ("", one.study)]
    rows = [row | {"study": one.study} for one in studies for row in one.failures]
    for term in map(Term.parse, _terms(address.changed(study="")) if rows else ()):
        try:
            matches = term.matches(tables.from_rows(rows))
        except CatalogError:
            return []
        rows = [row for row, is_chosen in zip(rows, matches, strict=True) if is_chosen]
    return list({row["run_id"]: row for row in rows}.values())


def _settled(ensemble: Ensemble, address: Address) -> Address:
    """A choice that the user made stays, if it is still there."""
    y = address.choice("y", [*ensemble.results, *ensemble.curves])
    if not y:
        result = best_result(ensemble)
        y = (result if ensemble.swept() else best_curve(ensemble)) or result or "wall_time"
    parameters, scale = list(ensemble.distinct), address.choice("scale", _SCALES)
    group = address.choice("group", [_UNGROUPED, *parameters])
    if y in ensemble.curves:
        scale = scale or ("log-y" if is_logarithmic(y) else "linear")
        return address.changed(y=y, x="", group=group or _UNGROUPED, scale=scale)
    x = address.choice("x", parameters)
    x, usual = (x, group) if x and group else best_axes(ensemble, y, x)
    if not scale:
        logs = tuple(map(spans_decades, (ensemble.distinct[x], means_of(ensemble, y)["mean"])))
        scale = list(_SCALES)[2 * logs[0] + logs[1]]
    return address.changed(y=y, x=x, group=group or usual or _UNGROUPED, scale=scale)


def _shown(ensemble: Ensemble, address: Address, url: str) -> dict[str, Any]:
    y, group = address["y"], "" if address["group"] == _UNGROUPED else address["group"]
    logs = {f"log_{axis}": address["scale"] in (f"log-{axis}", "log-log") for axis in "xy"}
    swept, places = ensemble.swept(), {}
    if dims := ensemble.curves.get(y, ()):
        band = address.choice("band", BANDS) or "error"
        plot = mean_curves(ensemble, y, group, at=address.number("at"), band=band, **logs)
        if places := _places(ensemble, y) if dims[1:] else {}:
            places.setdefault(address["at"], address["at"])
    else:
        plot = compare(ensemble, address["x"], y, group, **logs)
    x = dims[-1] if dims else address["x"]
    fit = address["formula"].strip() and formula_fit(
        ensemble, plot, x, address, url, _terms(address)
    )
    results = [name for name in ensemble.results if name not in ensemble.derived]
    curves = [name for name in ensemble.curves if name not in ensemble.derived]
    return {
        "ensemble": ensemble,
        "plot": plot,
        "picture": embedded([fit.panel if fit else plot.panel])[0],
        "fit": fit,
        "x": x,
        "choices": {"Derived": ensemble.derived, "Results": results, "Curves": curves},
        "parameters": list(dict.fromkeys([*swept, *ensemble.distinct])),
        "groups": list(dict.fromkeys([*swept, *filter(None, [group])])),
        "is_curve": bool(dims),
        "places": places,
        "scales": _SCALES,
        "warnings": troubles(ensemble.run_ids.tolist(), ensemble.warnings.tolist()),
        "table": run_table(ensemble, address, [address["x"], group, *plot.by]),
    }


def _places(ensemble: Ensemble, name: str) -> dict[str, str]:
    """The choices within a family of curves, as one of the runs has them."""
    run = next(one for one in ensemble.names.examples if name in one.variables)
    first = ensemble.curves[name][0]
    if first not in run.variables or run.variables[first].dtype.kind not in "fiu":
        return {}
    values = run.variables[first]
    pairs = zip(map(repr, values.to_numpy().tolist()), family_labels(values, first), strict=True)
    return {"": "the last" if usual_place(first) else "the first"} | dict(
        spread_out(list(pairs), 300)
    )
