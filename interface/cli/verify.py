"""`tgpe verify`"""

import argparse

from tgpe.catalog.format import existing_catalog
from tgpe.catalog.upkeep.leftovers import remove_leftovers
from tgpe.catalog.upkeep.verify import examine, set_aside
from tgpe.cli.output import print_columns, tell
from tgpe.common.wording import count

_MOST_NAMED = 5


def main(arguments: argparse.Namespace) -> int:
    storage = existing_catalog(arguments.catalog)
    found = examine(storage)
    if problems := found.damage + found.closed:
        print_columns(problems)
    if foreign := sorted(found.foreign):
        more = f" and {len(foreign) - _MOST_NAMED} more" * (len(foreign) > _MOST_NAMED)
        tell(f"Not tgpe's, and left alone: {', '.join(foreign[:_MOST_NAMED])}{more}.")
    if found.closed:
        tell("What cannot be listed or read was not checked. Mend that, and verify again.")
        return 1
    if arguments.repair:
        set_aside(storage, found.damage)
        if removed := remove_leftovers(storage):
            tell(f"Deleted {count(removed, 'leftover file')} of kills and older versions.")
    if not found.damage:
        tell("No damage found.")
        return 0
    advice = "Moved to damaged/" if arguments.repair else "--repair moves them to damaged/"
    files = count(len(found.damage), "file")
    tell(f"{files} damaged or missing. {advice}; then run the studies again.")
    return 1
