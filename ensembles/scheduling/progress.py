"""One progress bar for all runs, with the time left."""

import math
import threading
import time

from tgpe.common.progress_bars import progress_bar
from tgpe.ensembles.planning.plan import Plan
from tgpe.ensembles.planning.study import PlannedRun

_SECONDS_TO_SETTLE = 20


class Progress:
    """Runs weigh by their expected work, and count in part while they are under way."""

    def __init__(self, plan: Plan, *, visible: bool) -> None:
        self._costs, self._runs = plan.costs, len(plan.missing)
        self._finished = self._failed = self._blocked = 0
        self._work = 0.0  # done, of finished runs and of those under way
        self._under_way: dict[str, tuple[PlannedRun, float]] = {}
        self._started: set[str] = set()
        self._lock = threading.Lock()  # heartbeats arrive on the client's thread
        work = sum(plan.costs[run.experiment].work for run in plan.missing)
        self._bar = progress_bar(work, self._caption(), visible=visible)
        self._interval, self._drawn = getattr(self._bar, "mininterval", math.inf), time.monotonic()
        self._bar.initial = 0.0  # a hidden bar lacks it
        self._began = math.inf  # when the first run did, as a queue may hold it up for days

    def submitted(self, run: PlannedRun) -> None:
        with self._lock:
            self._under_way.setdefault(run.run_id, (run, 0.0))
            self._started.discard(run.run_id)

    def advanced(self, run_id: str, evaluations: int, by_earlier_attempts: bool = False) -> None:
        with self._lock:
            if run_id not in self._under_way:
                return
            self._started.add(run_id)
            self._began = min(self._began, time.monotonic())
            run, before = self._under_way[run_id]
            cost = self._costs[run.experiment]
            if evaluations and cost.evaluations:
                work = cost.work * min(0.99, evaluations / cost.evaluations)
                self._under_way[run_id] = run, work
                self._work += work - before
                if by_earlier_attempts:  # it took none of this command's time
                    self._bar.initial += max(0.0, work - before)
            self._draw()

    def finished(self, run: PlannedRun, *, failed: bool) -> None:
        with self._lock:
            self._work += self._costs[run.experiment].work - self._under_way.pop(run.run_id)[1]
            self._started.discard(run.run_id)
            self._finished += 1
            self._failed += failed
            self._draw()

    def blocked(self, run: PlannedRun) -> None:
        with self._lock:
            self._blocked += 1
            self._bar.total -= self._costs[run.experiment].work
            self._draw()

    def running(self) -> list[str]:
        with self._lock:
            return sorted(self._started)

    def seconds_left(self) -> float | None:
        """At the pace so far, if there is one to go by."""
        spent, done = time.monotonic() - self._began, self._work - self._bar.initial
        if spent < _SECONDS_TO_SETTLE or done <= 0:
            return None
        return spent * max(0.0, self._bar.total - self._work) / done

    def close(self) -> None:
        if not self._under_way and self._finished + self._blocked == self._runs:
            self._bar.n = self._bar.total  # their sums round differently
        self._bar.close()

    def _caption(self) -> str:
        failed = f", {self._failed} failed" if self._failed else ""
        blocked = f", {self._blocked} blocked" if self._blocked else ""
        return f"{self._finished}/{self._runs} runs{failed}{blocked}"

    def _draw(self) -> None:
        work = self._work
        # From a mere sliver of the work, the time left would be that of starting up, magnified.
        is_telling = work - self._bar.initial > 0.01 * (self._bar.total - self._bar.initial)
        is_telling |= self._bar.format_dict["elapsed"] > _SECONDS_TO_SETTLE
        self._bar.n = min(max(work * is_telling, self._bar.initial), self._bar.total)
        self._bar.set_description_str(self._caption(), refresh=False)
        if time.monotonic() - self._drawn > self._interval:
            self._drawn = time.monotonic()
            self._bar.refresh()
