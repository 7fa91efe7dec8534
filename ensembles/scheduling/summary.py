"""What came of running a plan, in a few lines."""

from dataclasses import dataclass, field

from tgpe.catalog.run_store.stores import Row

_MOST_LINES = 5


@dataclass
class Summary:
    computed: int = 0
    warned: dict[str, list[str]] = field(default_factory=dict)  # run ids, by warning
    failures: list[Row] = field(default_factory=list)

    def add(self, row: Row) -> None:
        if "reason" in row:
            self.failures.append(row)
            return
        self.computed += 1
        if row["warnings"]:
            self.warned.setdefault(row["warnings"], []).append(row["run_id"])

    def messages(self) -> list[str]:
        lines = []
        for text, run_ids in self.warned.items():
            others = f" and {len(run_ids) - 1} more" if run_ids[1:] else ""
            lines.append(f"Run {run_ids[0][:12]}{others}: {text}")
        for row in self.failures[:_MOST_LINES]:
            known = [key for key in ("resolution", "temperature", "realization") if key in row]
            where = ", ".join(f"{key} {row[key]}" for key in known)
            lines.append(f"Run {row['run_id'][:12]} ({where}) failed: {row['reason']}")
        if self.failures:
            lines.append(
                f"{len(self.failures)} of {len(self.failures) + self.computed} runs failed; "
                "`tgpe status` has the reasons. Running the study again retries them."
            )
        return lines
