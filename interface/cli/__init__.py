"""The `tgpe` command. Each subcommand's module is imported only when it runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from tgpe.cli.arguments import parse_arguments
from tgpe.cli.output import tell

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # ξ and ± must not crash a terminal that lacks them
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: tell(f"warning: {message}")
            status = import_module(f"tgpe.cli.{arguments.command}").main(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        tell("Stopped. Finished runs and checkpoints are kept, and the same command carries on.")
        return INTERRUPTED
    except BrokenPipeError:  # as in `tgpe query | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except ValueError as error:
        if not _is_bad_input(error):
            raise
        tell(f"error: {error}")
        for note in getattr(error, "__notes__", ()):  # such as a job's log
            for line in note.splitlines():
                tell(f"  {line}")
        return BAD_INPUT
    return status


def _is_bad_input(error: Exception) -> bool:
    from tgpe.analysis.errors import FitError
    from tgpe.catalog.errors import CatalogError
    from tgpe.ensembles.errors import StudyError

    return isinstance(error, StudyError | CatalogError | FitError)
