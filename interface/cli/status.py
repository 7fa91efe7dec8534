"""`tgpe status`"""

import argparse
from collections import Counter
from typing import Any

from tgpe.catalog.bookkeeping import records
from tgpe.catalog.query.runs import Catalog
from tgpe.catalog.run_store.stores import stored_ids
from tgpe.cli.output import count, print_columns, print_json, tell

_STATES = ("done", "running", "failed", "missing")


def main(arguments: argparse.Namespace) -> int:
    storage = Catalog(arguments.catalog)._storage
    reasons = {row["run_id"]: row["reason"] for row in records.read_failures(storage)}
    states = (
        dict.fromkeys(reasons, "failed")
        | dict.fromkeys(records.read_running(storage), "running")
        | dict.fromkeys(stored_ids(storage), "done")
    )
    studies: list[dict[str, Any]] = []
    for name, run_ids in records.latest_plans(storage).items():
        counts = Counter(states.get(run_id, "missing") for run_id in run_ids)
        why = Counter(reasons[run_id] for run_id in run_ids if states.get(run_id) == "failed")
        studies.append({"study": name, **{s: counts[s] for s in _STATES}, "reasons": dict(why)})
    if arguments.format == "json":
        print_json(studies, indent=2)
    elif studies:
        header = ("study", *_STATES)
        print_columns([header, *([str(study[key]) for key in header] for study in studies)])
        for study in studies:
            for reason, number in Counter(study["reasons"]).most_common(5):
                print_columns([(f"{study['study']}:", f"{count(number, 'run')} failed:", reason)])
    else:
        tell("No study has run into this catalog yet.")
    return 0
