"""`tgpe bundle`"""

import argparse
from pathlib import Path

from markupsafe import escape

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.storage import Storage
from tgpe.cli.output import tell
from tgpe.common.files import output_folder
from tgpe.common.wording import count


def main(arguments: argparse.Namespace) -> int:
    runs = Catalog(arguments.catalog).search(*arguments.terms)
    if not len(runs):
        raise CatalogError("No run matches, so there is nothing to bundle.")
    if "://" in arguments.output:
        raise CatalogError("A bundle is a folder. Write it on this machine, and upload it then.")
    with output_folder(Path(arguments.output).expanduser(), CatalogError) as draft:
        from tgpe.analysis.web.report import Report
        from tgpe.catalog.export.bundle import write_bundle

        total, gaps = write_bundle(runs.selection, Storage(draft))
        report = Report(Catalog(draft), (), None)
        # A figure that is left out names its run's file.
        html = report.html(url=".").replace(escape(str(draft)), ".")
        (draft / "report.html").write_text(html, encoding="utf-8", errors="replace")
    for warning in (*gaps, *report.warnings):
        tell(f"warning: {warning}")
    parents = f" and {count(total - len(runs), 'parent')}" * (total > len(runs))
    tell(f"Wrote {count(len(runs), 'run')}{parents} to {arguments.output}. See its README.md.")
    return 0
