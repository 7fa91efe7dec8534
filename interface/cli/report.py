"""`tgpe report`"""

import argparse
from pathlib import Path

from tgpe.catalog.query.runs import Catalog
from tgpe.cli.output import count, tell


def main(arguments: argparse.Namespace) -> int:
    catalog = Catalog(arguments.catalog)
    # Only now, so that a missing catalog is reported at once.
    from tgpe.analysis.plotting.files import check_writable, writing
    from tgpe.analysis.web.report import FigureFolder, Report

    target, folder = Path(arguments.output).expanduser(), None
    check_writable(target)
    if arguments.figures:
        folder = FigureFolder(Path(arguments.figures).expanduser(), arguments.figure_format)
        check_writable(folder.path / f"figure.{folder.suffix}")
    report = Report(catalog, arguments.terms, folder)
    html = report.html()
    for warning in report.warnings:
        tell(f"warning: {warning}")
    with writing(target):
        target.write_text(html, encoding="utf-8")
    also = f", and {count(len(report.files), 'file')} in {folder.path}" if folder else ""
    tell(f"Wrote {target}{also}")
    return 0
