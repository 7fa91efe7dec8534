"""`tgpe status`"""

import argparse
from collections import defaultdict
from typing import Any

from tgpe.catalog.bookkeeping.plans import read_plans
from tgpe.catalog.bookkeeping.status import study_statuses
from tgpe.catalog.format import existing_catalog
from tgpe.catalog.run_store.stores import stored_ids
from tgpe.cli.output import indented, print_columns, print_json, tell
from tgpe.common.wording import count, in_time, listed
from tgpe.ensembles.scheduling.standing import Standing, standings

_MOST_REASONS = 20


def main(arguments: argparse.Namespace) -> int:
    storage = existing_catalog(arguments.catalog)
    statuses = study_statuses(storage, stored_ids(storage), read_plans(storage))
    driven = standings(storage)
    if arguments.format == "json":
        rows = [
            {"study": s.study, **s.counts, "reasons": dict(s.reasons)}
            | ({"blocked_by": s.blockers} if "blocked" in s.counts else {})
            | next((_as_json(one) for one in driven[::-1] if s.study in one.studies), {})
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
        for standing in driven:
            _print_standing(standing)
    else:
        tell("No study has run into this catalog yet.")
    return 0


def _as_json(standing: Standing) -> dict[str, Any]:
    own = {name: getattr(standing, name) for name in ("detached", "waiting", "seconds_left")}
    return own | {"jobs": [job._asdict() for job in standing.jobs]}


def _print_standing(standing: Standing) -> None:
    left = standing.seconds_left
    sentences = [
        standing.detached,
        standing.waiting and f"It has no worker. {standing.waiting}",
        None if left is None else f"At this pace it needs about {in_time(left)} more.",
    ]
    if not (any(sentences) or standing.jobs):
        return
    print()
    print_columns([(f"{listed(standing.studies)}: {' '.join(filter(None, sentences))}",)])
    for line in indented(standing.log):
        print(line)
    alike = defaultdict(list)
    for job in standing.jobs:
        walltime = "" if job.seconds_left is None else in_time(job.seconds_left)
        alike[job.role, job.state, walltime, job.reason].append(job.id)
    if alike:
        rows = [(listed(ids, 3), *rest) for rest, ids in alike.items()]
        print_columns([("job", "for", "state", "walltime left", "reason"), *rows], "  ")
