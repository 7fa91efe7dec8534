"""`tgpe report`"""

import argparse
from pathlib import Path

from tgpe.analysis.errors import FitError
from tgpe.catalog.catalog import Catalog
from tgpe.cli.output import tell
from tgpe.common.files import check_writable, output_file
from tgpe.common.wording import count

_OTHER_FORMATS = (".pdf", ".png", ".svg", ".jpg", ".docx", ".tex", ".md", ".csv", ".json", ".ipynb")


def main(arguments: argparse.Namespace) -> int:
    if (suffix := Path(arguments.output).suffix.lower()) in _OTHER_FORMATS:
        raise FitError(
            f"The report is an HTML page, and no {suffix}: name a file such as report.html. A "
            "browser prints it to PDF, and --figures writes its figures."
        )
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
