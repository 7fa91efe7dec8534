"""The default cluster: worker processes on this machine."""

import contextlib
import logging
import signal
import sys
from collections.abc import Collection, Iterator
from multiprocessing import resource_tracker
from typing import Any

import dask
import dask.system
import distributed.system
from distributed import Client, LocalCluster

from tgpe.common.wording import count
from tgpe.ensembles.clusters.base import Cluster, quiet_settings
from tgpe.ensembles.planning.cost import Capacity, Cost
from tgpe.ensembles.planning.plan import Plan
from tgpe.ensembles.planning.study import PlannedRun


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
        self.workers = min(max(at_once, default=0), len(plan.missing))
        self._capacity = Capacity(memory, max(self._cores, self.workers), self.workers)
        self.description = count(self.workers, "worker")

    def connected(self) -> contextlib.AbstractContextManager[Client]:
        return local_client(self.workers)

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


@contextlib.contextmanager
def local_client(workers: int, slots: int = 1, memory: float | None = None) -> Iterator[Client]:
    with _main_module_hidden(), dask.config.set(quiet_settings()), contextlib.ExitStack() as stack:
        with _interrupts_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=slots,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=memory,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers inherit the block, so that Ctrl-C reaches only the driver, which shuts them down."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process runs its parent's script again, unless it cannot tell which that is.

    So a script can call `tgpe.run` without an `if __name__ == "__main__"` guard.
    """
    main: dict[str, Any] = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(saved))
    try:
        yield
    finally:
        main.update(saved)
