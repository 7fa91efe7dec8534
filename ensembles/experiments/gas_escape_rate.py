"""The rate at which a warm gas leaves a metastable state."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar

from numpy.typing import NDArray
from pydantic import Field

from tgpe.ensembles.experiments.gas_saddle import BARRIER_RESULTS
from tgpe.ensembles.markers import OPTIONAL
from tgpe.ensembles.protocols.rate import RATE_RESULTS, Course, Splitting
from tgpe.ensembles.records.frame import Frame
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Motion, Start
from tgpe.ensembles.systems.gas.barrier import (
    GasWithBarrier,
    add_barrier,
    finder_at,
    passes_of,
    target_of,
)
from tgpe.ensembles.systems.gas.escaping import GasThatEscapes
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.ensembles.systems.gas.watching import Gauge, escape_test_of, healing_time
from tgpe.solver.barriers.langer import langer_memory, langer_seconds
from tgpe.solver.barriers.progress import WEAKEST_DAMPING, Progress
from tgpe.solver.barriers.saddle import SaddleFinder
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe import SPGPE

_LOOK = 0.4  # between two looks at the progress, in the time in which the bath damps sound
_TYPICAL_OBSERVATIONS = 2e5
_LOWEST_BARRIER = 3.0  # in k_B·T


class GasEscapeRate(Splitting, GasWithBarrier, GasThatEscapes):
    """The rate of `gas_escape`, by forward-flux sampling, for waits of any length.

    The relaxed start must be metastable. Copies of the gas that have come further toward the saddle
    are multiplied until `escaped_when` holds. One run is one unbiased estimate, good to about 30%.
    """

    name = "gas_escape_rate"
    results: ClassVar = {**RATE_RESULTS, **BARRIER_RESULTS, **GasSystem.start_results}

    progress: Annotated[str | None, OPTIONAL] = Field(
        None,
        description="A formula in the same names that changes smoothly on the way to an escape. "
        "Default: how far the field has come toward the saddle.",
    )

    def system_values(self) -> dict[str, Any]:
        return super().system_values() | {"record_interval": None}  # no step is cut for a record

    def check(self, model: Any) -> None:
        super().check(model)
        if not (self.temperature and self.damping):
            raise ValueError("Nothing escapes without a warm bath: give temperature and damping.")

    def _observation_time(self) -> float:
        system = self.physical_system()
        damping = system["damping"]
        return (
            healing_time(system.equation, system.estimate.depth)
            * _LOOK
            / max(damping, WEAKEST_DAMPING)
        )

    def evaluations(self, model: Any) -> float:
        system = self.physical_system()
        span = _TYPICAL_OBSERVATIONS * max(1, self.population / 2000) * self._observation_time()
        return span * system.estimate.evaluations_per_time() + 1e4 * model.dimension**2

    def python_seconds(self) -> float:
        return 1e-4 * _TYPICAL_OBSERVATIONS + langer_seconds(self.physical_system().equation)

    def memory(self, model: Any) -> float:
        return super().memory(model) + langer_memory(model)

    def course(self, run: Run, start: Start, motion: Motion, out: Results) -> Course:
        system, stepper = self.physical_system(), motion.stepper
        stepper.time_step = step = stepper.time_step  # looks must be evenly spaced
        finder = finder_at(start, system)
        condition = Gauge(system, "escaped_when", first := _frame_of(motion, finder.start))
        if condition(first) > 0:
            raise ParameterError(
                f"escaped_when holds in the relaxed start, which has {condition.described(first)}. "
                "So the imprint is not metastable, or the condition is not the one that you mean."
            )
        way = self._given_progress if self.progress else partial(self._progress_to_saddle, out=out)
        progress = way(run, motion, finder, condition)
        every = max(1, round(self._observation_time() / step))
        slowest = 1 / (system["damping"] * finder.slowest)
        escape = escape_test_of(system, motion, condition)
        return Course(progress, escape, every, slowest, not self.progress)

    def _given_progress(
        self, run: Run, motion: Motion, finder: SaddleFinder, condition: Gauge
    ) -> Callable[[float], float]:
        """It is turned around if it is lower in a target that has escaped."""
        system, first = self.physical_system(), _frame_of(motion, finder.start)
        gauge = Gauge(system, "progress", first)
        beyond = _frame_of(motion, target_of(run, system, finder))
        sign = -1 if condition(beyond) > 0 and gauge(beyond) < gauge(first) else 1
        return lambda _: sign * gauge(Frame(motion.context, motion.stepper))

    def _progress_to_saddle(
        self, run: Run, motion: Motion, finder: SaddleFinder, condition: Gauge, out: Results
    ) -> Callable[[float], float]:
        system = self.physical_system()
        passes = passes_of(run, system, finder)
        if not condition(beyond := _frame_of(motion, passes[0].beyond)) > 0:
            raise ParameterError(
                f"Beyond the saddle the gas comes to rest with {condition.described(beyond)}, "
                "where escaped_when does not hold. Let it hold there, or give target_imprint."
            )
        height = add_barrier(run, finder, passes, system["damping"], out) / system["temperature"]
        if height < _LOWEST_BARRIER:
            run.warn(
                f"The barrier is only {height:.2g} k_B·T, so the start is hardly metastable, and "
                'its decay need not be exponential. Time it with experiment = "gas_escape".'
            )
        exits = (found for found in passes if condition(_frame_of(motion, found.beyond)) > 0)
        ways = [Progress(finder, found, system["damping"]) for found in exits]
        return lambda last: max(way.of(motion.stepper.amplitudes, last) for way in ways)


def _frame_of(motion: Motion, amplitudes: NDArray) -> Frame:
    return Frame(motion.context, SPGPE(State(motion.stepper.model, amplitudes)))
