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
    from tgpe.analysis.fits.registry import MODELS, fit_model, model_named
    from tgpe.analysis.plotting.files import check_figure_path
    from tgpe.catalog.catalog import Catalog

    if arguments.help:
        return _help(arguments)
    if arguments.model is None:
        arguments.parser.error(f"name a MODEL: {', '.join(MODELS)}")
    if arguments.table and arguments.catalog:
        arguments.parser.error("give either --catalog or --table")
    model_named(arguments.model)
    if arguments.plot:
        check_figure_path(arguments.plot)
    options = {as_key(k): v for k, v in parse_settings(arguments.settings, FitError).items()}
    source = arguments.table or Catalog(arguments.catalog or "results").search()
    fit = fit_model(arguments.model, source, options, arguments.terms)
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
