"""The default cluster: worker processes on this machine."""

import contextlib
from collections.abc import Collection, Iterator
from functools import partial

import dask.system
import distributed.system
from distributed import Client

from tgpe.catalog.kinds import System
from tgpe.common.fork_server import run_aside
from tgpe.common.local_workers import LocalPool, require_usable
from tgpe.common.waiting import Reason
from tgpe.common.wording import count
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.cost import Capacity, Cost
from tgpe.ensembles.planning.plan import Plan
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.solver import TGPE, Model, State


def _compile_loop_in_time(precision: str) -> None:
    """It is the same for all equations. Meanwhile the workers compile and prepare their start."""
    TGPE(State.uniform(Model(8, dimension=1, precision=precision))).step()


class LocalWorkers(Cluster):
    """A process per core. They share the machine, so the driver shares out its memory and cores."""

    def __init__(self, plan: Plan, workers: int | None, threads: int | None) -> None:
        super().__init__(plan, threads)
        memory = distributed.system.MEMORY_LIMIT
        plan.require_memory(memory, "this machine")
        self._cores = workers * threads if workers and threads else dask.system.CPU_COUNT
        # Workers that were asked for by number are started, whatever the cores.
        machine, asked = Capacity(memory, workers or self._cores), None if workers else threads
        at_once = [machine.processes_for(cost, asked) for cost in plan.costs.values()]
        self.workers = min(max(at_once, default=machine.cores), plan.task_count)
        self._capacity = Capacity(memory, max(self._cores, self.workers), self.workers)
        self._pool = LocalPool(self.workers, StudyError)
        self.description = count(self.workers, "worker")

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        require_usable(None, StudyError)
        with self._pool.connected() as client:
            first = next(iter(self.plan.costs), None)
            if first and first.system_type.name == System.GAS and self._cores > 1:
                run_aside(partial(_compile_loop_in_time, first.precision))
            yield client

    def _manage(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        self._pool.tend(has_workers=bool(workers))

    def _why_no_worker(self) -> Reason:
        return self._pool.why_no_worker()

    def _is_light(self, cost: Cost) -> bool:
        """Whether every worker can have such a run at once."""
        return self._capacity.processes_for(cost, self.threads) >= self.workers

    def queued_runs(self) -> list[PlannedRun]:
        """Heavy runs come last, since the light ones are handed out without counting."""
        heavy = {p: cost.memory for p, cost in self.plan.costs.items() if not self._is_light(cost)}
        missing = self.plan.missing
        return sorted(missing, key=lambda run: heavy.get(run.experiment, 0)) if heavy else missing

    def admits(self, cost: Cost, handed_out: Collection[Cost]) -> bool:
        if not handed_out or self._is_light(cost):
            return True
        return self._capacity.holds([cost, *handed_out], self.threads)

    def idle_cores(self, handed_out: int) -> int:
        return max(1, self._cores // max(1, min(handed_out, self.workers)))
