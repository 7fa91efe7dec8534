"""What a set of studies asks for, what of it is missing, and what that will cost."""

import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pyarrow.compute as pc

from tgpe.catalog.format import is_catalog
from tgpe.catalog.index.fragments import Index, ids_in, read_index
from tgpe.catalog.storage.storage import Storage
from tgpe.common.limits import MOST_RUNS
from tgpe.common.user_code.source_hash import is_same_code
from tgpe.common.wording import count, in_bytes, two_digits
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.cost import Cost, cost_of, seconds_of
from tgpe.ensembles.planning.earlier_defaults import notes_on_earlier_defaults
from tgpe.ensembles.planning.own_gases import planned_equation
from tgpe.ensembles.planning.rare_escapes import likely_share
from tgpe.ensembles.planning.shorter_runs import with_shorter_runs
from tgpe.ensembles.planning.study import PlannedRun, Study
from tgpe.ensembles.systems.experiment import BaseExperiment


@dataclass(frozen=True)
class Plan:
    run_ids: list[list[str]]  # of each study
    total: int
    missing: list[PlannedRun]
    costs: dict[BaseExperiment, Cost]  # of the points with missing runs
    blocked: int = 0  # runs whose parent is neither stored nor planned
    other_tasks: int = 0  # light work that is no run
    stored_alike: Sequence[str] = ()  # notes on runs that differ only in a changed default

    @property
    def task_count(self) -> int:
        return len(self.missing) + self.other_tasks

    @property
    def existing(self) -> int:
        return self.total - len(self.missing) - self.blocked

    def without(self, failed: Collection[str]) -> "Plan":
        """These runs are not tried again, and so their children are blocked."""
        missing = {run.run_id for run in self.missing}
        awaited = {run.awaited_id for run in self.missing if run.awaited_id}
        wanted = [run for run in self.missing if run.run_id not in failed]
        able, blocked = _with_parents(wanted, awaited - missing)
        return replace(self, missing=able, blocked=self.blocked + blocked)

    def notes(self) -> list[str]:
        """For the user to hear before anything runs."""
        notes = list(self.stored_alike)
        if longer := sum(bool(run.shorter) for run in self.missing):
            notes.append(f"{count(longer, 'run')} can go on from a shorter one.")
        return notes

    @property
    def memory(self) -> float:
        return max((cost.memory for cost in self.costs.values()), default=0.0)

    @property
    def disk(self) -> float:
        return sum(self.costs[run.experiment].disk or 0 for run in self.missing)

    def core_hours(self, *, at_most: bool = False) -> float:
        """Of the runs that state a cost. Those that may stop early last as long as is likely."""
        seconds = {
            point: seconds_of(point, cost) * (1.0 if at_most else likely_share(point))
            for point, cost in self.costs.items()
        }
        return sum(seconds[run.experiment] for run in self.missing) / 3600

    def estimate(self) -> dict[str, str]:
        """The core-hours, the memory of the largest run and the disk, in words."""
        if not self.missing:
            return dict.fromkeys(("core-hours", "memory", "disk"), "0")
        likely, most = (two_digits(self.core_hours(at_most=x)) for x in (False, True))
        hours = self._about(most) if likely == most else f"about {likely}, and at most {most}"
        return {
            "core-hours": self._as_far_as_stated("evaluations", hours),
            "memory": f"about {in_bytes(self.memory)}",
            "disk": self._as_far_as_stated("disk", self._about(in_bytes(self.disk))),
        }

    def figures(self) -> dict[str, str]:
        """The physical scales of the missing runs, in words."""
        rows: dict[str, str] = {}
        for system in dict.fromkeys(point.system_type for point in self.costs):
            points = (point for point in self.costs if point.system_type is system)
            rows |= system.figures_of(point.physical_system() for point in points)
        return rows

    def _as_far_as_stated(self, need: str, amount: str) -> str:
        silent = [point for point, cost in self.costs.items() if getattr(cost, need) is None]
        names = " and ".join(sorted({point.name for point in silent}))
        if len(silent) == len(self.costs):
            return f"unknown: there is no method {need}(model) in {names}"
        return f"{amount}, and an unknown amount for {names}" if silent else amount

    def _about(self, amount: str) -> str:
        may_stop = any(point.may_stop_early for point in self.costs)
        return f"at most about {amount}" if may_stop else f"about {amount}"

    def require_memory(self, available: float, where: str) -> None:
        if self.memory > available:
            point = max(self.costs, key=lambda point: self.costs[point].memory)
            box = planned_equation(point).box
            grid = "" if box.is_cube else f" ({box})"
            cure = "Lower the resolution"
            if point.precision == "float64":
                cure += ' or set precision = "float32"'
            if "resolution" in (getattr(point, "automatic_keys", None) or ""):
                cure = "That grid was chosen to hold the gas. A shorter flight, a lower temperature"
                cure += " or fewer atoms need less"
            raise StudyError(
                f"A run at resolution = {box.resolution}{grid} needs about "
                f"{self.memory / 1e9:.3g} GB of memory, and {where} has {available / 1e9:.3g} GB. "
                f"{cure}."
            )


def make_plan(studies: Sequence[Study], storage: Storage | None) -> Plan:
    """Reads the catalog, if there is one, and writes nothing."""
    if (total := sum(map(len, studies))) > MOST_RUNS:
        raise StudyError(f"These studies have {total:,} runs, and the limit is {MOST_RUNS:,}.")
    costs: dict[BaseExperiment, Cost] = {}
    for study in studies:
        try:
            costs |= {point: cost_of(point) for point in study.points}
        except StudyError as error:
            if len(studies) > 1:
                error.args = (f"{study.name}: {error}",)
            raise
    planned = [list(study.runs()) for study in studies]
    distinct = {run.run_id: run for some in planned for run in some}
    index = read_index(storage) if storage and is_catalog(storage) else {}
    for caution in dict.fromkeys(_edit_caution(study, index) for study in studies):
        if caution:
            warnings.warn(caution, stacklevel=3)
    stored = set(ids_in(index).to_pylist())
    missing = [run for run_id, run in distinct.items() if run_id not in stored]
    missing, blocked = _with_parents(missing, stored)
    missing = with_shorter_runs(missing, index)
    if len(missing) < len(distinct):
        costs = {point: costs[point] for point in {run.experiment for run in missing}}
    run_ids = [[run.run_id for run in some] for some in planned]
    stored_alike = notes_on_earlier_defaults(missing, index)
    return Plan(run_ids, len(distinct), missing, costs, blocked, stored_alike=stored_alike)


def _with_parents(missing: list[PlannedRun], stored: set[str]) -> tuple[list[PlannedRun], int]:
    """The runs that can start sooner or later, and how many cannot. Parents come first."""
    able: dict[str, PlannedRun] = {}
    for run in missing:
        if run.awaited_id is None or run.awaited_id in stored or run.awaited_id in able:
            able[run.run_id] = run
    return list(able.values()), len(missing) - len(able)


def _edit_caution(study: Study, index: Index) -> str | None:
    """New runs will stand beside all those of the same version, whatever their parameters."""
    kind, table = study.kind, index.get(study.kind.name)
    if table is None or "source_id" not in table.column_names:
        return None
    sources = table["source_id"].filter(pc.equal(table["method_version"], kind.version))
    counts = Counter(sources.to_pylist())
    edited = sum(n for source, n in counts.items() if not is_same_code(source, study.source_id))
    if not edited:
        return None
    return (
        f"{edited} stored runs of {kind.name} were made by other code than it has now, and are "
        "kept. If the change alters its results, raise its `version`."
    )
