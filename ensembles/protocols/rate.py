"""The rate of escapes that are too rare to wait for, by forward-flux sampling."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.common import quantities as q
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.watch import Watch
from tgpe.ensembles.systems.base import Motion, Start
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import newton_memory
from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.splitting.basin import ESCAPED, Basin
from tgpe.solver.splitting.branching import ANCESTORS, Branching
from tgpe.solver.splitting.pilot import Pilot
from tgpe.solver.steppers.base import Stepper
from tgpe.solver.steppers.sampler import Sampler

if TYPE_CHECKING:
    import xarray as xr

_RESTING_TIME = 3.0  # in the time in which the slowest wave relaxes
_FEWEST_RESTING = 150  # observations
_DOWNHILL = 1.4  # the progress from which hardly any trial comes back, if the saddle is at 1
_LARGEST_PILOT = 300
_FAR_UP, _SPOT_CHECKS = 0.5, 32  # below that progress, a slow test is made once in so many looks

RATE_RESULTS = {
    "rate": "Escapes per time: one over the mean wait.",
    "log_rate": "Its natural logarithm.",
    "flux": "How often per time the fluid at rest reaches the first level.",
    "grown_population": "How many of those crossings were followed.",
    "ancestors": "The effective number of independent families in which the escapes came.",
    "level_overlap": "The progress at each `level`. By default the saddle is at 1.",
    "level_chance": "The chance of reaching each `level` from the one before.",
}


class Course(NamedTuple):
    """How to follow the way to an escape. Times are in the solver's units.

    The `progress` is looked at `every` so many steps, and told its last value. If it
    `knows_saddle`, it is 0 at the start and 1 there.
    """

    progress: Callable[[float], float]
    escape: EscapeTest
    every: int
    slowest_time: float
    knows_saddle: bool = True


class Splitting(BaseExperiment):
    """Copies of the system that have made more progress are multiplied, until they escape."""

    protocol_name = Protocol.RATE

    population: int = Field(
        300,
        ge=4,
        le=1_000_000,
        description="The fewest crossings of the first level to follow. A run adds more until the "
        f"escapes have about {ANCESTORS} ancestors.",
    )

    @abstractmethod
    def course(self, run: Run, start: Start, motion: Motion, out: Results) -> Course:
        """It may fix the stepper's step, and add what it has found out to the results."""

    def memory(self, model: Equation) -> float:
        captured = (model.complex_type.itemsize + 8) * model.mode_count
        return super().memory(model) + newton_memory(model) + 3 * _LARGEST_PILOT * captured

    def disk(self, model: Equation) -> float:
        return 10e3

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        start, out = system.start(run), Results(system.scales)
        motion = system.motion(run, start)
        course, stepper = self.course(run, start, motion, out), motion.stepper
        walker, interval = _Walker(stepper, course), course.every * stepper.time_step
        resting = max(_FEWEST_RESTING, math.ceil(_RESTING_TIME * course.slowest_time / interval))
        basin = Basin(walker, resting, _DOWNHILL if course.knows_saddle else ESCAPED)

        def follow(director: Pilot | Branching) -> None:
            def is_complete() -> bool:
                progress = walker.observation()
                return progress is not None and director.observe(progress)

            watch, followers = Watch(is_complete, course.every), [walker, course.escape, basin]
            run.advance(stepper, math.inf, until=watch, followers=[*followers, director])

        follow(pilot := Pilot(basin, min(self.population, _LARGEST_PILOT), run.rng))
        basin.return_home()
        follow(branching := Branching(basin, pilot.ladder, self.population, run.rng))
        system.finish(start, motion, out)
        out.add("rate", rate := branching.rate / interval, q.RATE)
        out.add("rate_error", rate * branching.relative_error, q.RATE)
        out.add("log_rate", math.log(out["rate"]))
        out.add("flux", basin.crossings / (basin.looks * interval), q.RATE)
        out.add("grown_population", branching.population)
        out.add("ancestors", branching.ancestors)
        out.add_axis("level", list(range(len(branching.levels))))
        out.add("level_overlap", branching.levels, q.NUMBER, "level")
        chances = [1.0, *(branching.reach[1:] / branching.reach[:-1])]
        out.add("level_chance", chances, q.NUMBER, "level")
        if branching.ancestors < ANCESTORS / 3:
            run.warn(
                "A few large families carry this rate, so its error is rough. It has no bias: "
                "average it with those of more realizations."
            )
        return out.dataset()


class _Walker(Resumable):
    """A stepper whose clock and count of evaluations run on when it is put back."""

    changing = ("_progress",)

    def __init__(self, stepper: Stepper, course: Course) -> None:
        self._stepper, self._course, self._progress = stepper, course, 0.0

    def observation(self) -> float | None:
        """After any step. It gives the progress if a look is due."""
        stepper, course = self._stepper, self._course
        look, rest = divmod(round(stepper.time / stepper.time_step), course.every)
        if rest:
            return None
        progress = course.progress(self._progress)
        if self._is_test_due(look, progress) and course.escape():
            return ESCAPED
        # One that seems to have escaped is not back in the basin, whatever its progress says.
        self._progress = max(progress, self._progress) if course.escape.is_pending else progress
        return self._progress

    def _is_test_due(self, look: int, progress: float) -> bool:
        """Counting vortices takes longer than many steps."""
        course, escape = self._course, self._course.escape
        if not escape.commitment:
            return True
        is_near = escape.is_pending or progress > _FAR_UP or not course.knows_saddle
        return look % (max(1, escape.every // course.every) * (1 if is_near else _SPOT_CHECKS)) == 0

    def capture(self) -> Saved:
        """Only a sampler's noise has a memory."""
        stepper, own = self._stepper, self.saved() | self._course.escape.capture()
        if not isinstance(stepper, Sampler):
            return own | {"amplitudes": stepper.amplitudes.copy()}
        return own | {k: v for k, v in stepper.saved().items() if k not in ("time", "evaluations")}

    def place(self, captured: Saved) -> None:
        self._stepper.restore(captured)
        self._course.escape.place(captured)
        self.restore(captured)
