"""`tgpe verify`"""

import argparse

from tgpe.catalog.query.runs import Catalog
from tgpe.catalog.upkeep.verify import find_damage, set_aside
from tgpe.cli.output import count, print_columns, tell


def main(arguments: argparse.Namespace) -> int:
    storage = Catalog(arguments.catalog)._storage
    damage = find_damage(storage)
    if damage:
        print_columns(damage)
    if arguments.repair:
        set_aside(storage, damage)
    if not damage:
        tell("No damage found.")
        return 0
    advice = "Moved to damaged/" if arguments.repair else "--repair moves them to damaged/"
    tell(f"{count(len(damage), 'file')} damaged or missing. {advice}; then run the studies again.")
    return 1
