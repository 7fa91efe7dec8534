"""`tgpe report`"""

import argparse
from pathlib import Path

from tgpe.analysis.errors import FitError
from tgpe.catalog.catalog import Catalog
from tgpe.cli.output import tell
from tgpe.common.files import check_writable, output_file
from tgpe.common.wording import count


def main(arguments: argparse.Namespace) -> int:
    catalog = Catalog(arguments.catalog)
    # Only now, so that a missing catalog is reported at once.
    from tgpe.analysis.web.report import FigureFolder, Report

    target, folder = Path(arguments.output).expanduser(), None
    check_writable(target, FitError)
    if arguments.figures:
        folder = FigureFolder(Path(arguments.figures).expanduser(), arguments.figure_format)
        check_writable(folder.path / f"figure.{folder.suffix}", FitError)
    report = Report(catalog, arguments.terms, folder)
    html = report.html()
    for warning in report.warnings:
        tell(f"warning: {warning}")
    with output_file(target, FitError) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
    also = f", and {count(len(report.files), 'file')} in {folder.path}" if folder else ""
    tell(f"Wrote {target}{also}")
    return 0
