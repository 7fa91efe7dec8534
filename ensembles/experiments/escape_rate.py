"""The rate at which counterflow takes the condensate from k = 0."""

from typing import Any, ClassVar

from tgpe.ensembles.experiments.escape import has_left_zero
from tgpe.ensembles.protocols.rate import RATE_RESULTS, Course, Splitting
from tgpe.ensembles.protocols.warm_vortices import shared_steady
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Motion, Start
from tgpe.ensembles.systems.box_keys import BoxInCounterflow
from tgpe.solver.barriers.progress import counterflow_progress
from tgpe.solver.initial_states.saddles import steady_saddle
from tgpe.solver.initial_states.steady_vortices import check_speed
from tgpe.solver.steppers.sgle import default_sgle_step
from tgpe.solver.vortices.barriers import rough_log_wait

_DEFAULT_STEPS_BETWEEN_LOOKS = 5


class EscapeRate(Splitting, BoxInCounterflow):
    """The rate of `escape`, by forward-flux sampling, for waits of any length.

    Copies of the SGLE that have come further toward the saddle are multiplied, level by level,
    until they escape. One run is one unbiased estimate, good to about 30%. Average the rates of
    several realizations, never their waits or logarithms.
    """

    name = "escape_rate"
    version = 3
    results: ClassVar = RATE_RESULTS

    def check(self, model: Any) -> None:
        if not self.temperature:
            raise ValueError("Nothing escapes at temperature = 0: give one above it.")
        check_speed(model, self.counterflow)

    def course(self, run: Run, start: Start, motion: Motion, out: Results) -> Course:
        sgle: Any = motion.stepper
        gauge = counterflow_progress(shared_steady(run, steady_saddle, speed=self.counterflow))
        default = default_sgle_step(sgle.bath)
        every = max(1, round(_DEFAULT_STEPS_BETWEEN_LOOKS * default / sgle.time_step))
        escape = EscapeTest(sgle, has_left_zero(sgle))
        return Course(
            lambda last: gauge.of(sgle.amplitudes, last), escape, every, run.model.slowest_time
        )

    def evaluations(self, model: Any) -> float:
        step = self.time_step or default_sgle_step(self.physical_system().bath)
        log_wait = max(0.0, rough_log_wait(model, self.temperature, self.counterflow))
        trial_time = (1 + 0.16 * log_wait) * model.slowest_time  # over all levels; measured at 32³
        steps = 100 + trial_time / step
        return 1.3 * (300 + max(self.population, 100 * log_wait)) * steps + 30 * model.resolution
