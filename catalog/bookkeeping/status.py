"""How far each study of a catalog has come, and how it was defined."""

import json
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from tgpe.catalog.bookkeeping import records
from tgpe.catalog.storage.storage import Storage

STATES = ("done", "running", "failed", "missing")


@dataclass(frozen=True)
class Progress:
    """Of the runs that the study asked for when it last ran."""

    study: str
    counts: dict[str, int]
    reasons: list[tuple[str, int]]  # why runs failed, the commonest first

    @property
    def total(self) -> int:
        return sum(self.counts.values())


def study_progress(storage: Storage, stored: Collection[str]) -> list[Progress]:
    reasons = {row["run_id"]: row["reason"] for row in records.read_failures(storage)}
    states = (
        dict.fromkeys(reasons, "failed")
        | dict.fromkeys(records.read_running(storage), "running")
        | dict.fromkeys(stored, "done")
    )
    found = []
    for name, run_ids in records.latest_plans(storage).items():
        counts = Counter(states.get(run_id, "missing") for run_id in run_ids)
        why = Counter(reasons[run_id] for run_id in run_ids if states.get(run_id) == "failed")
        found.append(Progress(name, {state: counts[state] for state in STATES}, why.most_common()))
    return found


def study_definitions(storage: Storage) -> dict[str, list[dict[str, Any]]]:
    """Every definition under which each study has run, the latest first."""
    plans = [
        (plan["study"][0].as_py(), plan.schema.metadata) for plan in records._whole_plans(storage)
    ]
    found: dict[str, list[dict[str, Any]]] = {}
    for name, notes in sorted(plans, key=lambda plan: -float(plan[1].get(b"planned_at", 0))):
        found.setdefault(name, []).append(json.loads(notes.get(b"definition", "{}")))
    return found
