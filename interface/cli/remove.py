"""`tgpe remove`"""

import argparse
import sys

from tgpe.catalog.query.runs import Catalog
from tgpe.catalog.upkeep.verify import remove_runs
from tgpe.cli.output import count, tell
from tgpe.cli.query import print_runs


def main(arguments: argparse.Namespace) -> int:
    catalog = Catalog(arguments.catalog)
    runs = catalog.search(*arguments.terms)
    if not len(runs):
        tell("No run matches.")
        return 0
    print_runs(runs)
    sys.stdout.flush()
    if not arguments.yes:
        print(f"Delete {count(len(runs), 'run')} for good? [y/N] ", end="", file=sys.stderr)
        sys.stderr.flush()
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            tell("Nothing was deleted. --yes skips the question.")
            return 0
    remove_runs(catalog._storage, runs.run_ids)
    tell(f"Deleted {count(len(runs), 'run')}.")
    return 0
