"""Each sampler as a chain of equilibrium samples: its burn-in, and what it needs to be trusted."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.steppers.sampler import Sampler
from tgpe.solver.steppers.sgle import SGLE


def slowest_time(equation: Equation) -> float:
    """In which the SGLE relaxes the longest wave of the box, or the lowest mode of a trap."""
    return 1 / equation.softest_energy if equation.oscillator else equation.slowest_time


class Chain(ABC):
    """Making one runs its burn-in, after which a μ that was steered is frozen.

    With `boosts` it also draws the winding around the box, if its sampler can.
    """

    length_parameter: ClassVar[str]
    fewest_steps_between_samples: ClassVar[int]
    sampler: Sampler
    burn_in: float

    @abstractmethod
    def require_healthy(self, length: float, energies: NDArray) -> None:
        """Raise if the samples of that length are worthless."""

    def outlasts_slowest_mode(self, length: float) -> bool:
        """A short series cannot show its slowest mode, so a known time is a floor too."""
        return True

    def report(self, out: Results) -> None:  # noqa: B027
        """Add what it knows of itself."""


class LangevinChain(Chain):
    length_parameter, fewest_steps_between_samples = "duration", 5
    sampler: SGLE

    def __init__(
        self,
        run: Run,
        start: State,
        bath: dict[str, Any],
        time_step: float | None,
        burn_in: float,
        boosts: bool = False,
    ) -> None:
        self.burn_in = burn_in
        self.sampler = sgle = SGLE(start, **bath, time_step=time_step, rng=run.rng)
        run.advance(sgle, burn_in / 2)
        steering = Tracker(lambda: {"mu": sgle.chemical_potential}, every=sgle.time_step)
        run.advance(sgle, burn_in / 2, steering)
        if sgle.bath.is_steered:
            sgle.freeze(steering.series()["mu"].mean())

    def require_healthy(self, length: float, energies: NDArray) -> None:
        self.sampler.require_stable()

    def outlasts_slowest_mode(self, length: float) -> bool:
        return length >= 2 * slowest_time(self.sampler.model)


class MonteCarloChain(Chain):
    length_parameter, fewest_steps_between_samples = "samples", 1
    sampler: HMC

    def __init__(
        self,
        run: Run,
        start: State,
        bath: dict[str, Any],
        time_step: float | None,
        burn_in: float,
        boosts: bool = False,
    ) -> None:
        self.burn_in = burn_in
        trajectories = math.ceil(burn_in)
        self.sampler = HMC(start, **bath, tuning=trajectories, boosts=boosts, rng=run.rng)
        run.advance(self.sampler, trajectories)

    def require_healthy(self, length: float, energies: NDArray) -> None:
        if length >= 8 and np.ptp(energies) == 0:
            raise ParameterError("No trajectory was accepted: raise burn_in, so that HMC can tune.")

    def report(self, out: Results) -> None:
        out.add("acceptance", self.sampler.acceptance)


CHAINS: dict[str, type[LangevinChain | MonteCarloChain]] = {
    "sgle": LangevinChain,
    "hmc": MonteCarloChain,
}
