"""`tgpe status`"""

import argparse

from tgpe.catalog.bookkeeping.plans import read_plans
from tgpe.catalog.bookkeeping.status import study_statuses
from tgpe.catalog.format import existing_catalog
from tgpe.catalog.run_store.stores import stored_ids
from tgpe.cli.output import indented, print_columns, print_json, tell
from tgpe.common.wording import count

_MOST_REASONS = 20


def main(arguments: argparse.Namespace) -> int:
    storage = existing_catalog(arguments.catalog)
    statuses = study_statuses(storage, stored_ids(storage), read_plans(storage))
    if arguments.format == "json":
        rows = [
            {"study": s.study, **s.counts, "reasons": dict(s.reasons)}
            | ({"blocked_by": s.blockers} if "blocked" in s.counts else {})
            for s in statuses
        ]
        print_json(rows, indent=2)
    elif statuses:
        cells = [(status.study, *map(str, status.counts.values())) for status in statuses]
        print_columns([("study", *statuses[0].counts), *cells])
        for status in statuses:
            for reason, number in status.reasons[:_MOST_REASONS]:
                print_columns([(f"{status.study}:", f"{count(number, 'run')} failed:", reason)])
                for line in indented(status.tracebacks.get(reason)):
                    print(line)
            if status.blockers:
                print_columns([(f"{status.study}:", status.why_blocked)])
            if status.reasons[_MOST_REASONS:]:
                tell(f"{status.study}: --format json has its other reasons.")
    else:
        tell("No study has run into this catalog yet.")
    return 0
