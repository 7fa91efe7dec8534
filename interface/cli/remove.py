"""`tgpe remove`"""

import argparse
import sys

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.upkeep.remove import Removal
from tgpe.cli.output import tell
from tgpe.cli.query import print_runs
from tgpe.common.wording import count


def main(arguments: argparse.Namespace) -> int:
    removal = Removal.of(Catalog(arguments.catalog).search(*arguments.terms).selection)
    deleted, spared = removal.deleted, removal.spared
    if not len(deleted) + len(spared):
        tell("No run matches.")
        return 0
    if len(deleted):
        print_runs(deleted)
        sys.stdout.flush()
    if owners := removal.other_owners(deleted):
        tell(f"These runs belong to {_listed(owners)}.")
    if len(spared):
        tell(
            f"Keeping {count(len(spared), 'run')} for {_listed(removal.other_owners(spared))}: "
            f"they only leave {', '.join(removal.named_studies)}. To delete them, name every study."
        )
    if len(children := removal.children()):
        owners = removal.other_owners(children)
        tell(
            f"warning: They are the parents of {count(len(children), 'other run')}"
            f"{f', of {_listed(owners)}' * bool(owners)}. These children stay, but cannot be "
            "computed again or made longer until their parents are."
        )
    if planned := removal.planned_children():
        tell(f"warning: {count(planned, 'planned run')} would start from them, as their children.")
    if not arguments.yes:
        print(f"Delete {count(len(deleted), 'run')} for good? [y/N] ", end="", file=sys.stderr)
        sys.stderr.flush()
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            tell("Nothing was deleted. --yes skips the question.")
            return 0
    removal.carry_out()
    tell(f"Deleted {count(len(deleted), 'run')}.")
    return 0


def _listed(owners: dict[str, int]) -> str:
    return ", ".join(f"the study {name} ({number:,})" for name, number in owners.items())
