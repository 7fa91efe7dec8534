"""What a set of studies asks for, what of it is missing, and what that will cost."""

import itertools
import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from tgpe.catalog.format import is_catalog
from tgpe.catalog.index.fragments import read_index
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.text import in_bytes, two_digits
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.planning.study import MOST_RUNS, PlannedRun, Study
from tgpe.solver.kernels.vector import serves
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE

WORKER_BYTES = 350e6  # Python and its libraries
USABLE_MEMORY = 0.8  # of its limit; beyond that, Dask pauses a worker
_POINTS_FOR_THREADS = 96**3  # on a smaller grid, threads cost more than they gain
_SECONDS_TO_STORE = 0.1


class Cost(NamedTuple):
    evaluations: float
    work: float  # evaluations, weighted by the size of the grid
    memory: float
    disk: float
    is_large: bool  # whether threads pay


def cost_of(point: Experiment) -> Cost:
    model = point.model()
    evaluations = point.evaluations(model)
    points = model.field_bytes / model.complex_type.itemsize  # a symmetric model has fewer
    work = evaluations * points * math.log(model.resolution)
    memory = WORKER_BYTES + point.memory(model)
    return Cost(evaluations, work, memory, point.disk(model), points >= _POINTS_FOR_THREADS)


def _grid_work(resolution: int) -> float:
    return resolution**3 * math.log(resolution)


@dataclass(frozen=True)
class Plan:
    run_ids: list[list[str]]  # of each study
    total: int
    missing: list[PlannedRun]
    costs: dict[Experiment, Cost]  # of the points with missing runs

    @property
    def memory(self) -> float:
        return max((cost.memory for cost in self.costs.values()), default=0.0)

    @property
    def disk(self) -> float:
        return sum(self.costs[task.experiment].disk for task in self.missing)

    def core_hours(self) -> float:
        """From a few steps timed on this machine, on a grid no larger than 64³."""
        seconds = {
            point: cost.work * _seconds_per_work(point) for point, cost in self.costs.items()
        }
        return sum(seconds[task.experiment] + _SECONDS_TO_STORE for task in self.missing) / 3600

    def estimate(self) -> dict[str, str]:
        """The core-hours, the memory of the largest run and the disk, in words."""
        if not self.missing:
            return dict.fromkeys(("core-hours", "memory", "disk"), "0")
        bound = "at most about" if any(point.may_stop_early for point in self.costs) else "about"
        return {
            "core-hours": f"{bound} {two_digits(self.core_hours())}",
            "memory": f"about {in_bytes(self.memory)}",
            "disk": f"{bound} {in_bytes(self.disk)}",
        }

    def require_memory(self, available: float, where: str) -> None:
        if self.memory > available:
            point = max(self.costs, key=lambda point: self.costs[point].memory)
            raise StudyError(
                f"A run at resolution = {point.resolution} needs about {self.memory / 1e9:.3g} GB "
                f"of memory, and {where} has {available / 1e9:.3g} GB. Lower the resolution"
                + (' or set precision = "float32".' if point.precision == "float64" else ".")
            )


def make_plan(studies: Sequence[Study], storage: Storage | None) -> Plan:
    """Reads the catalog, if there is one, and writes nothing."""
    if (count := sum(map(len, studies))) > MOST_RUNS:
        raise StudyError(f"These studies have {count:,} runs, and the limit is {MOST_RUNS:,}.")
    tasks = [list(study.runs()) for study in studies]
    distinct = {task.run_id: task for some in tasks for task in some}
    stored = _stored_sources(storage) if storage else {}
    edited = [t for t in distinct.values() if stored.get(t.run_id, t.source_id) != t.source_id]
    if edited:
        warnings.warn(
            f"{len(edited)} stored runs of {edited[0].experiment.name} were made by other code "
            "than it has now, and are kept. If the change alters its results, raise its `version`.",
            stacklevel=3,
        )
    missing = [task for run_id, task in distinct.items() if run_id not in stored]
    costs = {point: cost_of(point) for point in {task.experiment for task in missing}}
    return Plan([[task.run_id for task in some] for some in tasks], len(distinct), missing, costs)


def _stored_sources(storage: Storage) -> dict[str, str | None]:
    """The id of each stored run, with the hash of its code if that was a user's."""
    if not is_catalog(storage):
        return {}
    table = read_index(storage)
    sources = table["source_id"].to_pylist() if "source_id" in table.column_names else []
    return dict(itertools.zip_longest(table["run_id"].to_pylist(), sources))


def _seconds_per_work(point: Experiment) -> float:
    n = point.resolution
    probe = n if n <= 64 else 64 if serves(n) else 60
    out_of_cache = 1.0 if n <= 64 else 1.5
    return out_of_cache * _time_step(probe, point.projector, point.precision) / _grid_work(probe)


@cache
def _time_step(resolution: int, projector: str, precision: str) -> float:
    model = Model(resolution, projector=projector, precision=precision)
    stepper = SGLE(State.uniform(model), temperature=1.0, rng=0)
    ticks = []
    for _ in range(16):
        stepper.step()
        ticks.append(time.perf_counter())
    return float(np.median(np.diff(ticks)))
