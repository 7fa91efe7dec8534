"""`tgpe export`"""

import argparse
from pathlib import Path

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.export.formats import export
from tgpe.cli.output import tell
from tgpe.common.wording import count


def main(arguments: argparse.Namespace) -> int:
    runs = Catalog(arguments.catalog).search(*arguments.terms)
    export(runs, Path(arguments.output).expanduser())
    tell(f"Wrote {count(len(runs), 'run')} to {arguments.output}.")
    return 0
