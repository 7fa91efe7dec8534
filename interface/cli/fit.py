"""`tgpe fit`"""

import argparse
import inspect

from tgpe.analysis.errors import FitError
from tgpe.cli.output import print_columns, print_json, tell
from tgpe.common.limits import TABLE
from tgpe.common.settings import parse_settings
from tgpe.common.user_text import as_key


def main(arguments: argparse.Namespace) -> int:
    if arguments.table:
        TABLE.check(arguments.table, FitError)
    # Only now, as they take seconds to import.
    from tgpe.analysis.fits.groups import Fits
    from tgpe.analysis.fits.registry import MODELS, fit_groups, fit_model, meant_model
    from tgpe.analysis.fits.result import Fit
    from tgpe.analysis.plotting.files import check_figure_path
    from tgpe.catalog.catalog import Catalog

    if arguments.help:
        return _help(arguments)
    if arguments.model is None:
        arguments.parser.error(f"name a MODEL: {', '.join(MODELS)}")
    if arguments.table and arguments.catalog:
        arguments.parser.error("give either --catalog or --table")
    options = parse_settings(arguments.settings, FitError)
    name, options = meant_model(arguments.model, options)
    if arguments.plot:
        check_figure_path(arguments.plot)
    # A formula's parameters keep their capitals.
    own = MODELS[name].model_fields
    options = {as_key(k) if as_key(k) in own else k: value for k, value in options.items()}
    source = arguments.table or Catalog(arguments.catalog or "results").search()
    by = [column for typed in arguments.by for column in typed.split(",") if column.strip()]
    fit: Fit | Fits
    if by:
        fit = fit_groups(name, source, options, arguments.terms, by)
        for refusal in fit.refusals if arguments.format == "json" else ():
            tell(f"warning: {refusal}")
    else:
        fit = fit_model(name, source, options, arguments.terms)
    if arguments.format == "json":
        print_json(fit.to_dict(), indent=2)
    else:
        print(fit)
    if arguments.plot:
        fit.save_plot(arguments.plot)
        tell(f"Wrote {arguments.plot}")
    return 0


def _help(arguments: argparse.Namespace) -> int:
    from tgpe.analysis.fits.registry import MODELS, model_named
    from tgpe.cli.declarations import field_rows, summary

    arguments.parser.print_help()
    if arguments.model is None:
        print("\nmodels:")
        print_columns([(name, summary(kind)) for name, kind in MODELS.items()], "  ")
        return 0
    kind = model_named(arguments.model)
    print(f"\n{kind.name}: {inspect.cleandoc(kind.__doc__ or '')}")
    if kind.model_fields:
        print("\nOptions for --set, with defaults:")
        print_columns(field_rows(kind), "  ")
    return 0
