"""The command line's grammar. It imports nothing heavy, so that `--help` answers at once."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from tgpe.common.wording import aligned, printable, suggestion

_TERMS = "such as study=escape-times, resolution=16,32 or 'temperature<0.5'; all must hold"


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str, *, add_help: bool = True) -> None:
        # Abbreviations would break as soon as a release adds a similar flag.
        super().__init__(prog, description=description, add_help=add_help, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {printable(message)} (see `{self.prog} --help`)\n")

    def print_help(self, file: Any = None) -> None:
        print(self.format_help(), end="", file=file)  # argparse would hide a failure to write

    def add_catalog(self, default: str | None = "results") -> None:
        self.add_argument(
            "--catalog",
            default=default,
            metavar="PATH",
            help="a folder or s3://…; default: ./results",
        )

    def add_workers(self) -> None:
        self.add_argument("--workers", type=int, metavar="N", help="default: one per core")
        self.add_argument(
            "--cluster", metavar="FILE_OR_ADDRESS", help="a cluster file, or a Dask scheduler"
        )

    def add_settings(self, what: str) -> None:
        self.add_argument(
            "--set", action="append", default=[], dest="settings", metavar="KEY=VALUE", help=what
        )


def _run(parser: _Parser) -> None:
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help="a TOML file, or a name from `tgpe studies`"
    )
    parser.add_catalog()
    parser.add_workers()
    parser.add_argument(
        "--threads", type=int, metavar="N", help="for each large run; default: the idle cores"
    )
    parser.add_settings("replace a key or parameter, such as 'temperature=[0.4, 0.5]'")
    parser.add_argument(
        "--checkpoint-interval", type=float, default=60.0, metavar="SECONDS", help="default: 60"
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="only show the cost and any job script"
    )
    parser.add_argument(
        "--detach", action="store_true", help="leave it to the queue, so that you can log out"
    )


def _stop(parser: _Parser) -> None:
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="by name; default: all yours")
    parser.add_catalog()


def _studies(parser: _Parser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="print this study, or this experiment's parameters"
    )


def _query(parser: _Parser) -> None:
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")
    parser.add_argument("--columns", metavar="A,B,…", help="show these columns")


def _fit(parser: _Parser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="one of the models below")
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog(default=None)
    parser.add_argument("--table", metavar="FILE", help="fit your own CSV instead of a catalog")
    parser.add_settings("an option of the model")
    parser.add_argument(
        "--by", action="append", default=[], metavar="COLUMN", help="fit each of its values apart"
    )
    parser.add_argument("--format", choices=("table", "json"), default="table")
    parser.add_argument("--plot", metavar="FILE", help="write the figure: .png, .pdf, .svg, .html")


def _derive(parser: _Parser) -> None:
    parser.add_argument(
        "function", metavar="FILE.py:FUNCTION", help="of one run's dataset; saved under its name"
    )
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    parser.add_workers()
    parser.add_argument(
        "--forget", action="store_true", help="instead, delete all that is saved under that name"
    )


def _bundle(parser: _Parser) -> None:
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    parser.add_argument("--output", required=True, metavar="FOLDER", help="a new or empty one")


def _status(parser: _Parser) -> None:
    parser.add_catalog()
    parser.add_argument("--format", choices=("table", "json"), default="table")


def _verify(parser: _Parser) -> None:
    parser.add_catalog()
    parser.add_argument("--repair", action="store_true", help="set damage aside; rebuild the index")


def _merge(parser: _Parser) -> None:
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help="a catalog to copy from")
    parser.add_catalog()


def _remove(parser: _Parser) -> None:
    parser.add_argument("terms", nargs="+", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    parser.add_argument("--yes", action="store_true", help="do not ask")


def _export(parser: _Parser) -> None:
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    formats = (
        "rows: .csv, .parquet; all data: .nc; one run's field: .vti; its vortices: .vtp; "
        "its movie: .mp4, .gif"
    )
    parser.add_argument("--output", required=True, metavar="FILE", help=formats)
    parser.add_argument(
        "--show", default="", metavar="WHAT", help="in a movie: such as field, columns or vortices"
    )
    parser.add_argument(
        "--plane", default="", metavar="AXIS=POINT", help="of a 3D field; default: the middle of y"
    )


def _report(parser: _Parser) -> None:
    parser.add_argument("terms", nargs="*", metavar="TERM", help=_TERMS)
    parser.add_catalog()
    parser.add_argument(
        "--output", default="report.html", metavar="FILE", help="default: report.html"
    )
    parser.add_argument("--figures", metavar="FOLDER", help="also write each figure there")
    parser.add_argument("--figure-format", choices=("pdf", "png"), default="pdf")


def _dashboard(parser: _Parser) -> None:
    parser.add_catalog()
    parser.add_argument("--port", type=int, default=5006, help="default: 5006; 0 takes a free one")
    parser.add_argument("--address", default="127.0.0.1", help="default: 127.0.0.1")
    parser.add_argument("--prefix", default="", metavar="PATH", help="the path that a proxy sends")
    parser.add_argument(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="a proxy's host name, as the browser shows it",
    )
    parser.add_argument(
        "--token",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="ask for a token, as by default: a new one, or $TGPE_DASHBOARD_TOKEN",
    )


_COMMANDS = {
    "run": (_run, "Compute the runs of a study that the catalog lacks."),
    "studies": (_studies, "List the shipped studies and the experiments."),
    "query": (_query, "List the runs of a catalog."),
    "derive": (_derive, "Apply your own function to each run, and save what it returns."),
    "fit": (_fit, "Fit a model to runs, with errors."),
    "report": (_report, "Write the figures and fits as one HTML file."),
    "dashboard": (_dashboard, "Watch and explore a catalog in the browser."),
    "status": (_status, "Count each study's runs, and show its jobs and the time left."),
    "stop": (_stop, "End detached studies, and cancel their jobs."),
    "verify": (_verify, "Find truncated, corrupt or missing data."),
    "merge": (_merge, "Copy the runs of other catalogs into this one."),
    "remove": (_remove, "Delete runs, after showing them and asking."),
    "export": (_export, "Write runs as CSV, parquet, netCDF, VTK or a movie."),
    "bundle": (_bundle, "Write runs as a catalog to publish, with all that repeats them."),
}
# Their help ends with what the experiments and models declare, which takes a moment to import.
_OWN_HELP = ("run", "fit")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    if not argv or argv[0] not in _COMMANDS:
        _answer_without_command(argv)
    name = argv[0]
    declare, description = _COMMANDS[name]
    parser = _Parser(f"tgpe {name}", description, add_help=name not in _OWN_HELP)
    declare(parser)
    if name in _OWN_HELP:
        subject = "STUDY's parameters" if name == "run" else "MODEL's options"
        parser.add_argument("-h", "--help", action="store_true", help=f"show this, and {subject}")
    parser.set_defaults(command=name, parser=parser)
    return parser.parse_intermixed_args(argv[1:])


def _answer_without_command(argv: Sequence[str]) -> NoReturn:
    commands = "\n".join(aligned([(name, text) for name, (_, text) in _COMMANDS.items()], "  "))
    parser = _Parser(
        "tgpe",
        "Ensembles of finite-temperature superfluid simulations.\n\n"
        f"commands:\n{commands}\n\n"
        "To begin: tgpe run escape-times && tgpe fit arrhenius --plot arrhenius.png\n"
        "Exit status: 0 for success, 1 if runs failed or damage was found, 2 for bad input.",
    )
    parser.usage = "tgpe COMMAND [--help] …"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--version", action="store_true", help="show the version")
    if argv and not argv[0].startswith("-"):
        parser.error(f"There is no command {argv[0]!r}. {suggestion(argv[0], _COMMANDS)}")
    if parser.parse_args(argv).version:
        from importlib.metadata import version

        print("tgpe", version("tgpe"))
    else:
        parser.print_help()
    parser.exit()
