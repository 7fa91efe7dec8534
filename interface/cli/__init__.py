"""The `tgpe` command. Each subcommand's module is imported only when it runs."""

import argparse
import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from tgpe.analysis.errors import FitError
from tgpe.catalog.errors import CatalogError
from tgpe.cli.arguments import parse_arguments
from tgpe.cli.output import tell
from tgpe.cli.signals import treat_termination_as_interrupt
from tgpe.common.wording import shortened
from tgpe.common.working_folder import ignore_settings_files
from tgpe.ensembles.errors import StudyError

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # collecting the libraries' objects would delay each exit
    for stream in (sys.stdout, sys.stderr):  # ξ and ± must not crash a terminal that lacks them
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        try:
            arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
            arguments.is_own_process = argv is None
            return _run(arguments)
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        tell("Stopped. Finished runs and checkpoints are kept, and the same command carries on.")
        return INTERRUPTED
    except BrokenPipeError:  # as in `tgpe query | head`
        _discard_output()
        return 0
    except OSError as error:  # such as a full disk under the output, or a name that is too long
        _discard_output()
        place = shortened(str(error.filename)) if error.filename else "the output"
        tell(f"error: Cannot use {place}: {error.strerror or error}.")
    except (StudyError, CatalogError, FitError) as error:
        tell(f"error: {error}", "\n".join(getattr(error, "__notes__", ())))
    return BAD_INPUT


def _run(arguments: argparse.Namespace) -> int:
    if arguments.is_own_process:
        gc.set_threshold(100_000)  # a fifth of the imports' time would go to collecting nothing
        treat_termination_as_interrupt()
        ignore_settings_files()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        return import_module(f"tgpe.cli.{arguments.command}").main(arguments)


def _show_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    if issubclass(category, DeprecationWarning) and not sys.warnoptions:
        return  # one library's word to another, which some force past Python's filters
    first, _break, rest = str(message).strip().partition("\n")
    tell(f"warning: {first}", rest.lstrip("\n"))


def _discard_output() -> None:
    """If it cannot be written, Python would try again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
