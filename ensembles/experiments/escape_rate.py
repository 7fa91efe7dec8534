"""The rate at which counterflow takes the condensate from k = 0."""

from collections.abc import Callable
from typing import Any, ClassVar

from numpy.typing import NDArray

from tgpe.ensembles.experiments.escape import has_left_zero
from tgpe.ensembles.protocols.rate import LOOKS_FOR_EACH_TRIAL, RATE_RESULTS, Splitting
from tgpe.ensembles.protocols.warm_vortices import shared_steady
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.box_keys import BoxInCounterflow
from tgpe.solver.initial_states.saddles import steady_saddle
from tgpe.solver.initial_states.steady_vortices import check_speed, nucleus_dimension
from tgpe.solver.steppers.sgle import default_sgle_step
from tgpe.solver.vortices.barriers import rough_log_wait
from tgpe.solver.vortices.nucleus import PhaseDrop, SaddleOverlap

_DEFAULT_STEPS_BETWEEN_LOOKS = 5


class EscapeRate(Splitting, BoxInCounterflow):
    """The rate of `escape`, by forward-flux sampling, for waits of any length.

    Copies of the SGLE that have come further toward the saddle are multiplied, level by level,
    until they escape. One run is one unbiased estimate. Give it 3 or more realizations: their
    scatter is the error. Average their rates, never their waits or logarithms.
    """

    name = "escape_rate"
    version = 2
    results: ClassVar = RATE_RESULTS

    def check(self, model: Any) -> None:
        if not self.temperature:
            raise ValueError("Nothing escapes at temperature = 0: give one above it.")
        check_speed(model, self.counterflow)

    def escape_test(self, stepper: Any) -> Callable[[], bool]:
        return has_left_zero(stepper)

    def progress(self, run: Run) -> Callable[[NDArray], float]:
        saddle = shared_steady(run, steady_saddle, speed=self.counterflow).state
        if nucleus_dimension(saddle) == 1:
            return PhaseDrop(run.model, saddle.amplitudes, self.counterflow).of
        return SaddleOverlap(run.model, saddle.amplitudes).of

    def steps_between_looks(self) -> int:
        default = default_sgle_step(self.physical_system().bath)
        return max(1, round(_DEFAULT_STEPS_BETWEEN_LOOKS * default / (self.time_step or default)))

    def evaluations(self, model: Any) -> float:
        step = self.time_step or default_sgle_step(self.physical_system().bath)
        log_wait = max(0.0, rough_log_wait(model, self.temperature, self.counterflow))
        trial_time = (1 + 0.16 * log_wait) * model.slowest_time  # over all levels; measured at 32³
        steps = LOOKS_FOR_EACH_TRIAL * self.steps_between_looks() + trial_time / step
        return 1.3 * self.population * steps + 30 * model.resolution
