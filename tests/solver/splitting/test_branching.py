"""Against a chain whose mean first-passage time is the solution of a linear system."""

import math

import numpy as np
import pytest

from tgpe.solver import ParameterError
from tgpe.solver.splitting.basin import ESCAPED, Basin
from tgpe.solver.splitting.branching import ANCESTORS, Branching
from tgpe.solver.splitting.pilot import Ladder, Pilot

MOVES = np.array([-2, -1, 1, 2])  # a jump of two can skip a level


class Chain:
    """A Metropolis walk in a well with a barrier at 20 and an exit at 26."""

    def __init__(self, barrier, rng):
        energy = barrier * np.sin(np.pi * np.arange(29) / 40) ** 2
        self.steps = np.zeros((26, 29))
        for here in range(26):
            for there in (here + MOVES)[here + MOVES >= 0]:
                self.steps[here, there] = min(1, math.exp(energy[here] - energy[there])) / 4
            self.steps[here, here] = 1 - self.steps[here].sum()
        self.here, self._rng, self._sums = 0, rng, self.steps.cumsum(axis=1)

    def exact_rate(self):
        return 1 / np.linalg.solve(np.eye(26) - self.steps[:, :26], np.ones(26))[0]

    def step(self):
        self.here = int(self._sums[self.here].searchsorted(self._rng.random()))
        return ESCAPED if self.here > 25 else self.here + self._rng.random()

    def capture(self):
        return self.here

    def place(self, captured):
        self.here = captured


def follow(director, chain):
    while not director.observe(chain.step()):
        pass
    return director


def sampled(barrier, population, rng, spoil=None):
    """The run, and its rate over the exact one."""
    chain = Chain(barrier, rng)
    basin = Basin(chain, 150, downhill=22)
    ladder = follow(Pilot(basin, population, rng), chain).ladder
    basin.return_home()
    run = follow(Branching(basin, spoil(ladder) if spoil else ladder, population, rng), chain)
    return run, run.rate / chain.exact_rate()


@pytest.mark.parametrize(("barrier", "population", "replicas"), [(20, 100, 40), (8, 4, 120)])
@pytest.mark.long
def test_the_mean_rate_is_exact_and_its_errors_cover(barrier, population, replicas):
    rng = np.random.default_rng(0)
    runs, ratios = zip(*(sampled(barrier, population, rng) for _ in range(replicas)), strict=True)
    error = np.std(ratios) / math.sqrt(replicas)
    assert abs(np.mean(ratios) - 1) < 3 * error < 0.2
    assert 0.7 < np.std(ratios) / np.mean([run.relative_error for run in runs]) < 1.4
    assert np.median([run.ancestors for run in runs]) > 0.8 * ANCESTORS


@pytest.mark.long
@pytest.mark.parametrize("power", [0.6, 1.4])
def test_a_pilot_that_is_far_off_costs_only_time(power):
    def spoil(ladder):
        return Ladder(ladder.levels, np.power(ladder.reach, power))

    rng = np.random.default_rng(0)
    runs, ratios = zip(*(sampled(10, 4, rng, spoil) for _ in range(6)), strict=True)
    assert abs(np.mean(ratios) - 1) < 3 * 0.3 / math.sqrt(6)
    assert min(run.population for run in runs) > 100


def test_a_population_is_the_fewest_crossings_to_follow():
    run, _ = sampled(5, 2000, np.random.default_rng(0))
    assert run.population >= 2000 and run.ancestors > 3 * ANCESTORS


def test_an_escape_under_way_does_not_place_the_first_level():
    rng = np.random.default_rng(0)
    basin = Basin(Chain(5, rng), 20, downhill=22)
    for progress in [*range(15, 25), *rng.random(20)]:
        basin.is_crossing(progress)
    assert basin.first_level < 1


@pytest.mark.parametrize(
    ("progress", "words"),
    [
        (lambda chain, look: ESCAPED if chain.here > 3 else chain.here, "not metastable"),
        (lambda chain, look: 1.0, "does not fluctuate"),
        (lambda chain, look: chain.here + 50 * (look > 400), "comes to rest in another state"),
        (lambda chain, look: min(chain.here, 9), "No copy gets any further"),
    ],
)
def test_what_has_no_rate_is_refused(progress, words):
    rng = np.random.default_rng(0)
    chain = Chain(8, rng)
    chain.steps[12:] = np.eye(29)[11]  # it has no exit
    chain._sums = chain.steps.cumsum(axis=1)
    pilot = Pilot(Basin(chain, 300), 100, rng)
    with pytest.raises(ParameterError, match=words):
        for look in range(1_000_000):
            chain.step()
            pilot.observe(progress(chain, look))


def test_a_way_out_that_the_progress_does_not_see_is_counted_once():
    """Any walker may be doomed unseen, with a chance that is known, and escape ten looks later."""

    class Leaky(Chain):
        doomed = 0

        def step(self):
            self.doomed += bool(self.doomed) or self._rng.random() < 2e-3
            progress = super().step()
            return ESCAPED if self.doomed > 10 else progress

        def capture(self):
            return self.here, self.doomed

        def place(self, captured):
            self.here, self.doomed = captured

    rng = np.random.default_rng(0)
    chain = Leaky(6, rng)
    basin = Basin(chain, 150, downhill=22)
    ladder = follow(Pilot(basin, 50, rng), chain).ladder
    basin.return_home()
    run = follow(Branching(basin, ladder, 2000, rng), chain)
    assert run.rate == pytest.approx(2e-3 + chain.exact_rate(), rel=3 * run.relative_error + 0.1)
    assert run.relative_error < 0.2
