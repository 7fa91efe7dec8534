"""How far each study of a catalog has come."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tgpe.catalog.bookkeeping.failures import read_failures
from tgpe.catalog.bookkeeping.plans import StoredPlan
from tgpe.catalog.bookkeeping.running import read_running
from tgpe.catalog.storage.storage import Storage

STATES = ("done", "running", "failed", "missing")


@dataclass(frozen=True)
class StudyStatus:
    """Of the runs that the study asked for when it last ran."""

    study: str
    counts: dict[str, int]
    reasons: list[tuple[str, int]]  # why runs failed, the commonest first
    tracebacks: dict[str, str]  # one for each reason that has any

    @property
    def total(self) -> int:
        return sum(self.counts.values())


def study_statuses(
    storage: Storage, stored: Collection[str], plans: Sequence[StoredPlan]
) -> list[StudyStatus]:
    failures = {row["run_id"]: row for row in read_failures(storage)}
    states = (
        dict.fromkeys(failures, "failed")
        | dict.fromkeys(read_running(storage), "running")
        | dict.fromkeys(stored, "done")
    )
    found = []
    for name, plan in sorted({plan.study: plan for plan in plans}.items()):
        run_ids = plan.run_ids
        counts = Counter(states.get(run_id, "missing") for run_id in run_ids)
        failed = [failures[run_id] for run_id in run_ids if states.get(run_id) == "failed"]
        reasons = Counter(row["reason"] for row in failed).most_common()
        traces = {row["reason"]: str(row["traceback"]) for row in failed if "traceback" in row}
        found.append(StudyStatus(name, {state: counts[state] for state in STATES}, reasons, traces))
    return found
