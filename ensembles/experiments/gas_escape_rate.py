"""The rate at which a warm gas leaves a metastable state."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from numpy.typing import NDArray
from pydantic import Field

from tgpe.ensembles.experiments.gas_saddle import BARRIER_RESULTS, TargetImprint
from tgpe.ensembles.markers import OPTIONAL
from tgpe.ensembles.protocols.rate import RATE_RESULTS, Course, Splitting
from tgpe.ensembles.records.frame import Frame
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Motion, Start
from tgpe.ensembles.systems.gas.barrier import (
    add_barrier,
    barrier_of,
    finder_at,
    require_barrier,
    target_of,
)
from tgpe.ensembles.systems.gas.escaping import GasThatEscapes
from tgpe.ensembles.systems.gas.stationary import StationaryGas
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.ensembles.systems.gas.watching import Gauge, escape_test_of, healing_time
from tgpe.solver.barriers.langer import langer_memory, langer_seconds
from tgpe.solver.barriers.progress import WEAKEST_DAMPING, Progress
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe import SPGPE

_LOOK = 0.4  # between two looks at the progress, in the time in which the bath damps sound
_TYPICAL_OBSERVATIONS = 2e5


class GasEscapeRate(Splitting, StationaryGas, GasThatEscapes):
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
    target_imprint: TargetImprint = None

    def system_values(self) -> dict[str, Any]:
        return super().system_values() | {"record_interval": None}  # no step is cut for a record

    def check(self, model: Any) -> None:
        super().check(model)
        if not (self.temperature and self.damping):
            raise ValueError("Nothing escapes without a warm bath: give temperature and damping.")
        if self.start == "thermal":
            raise ValueError('The bath warms the start here: leave start = "thermal" out.')
        require_barrier(system := self.physical_system())
        system.formula("target_imprint")

    def _observation_time(self) -> float:
        system = self.physical_system()
        damping = system["damping"]
        return healing_time(system) * _LOOK / max(damping, WEAKEST_DAMPING)

    def evaluations(self, model: Any) -> float:
        system = self.physical_system()
        span = _TYPICAL_OBSERVATIONS * max(1, self.population / 2000) * self._observation_time()
        return span * system.estimate.evaluations_per_time() + 1e4 * model.dimension**2

    def python_seconds(self) -> float:
        return 1e-4 * _TYPICAL_OBSERVATIONS + langer_seconds(self.physical_system().equation)

    def memory(self, model: Any) -> float:
        return super().memory(model) + langer_memory(model)

    def course(self, run: Run, start: Start, motion: Motion, out: Results) -> Course:
        system, stepper, context = self.physical_system(), motion.stepper, motion.context
        stepper.time_step = step = stepper.time_step  # looks must be evenly spaced
        finder = finder_at(start, system)

        def frame_of(amplitudes: NDArray) -> Frame:
            return Frame(context, SPGPE(State(stepper.model, amplitudes)))

        condition = Gauge(system, "escaped_when", first := frame_of(finder.start))
        if condition(first) > 0:
            raise ParameterError(
                f"escaped_when holds in the relaxed start, which has {condition.described(first)}. "
                "So the imprint is not metastable, or the condition is not the one that you mean."
            )
        progress: Callable[[], float]
        if self.progress:
            gauge = Gauge(system, "progress", first)
            beyond = frame_of(target_of(run, system, finder))
            sign = -1 if condition(beyond) > 0 and gauge(beyond) < gauge(first) else 1

            def progress() -> float:
                return sign * gauge(Frame(context, stepper))
        else:
            barrier = barrier_of(run, system, finder)
            if not condition(beyond := frame_of(barrier.found.beyond)) > 0:
                raise ParameterError(
                    f"Beyond the saddle the gas comes to rest with {condition.described(beyond)}, "
                    "where escaped_when does not hold. Let it hold there, or give target_imprint."
                )
            add_barrier(run, barrier, system["damping"], out)
            path = Progress(finder, barrier.found, system["damping"])

            def progress() -> float:
                return path.of(stepper.amplitudes)

        damping = system["damping"]
        every = max(1, round(self._observation_time() / step))
        escape = escape_test_of(system, motion, condition)
        slowest = 1 / (damping * finder.slowest)
        return Course(progress, escape, every, slowest, not self.progress)
