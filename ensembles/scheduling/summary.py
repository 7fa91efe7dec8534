"""What came of running a plan, in a few lines."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.run_store.rows import Row
from tgpe.common.wording import count, shortened
from tgpe.ensembles.scheduling.outcome import Blocked, Outcome

_MOST_REASONS, _MOST_SWEPT = 10, 4


class Message(NamedTuple):
    text: str
    traceback: str | None = None


@dataclass
class Summary:
    computed: int = 0
    blocked: int = 0
    warned: dict[str, list[str]] = field(default_factory=dict)  # run ids, by warning
    failures: list[Failure] = field(default_factory=list)
    _first: dict[str, Row] = field(default_factory=dict)  # by experiment
    _swept: set[str] = field(default_factory=set)

    def add(self, outcome: Outcome | Blocked) -> None:
        if isinstance(outcome, Blocked):
            self.blocked += 1
            return
        self._note_sweep(outcome.heading.columns() if isinstance(outcome, Failure) else outcome.row)
        if isinstance(outcome, Failure):
            self.failures.append(outcome)
            return
        self.computed += 1
        for warning in filter(None, (outcome.remark, outcome.row["warnings"])):
            self.warned.setdefault(warning, []).append(outcome.row["run_id"])

    def _note_sweep(self, row: Row) -> None:
        first = self._first.setdefault(row["experiment"], row)
        self._swept.update(name for name in row.keys() & first.keys() if row[name] != first[name])

    def _point(self, failure: Failure) -> str:
        """By the parameters that tell it from the other runs. A run chooses its own step."""
        values, swept = failure.heading.parameters, self._swept - {"time_step"}
        named = [f"{name} {shortened(values[name])}" for name in values if name in swept]
        return ", ".join([*named[:_MOST_SWEPT], f"realization {failure.heading.realization}"])

    def messages(self) -> list[Message]:
        messages = []
        for text, run_ids in self.warned.items():
            others = f" and {len(run_ids) - 1} more" if run_ids[1:] else ""
            messages.append(Message(f"Run {run_ids[0][:12]}{others}: {text}"))
        by_reason = defaultdict(list)
        for failure in self.failures:
            by_reason[failure.reason].append(failure)
        for failure, *alike in list(by_reason.values())[:_MOST_REASONS]:
            others = f" and {len(alike)} more" if alike else ""
            run = f"Run {failure.heading.run_id[:12]} ({self._point(failure)})"
            text = f"{run}{others} failed: {failure.reason}"
            messages.append(Message(text, failure.traceback))
        if failed := len(self.failures):
            messages.append(
                Message(
                    f"{failed} of {failed + self.computed} runs failed; `tgpe status` has the "
                    "reasons. Running the study again retries them."
                )
            )
        if self.blocked:
            messages.append(
                Message(
                    f"{count(self.blocked, 'run')} could not start, blocked by a parent that has "
                    "failed or is missing. Run both studies in one command to retry."
                )
            )
        return messages
