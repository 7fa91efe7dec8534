"""How far each study of a catalog has come."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tgpe.catalog.bookkeeping.failures import read_failures
from tgpe.catalog.bookkeeping.plans import StoredPlan
from tgpe.catalog.bookkeeping.running import read_running
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import count, listed

_STATES = ("done", "running", "failed", "missing")


@dataclass(frozen=True)
class StudyStatus:
    """Of the runs that the study asked for when it last ran.

    `counts` has `blocked` only in a catalog with chains.
    """

    study: str
    counts: dict[str, int]
    blockers: list[str]  # the failed runs that its blocked ones go back to
    failures: list[Row]

    @property
    def reasons(self) -> list[tuple[str, int]]:
        """Why runs failed, the commonest first."""
        return Counter(row["reason"] for row in self.failures).most_common()

    @property
    def tracebacks(self) -> dict[str, str]:
        """One for each reason that has any."""
        return {row["reason"]: str(row["traceback"]) for row in self.failures if "traceback" in row}

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def why_blocked(self) -> str:
        if not self.blockers:
            return ""
        return (
            f"{count(self.counts['blocked'], 'run')} blocked by the failure of "
            f"{count(len(self.blockers), 'parent')} ({listed([i[:12] for i in self.blockers])})."
        )


def study_statuses(
    storage: Storage, stored: Collection[str], plans: Sequence[StoredPlan]
) -> list[StudyStatus]:
    failures = {row["run_id"]: row for row in read_failures(storage)}
    states = (
        dict.fromkeys(failures, "failed")
        | dict.fromkeys(read_running(storage), "running")
        | dict.fromkeys(stored, "done")
    )
    parents = {child: parent for plan in plans for child, parent in plan.links.parents.items()}
    blockers = {child: _failed_ancestor(child, parents, states) for child in parents}
    states = {child: "blocked" for child, blocker in blockers.items() if blocker} | states
    found, shown = [], (*_STATES, *["blocked"] * bool(parents))
    for name, plan in sorted({plan.study: plan for plan in plans}.items()):
        run_ids = plan.run_ids
        counts = Counter(states.get(run_id, "missing") for run_id in run_ids)
        failed = [failures[run_id] for run_id in run_ids if states.get(run_id) == "failed"]
        own = {str(blockers[run_id]) for run_id in run_ids if states.get(run_id) == "blocked"}
        counted = {state: counts[state] for state in shown}
        found.append(StudyStatus(name, counted, sorted(own), failed))
    return found


def _failed_ancestor(run_id: str, parents: dict[str, str], states: dict[str, str]) -> str | None:
    seen = set()  # a damaged plan may have a loop
    while run_id in parents and run_id not in states and run_id not in seen:
        seen.add(run_id)
        run_id = parents[run_id]
    return run_id if states.get(run_id) == "failed" else None
