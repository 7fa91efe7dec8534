"""A user's formula, fitted to the plot in view."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import rounded
from tgpe.analysis.fits.groups import Fits
from tgpe.analysis.fits.own.fit import OwnFormula, PowerLaw
from tgpe.analysis.fits.registry import fit_groups, fit_model
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.views.ensemble import Ensemble, Plot
from tgpe.analysis.views.selections import fit_command
from tgpe.analysis.web.dashboard.address import Address, typed_terms
from tgpe.analysis.web.dashboard.page import problem_text
from tgpe.common.settings import parse_settings

_BLACK = 6


class FormulaFit(NamedTuple):
    """`panel` is the plot, with the fitted curves if there are any."""

    panel: Panel
    one: Fit | None = None
    several: Fits | None = None
    command: str = ""
    problem: str = ""


def formula_fit(
    ensemble: Ensemble, plot: Plot, x: str, address: Address, url: str, terms: Sequence[str]
) -> FormulaFit:
    """Each curve of the plot has a fit of its own."""
    try:
        model, options = _asked(ensemble, x, address)
        command = fit_command(model, url, terms, options, plot.by)
        if plot.by:
            fits = fit_groups(model, ensemble.runs, options, (), plot.by)
            layers = [
                x for one in fits.groups if isinstance(one.fit, Fit) for x in _line(plot, *one)
            ]
        else:
            fit = fit_model(model, ensemble.runs, options)
            layers = _line(plot, {}, fit)
    except Exception as error:
        return FormulaFit(plot.panel, problem=problem_text(error))
    layers[:1] = [replace(layer, label="fit") for layer in layers[:1]]
    panel = replace(plot.panel, layers=[*plot.panel.layers, *layers])
    return (
        FormulaFit(panel, None, fits, command) if plot.by else FormulaFit(panel, fit, None, command)
    )


def _asked(ensemble: Ensemble, x: str, address: Address) -> tuple[str, dict[str, Any]]:
    formula, options = address["formula"].strip(), dict[str, Any](x=x, y=address["y"])
    for end in ("x_min", "x_max"):
        if (value := address.number(end, ensemble.names.unit(x))) is not None:
            options[end] = value
    starts = parse_settings(typed_terms(address["start"].replace(",", " ")), FitError)
    if formula.lower().replace(" ", "-") == PowerLaw.name:
        return PowerLaw.name, starts | options
    return OwnFormula.name, {"formula": formula} | starts | options


def _line(plot: Plot, settings: dict[str, Any], fit: Any) -> list[Layer]:
    """None for a group that the plot leaves out."""
    key = tuple(rounded(settings.get(name)) for name in plot.coloured_by)
    colour = plot.colours.get(key) if plot.by else _BLACK
    line = next(layer for layer in fit.panels[0].layers if layer.kind == "line")
    span = None if plot.by else line.span
    return (
        [] if colour is None else [Layer("dashes", line.x, line.y, "", colour, span, [fit.summary])]
    )
