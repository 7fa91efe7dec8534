"""One fit model: choose its runs, its window and its options, and it is fitted again."""

from typing import Any

from pydantic.fields import FieldInfo

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.registry import MODELS, model_named
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.plotting.labels import value_text
from tgpe.analysis.views.highlights import fitted_data
from tgpe.analysis.views.selections import Selection, describe
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard.address import Address, typed_terms
from tgpe.analysis.web.dashboard.embedding import embedded
from tgpe.analysis.web.dashboard.page import Page, problem_text
from tgpe.analysis.web.dashboard.watch import Watch
from tgpe.catalog.errors import CatalogError
from tgpe.common.settings import parse_settings
from tgpe.common.wording import count

_WINDOWS = {"temperature": "T", "counterflow": "w"}
_MOST_TRIED = 4


def fit_page(watch: Watch, address: Address) -> Page:
    contents, model = watch.read_contents(), model_named(address["model"])
    choices = {one.label: one for one in contents.analyses.get(model.name, [])}
    if not choices:
        raise CatalogError(f"No runs here suit the fit {model.name}.")
    selection = choices.get(address["runs"]) or _default(contents.survey, address, choices)
    address = address.changed(runs=selection.label)
    if not address["tuned"]:  # from here on, an empty option means the model's default
        typed = {f"set.{name}": value_text(x, 12) for name, x in selection.options.items()}
        address = Address(typed | address.values).changed(tuned=1)
    rows = selection.rows
    swept = next((name for name in _WINDOWS if name in rows and rows[name].nunique() > 1), "")
    values: dict[str, Any] = {
        "model": model.name,
        "description": describe(model.name),
        "choices": {
            label: f"{label} ({count(len(one.rows), 'run')})" for label, one in choices.items()
        },
        "window": swept and (_WINDOWS[swept], f"{rows[swept].min():g}", f"{rows[swept].max():g}"),
        "options": {name: _option(field) for name, field in model.model_fields.items()},
    }
    values |= _fitted(watch.url, contents.survey, selection, address, swept)
    return Page("fit", model.name, address, values)


def _default(survey: Survey, address: Address, choices: dict[str, Selection]) -> Selection:
    """The first that can be fitted. New runs may have split the one that the address names."""
    if parts := [x for label, x in choices.items() if label.startswith(f"{address['runs']}, ")]:
        return max(parts, key=lambda one: len(one.rows))
    tried = list(choices.values())[:_MOST_TRIED]
    return next((one for one in tried if isinstance(one.fit(survey), Fit)), tried[0])


def _option(field: FieldInfo) -> dict[str, Any]:
    default = "auto" if field.default is None else value_text(field.default, 6)
    is_flag = field.annotation in (bool, bool | None)
    return {"default": default, "help": field.description or "", "is_flag": is_flag}


def _fitted(
    url: str, survey: Survey, selection: Selection, address: Address, swept: str
) -> dict[str, Any]:
    """A refused fit still shows its data."""
    terms: list[str] = []
    try:
        ends = {">=": address["from"].strip(), "<=": address["to"].strip()}
        asked = [swept + relation + end for relation, end in ends.items() if end and swept]
        asked += typed_terms(address["filter"])
        terms = asked if survey.runs.search(*asked, **selection.settings) else []
        names = [x for x in MODELS[selection.model].model_fields if address[f"set.{x}"].strip()]
        options = parse_settings((f"{x}={address[f'set.{x}']}" for x in names), FitError)
        fit = selection.fit(survey, asked, options)
    except Exception as error:
        fit = problem_text(error)
    if isinstance(fit, Fit):
        command = selection.command(url, terms, options)
        return {"fit": fit, "pictures": embedded(fit.panels), "command": command}
    plots = fitted_data(survey.runs.search(*terms, **selection.settings), selection.model)
    return {"fit": fit, "pictures": embedded([plot.panel for plot in plots]), "data": plots}
