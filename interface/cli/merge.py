"""`tgpe merge`"""

import argparse

from tgpe.catalog.format import existing_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.merge import merge
from tgpe.cli.output import tell
from tgpe.common.wording import count


def main(arguments: argparse.Namespace) -> int:
    sources = [existing_catalog(source) for source in arguments.sources]
    target, status = Storage(arguments.catalog), 0
    for source in sources:
        copied, damage = merge(source, target)
        tell(f"Copied {count(copied, 'run')} from {source.url} to {target.url}.")
        for path, problem in damage:
            tell(f"Left out {source.url}/{path}: {problem}.")
            status = 1
    return status
