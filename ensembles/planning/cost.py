"""What one run needs, and which runs fit side by side."""

from collections.abc import Collection
from typing import NamedTuple

from tgpe.common import limits
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.escape import Escape
from tgpe.ensembles.planning.own_gases import planned_equation
from tgpe.ensembles.planning.rare_escapes import QUICKER_WAY
from tgpe.ensembles.planning.refusals import refusal_of
from tgpe.ensembles.planning.timing import seconds_per_evaluation, weight_of
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.errors import ParameterError

WORKER_BYTES = 350e6  # Python and its libraries
USABLE_MEMORY = 0.8  # of its limit; beyond that, Dask pauses a worker


class Cost(NamedTuple):
    """`evaluations` and `disk` are None where the experiment does not state them."""

    evaluations: float | None
    work: float  # evaluations, weighted by the size of the grid; it also weighs a run's progress
    memory: float
    disk: float | None
    is_large: bool  # whether threads pay

    def cores(self, threads: int | None) -> int:
        """That it is sure to take, if large runs are given so many `threads`."""
        return threads if threads and self.is_large else 1


def cost_of(point: BaseExperiment) -> Cost:
    try:
        given, model = point.model(), planned_equation(point)
        evaluations, disk = float(point.evaluations(given)), float(point.disk(given))
        memory = float(point.memory(model))
    except Exception as error:
        raise refusal_of(type(point), vars(point), error) from None
    _require_within_limits(point, evaluations, disk)
    evaluations = max(1.0, evaluations)
    return Cost(
        None if type(point).evaluations is BaseExperiment.evaluations else evaluations,
        evaluations * weight_of(model),
        WORKER_BYTES + memory,
        None if type(point).disk is BaseExperiment.disk else disk,
        model.gains_from_threads,
    )


def seconds_of(point: BaseExperiment, cost: Cost) -> float:
    """Of one whole run on a core of this machine, or 0 if it states no cost."""
    if cost.evaluations is None:
        return 0.0
    try:
        stepping = cost.evaluations * seconds_per_evaluation(planned_equation(point))
    except ParameterError as error:  # some faults show only once the force is built
        raise StudyError(str(error)) from None
    return stepping + point.python_seconds()


def _require_within_limits(point: BaseExperiment, evaluations: float, disk: float) -> None:
    may_stop = point.may_stop_early
    most = limits.MOST_EVALUATIONS_IF_IT_MAY_STOP if may_stop else limits.MOST_EVALUATIONS
    if not evaluations <= most:
        size = (
            f"take {evaluations:.2g} evaluations of the nonlinear term, and the limit is {most:g}"
        )
    elif not (may_stop or disk <= limits.MOST_RUN_BYTES):
        size = f"store {disk:.2g} bytes, and the limit is {limits.MOST_RUN_BYTES:g}"
    else:
        return
    cause, cure = point.physical_system().likeliest_slip(), "Shorten it, or look for a slip."
    if isinstance(point, Escape):
        cure += f" {QUICKER_WAY}"
    raise StudyError(f"A run with {cause} would {size}. {cure}")


class Capacity(NamedTuple):
    """Of a machine, or of one worker. Its `processes` each hold Python, busy or not."""

    memory: float
    cores: int
    processes: int = 1

    def holds(self, costs: Collection[Cost], threads: int | None) -> bool:
        own = sum(cost.memory - WORKER_BYTES for cost in costs)
        has_cores = sum(cost.cores(threads) for cost in costs) <= self.cores
        return has_cores and self.processes * WORKER_BYTES + own <= self.memory

    def processes_for(self, cost: Cost, threads: int | None) -> int:
        """How many such runs fit, each in a process of its own. One is always let in."""
        return max(1, min(int(self.memory // cost.memory), self.cores // cost.cores(threads)))
