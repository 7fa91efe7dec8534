"""The rate of escapes that are too rare to wait for."""

import math
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.escape import escape_test
from tgpe.ensembles.protocols.warm_vortices import shared_steady
from tgpe.ensembles.records.variables import dataset
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.watch import Watch
from tgpe.ensembles.systems.keys import Counterflow, Temperature
from tgpe.solver.bath import Bath
from tgpe.solver.initial_states.newton import newton_memory
from tgpe.solver.initial_states.saddles import steady_saddle
from tgpe.solver.initial_states.steady_vortices import check_speed, nucleus_dimension
from tgpe.solver.model import Model
from tgpe.solver.resumable import Saved
from tgpe.solver.state import State
from tgpe.solver.statistics.forward_flux import ESCAPED, ForwardFlux
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step
from tgpe.solver.vortices.barriers import rough_log_wait
from tgpe.solver.vortices.nucleus import PhaseDrop, SaddleOverlap

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_STEPS_BETWEEN_LOOKS = 5  # a look costs up to two steps
_RESTING_TIME = 3.0  # in the slowest time
_LOOKS_FOR_EACH_TRIAL = 20  # while crossings of the first level are counted
_DOWNHILL = 1.4  # the overlap from which hardly any ring shrinks again
_FEWEST_ANCESTORS = 2.0


class EscapeRate(AnyBoxExperiment):
    """The rate of `escape`, by forward-flux sampling, for waits of any length.

    Copies of the SGLE that have come further toward the saddle are multiplied, level by level,
    until they escape. One run is one unbiased estimate. Give it 3 or more realizations: their
    scatter is the error. Average their rates, never their waits or logarithms.
    """

    name = "escape_rate"
    protocol_name = Protocol.RATE
    version = 2
    results: ClassVar = {
        "rate": "Escapes per time: one over the mean wait. It is 0 if the population died out.",
        "log_rate": "Its natural logarithm, which is missing where the rate is 0.",
        "flux": "How often per time the fluid at rest reaches the first level.",
        "ancestors": "The effective number of those crossings from which the escapes descend.",
        "level_overlap": "Each `level`, as a share of the way to the saddle.",
        "level_chance": "The share of trials that reached each `level` from the one before.",
    }

    temperature: Temperature
    counterflow: Counterflow
    population: int = Field(
        300, ge=4, le=100_000, description="Trials for each level. More of them scatter less."
    )

    def check(self, model: Model) -> None:
        if not self.temperature:
            raise ValueError("Nothing escapes at temperature = 0: give one above it.")
        check_speed(model, self.counterflow)

    def _steps(self, model: Model) -> tuple[float, int]:
        """Their length, and how many lie between two looks at the field."""
        default = default_sgle_step(Bath.checked(model, self.temperature, self.counterflow))
        step = self.time_step or default
        return step, max(1, round(_DEFAULT_STEPS_BETWEEN_LOOKS * default / step))

    def evaluations(self, model: Model) -> float:
        step, every = self._steps(model)
        log_wait = max(0.0, rough_log_wait(model, self.temperature, self.counterflow))
        trial_time = (1 + 0.16 * log_wait) * model.slowest_time  # over all levels; measured at 32³
        steps = self.population * (_LOOKS_FOR_EACH_TRIAL * every + trial_time / step)
        return 1.3 * steps + 30 * model.resolution

    def memory(self, model: Model) -> float:
        captured = (model.complex_type.itemsize + 8) * model.mode_count
        return super().memory(model) + newton_memory(model) + 3 * self.population * captured

    def disk(self, model: Model) -> float:
        return 10e3

    def simulate(self, run: Run) -> "xr.Dataset":
        model, (step, every) = run.model, self._steps(run.model)
        saddle = shared_steady(run, steady_saddle, speed=self.counterflow)
        progress: PhaseDrop | SaddleOverlap
        if nucleus_dimension(saddle.state) == 1:
            progress = PhaseDrop(model, saddle.state.amplitudes, self.counterflow)
        else:
            progress = SaddleOverlap(model, saddle.state.amplitudes)
        sgle = SGLE(
            State.uniform(model),
            temperature=self.temperature,
            counterflow=self.counterflow,
            time_step=self.time_step,
            rng=run.rng,
        )
        resting = math.ceil(
            _RESTING_TIME * max(model.box.aspects) ** 2 / model.alpha / (every * step)
        )
        counting = _LOOKS_FOR_EACH_TRIAL * self.population
        sampling = ForwardFlux(
            _Walker(sgle), self.population, resting, counting, run.rng, _DOWNHILL
        )

        has_escaped = escape_test(sgle)

        def is_complete() -> bool:
            if round(sgle.time / step) % every:
                return False
            if not has_escaped():
                return sampling.observe(progress.of(sgle.amplitudes))
            sgle.require_stable()  # an unstable step also empties k = 0
            return sampling.observe(ESCAPED)

        run.advance(sgle, math.inf, until=Watch(is_complete, every), followers=[sampling])
        log_rate = sampling.log_rate - math.log(every * step)
        self._warn(run, sampling)
        variables = {
            "rate": math.exp(log_rate),
            "flux": sampling.flux / (every * step),
            "ancestors": sampling.ancestors,
            "level_overlap": ("level", sampling.levels),
            "level_chance": ("level", [1.0, *sampling.chances]),
        }
        variables |= {"log_rate": log_rate} if log_rate > -math.inf else {}
        return dataset(variables, {"level": range(len(sampling.levels))})

    def _warn(self, run: Run, sampling: ForwardFlux) -> None:
        if not sampling.ancestors:
            run.warn(
                "The population died out, so this replica's rate is 0. It belongs in the mean. "
                "If that happens often, raise population."
            )
        elif sampling.ancestors < _FEWEST_ANCESTORS:
            run.warn(
                f"The escapes descend from fewer than {_FEWEST_ANCESTORS:g} ancestors, so this "
                "replica may be off by a factor of several. The mean of many is still unbiased, "
                "but that of a few is usually too low: raise population or realizations."
            )


class _Walker:
    """The SGLE, whose clock and count of evaluations run on when it is put back."""

    def __init__(self, sgle: SGLE) -> None:
        self._sgle = sgle

    def capture(self) -> Saved:
        return {k: v for k, v in self._sgle.saved().items() if k not in ("time", "evaluations")}

    def place(self, captured: Saved) -> None:
        self._sgle.restore(captured)
