"""The rate of escapes that are too rare to wait for, by forward-flux sampling."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

from numpy.typing import NDArray
from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.common import quantities as q
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.watch import Watch
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import newton_memory
from tgpe.solver.resumable import Saved
from tgpe.solver.statistics.forward_flux import ESCAPED, ForwardFlux
from tgpe.solver.steppers.base import Stepper

if TYPE_CHECKING:
    import xarray as xr

LOOKS_FOR_EACH_TRIAL = 20  # while crossings of the first level are counted
_RESTING_TIME = 3.0  # in the time in which the longest wave relaxes
_DOWNHILL = 1.4  # the progress from which hardly any trial comes back
_FEWEST_ANCESTORS = 2.0

RATE_RESULTS = {
    "rate": "Escapes per time: one over the mean wait. It is 0 if the population died out.",
    "log_rate": "Its natural logarithm, which is missing where the rate is 0.",
    "flux": "How often per time the fluid at rest reaches the first level.",
    "ancestors": "The effective number of those crossings from which the escapes descend.",
    "level_overlap": "Each `level`, as a share of the way to the saddle.",
    "level_chance": "The share of trials that reached each `level` from the one before.",
}


class Splitting(BaseExperiment):
    """Copies of the system that have made more progress are multiplied, until they escape."""

    protocol_name = Protocol.RATE

    population: int = Field(
        300, ge=4, le=100_000, description="Trials for each level. More of them scatter less."
    )

    @abstractmethod
    def escape_test(self, stepper: Stepper) -> Callable[[], bool]:
        """What tells whether it has escaped by now."""

    @abstractmethod
    def progress(self, run: Run) -> Callable[[NDArray], float]:
        """What tells how far some amplitudes are on the way: 0 at the start, 1 at the saddle."""

    @abstractmethod
    def steps_between_looks(self) -> int:
        """A look at the field costs up to two steps."""

    def memory(self, model: Equation) -> float:
        captured = (model.complex_type.itemsize + 8) * model.mode_count
        return super().memory(model) + newton_memory(model) + 3 * self.population * captured

    def disk(self, model: Equation) -> float:
        return 10e3

    def simulate(self, run: Run) -> "xr.Dataset":
        system, progress = self.physical_system(), self.progress(run)
        start, out = system.start(run), Results(system.scales)
        stepper, context, _ = motion = system.motion(run, start)
        step, every = stepper.time_step, self.steps_between_looks()
        resting = math.ceil(_RESTING_TIME * context.equation.slowest_time / (every * step))
        looks = resting, LOOKS_FOR_EACH_TRIAL * self.population
        sampling = ForwardFlux(_Walker(stepper), self.population, *looks, run.rng, _DOWNHILL)
        has_escaped = self.escape_test(stepper)

        def is_complete() -> bool:
            if round(stepper.time / step) % every:
                return False
            return sampling.observe(ESCAPED if has_escaped() else progress(stepper.amplitudes))

        run.advance(stepper, math.inf, until=Watch(is_complete, every), followers=[sampling])
        system.finish(start, motion, out)
        out.add("rate", math.exp(sampling.log_rate - math.log(every * step)), q.RATE)
        out.add("flux", sampling.flux / (every * step), q.RATE)
        out.add("ancestors", sampling.ancestors)
        out.add_axis("level", list(range(len(sampling.levels))))
        out.add("level_overlap", sampling.levels, q.NUMBER, "level")
        out.add("level_chance", [1.0, *sampling.chances], q.NUMBER, "level")
        if sampling.log_rate > -math.inf:
            second = system.scales.time if system.scales else 1.0
            out.add("log_rate", sampling.log_rate - math.log(every * step * second))
        _warn_of_few_ancestors(run, sampling.ancestors)
        return out.dataset()


def _warn_of_few_ancestors(run: Run, ancestors: float) -> None:
    if not ancestors:
        run.warn(
            "The population died out, so this replica's rate is 0. It belongs in the mean. "
            "If that happens often, raise population."
        )
    elif ancestors < _FEWEST_ANCESTORS:
        run.warn(
            f"The escapes descend from fewer than {_FEWEST_ANCESTORS:g} ancestors, so this "
            "replica may be off by a factor of several. The mean of many is still unbiased, "
            "but that of a few is usually too low: raise population or realizations."
        )


class _Walker:
    """A stepper whose clock and count of evaluations run on when it is put back."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper

    def capture(self) -> Saved:
        return {k: v for k, v in self._stepper.saved().items() if k not in ("time", "evaluations")}

    def place(self, captured: Saved) -> None:
        self._stepper.restore(captured)
