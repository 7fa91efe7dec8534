"""`tgpe merge`"""

import argparse

from tgpe.catalog.query.runs import Catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.verify import merge
from tgpe.cli.output import count, tell


def main(arguments: argparse.Namespace) -> int:
    sources, target = [Catalog(source) for source in arguments.sources], Storage(arguments.catalog)
    status = 0
    for source in sources:
        copied, damage = merge(source._storage, target)
        tell(f"Copied {count(copied, 'run')} from {source.url} to {target.url}.")
        for path, problem in damage:
            tell(f"Left out {source.url}/{path}: {problem}.")
            status = 1
    return status
