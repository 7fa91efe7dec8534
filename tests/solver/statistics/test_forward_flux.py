"""Against a chain whose mean first-passage time is the solution of a linear system."""

import math

import numpy as np
import pytest

from tgpe.solver import Model, ParameterError, State, steady_ring
from tgpe.solver.statistics.forward_flux import ESCAPED, ForwardFlux
from tgpe.solver.vortices.nucleus import SaddleOverlap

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


def sampled(barrier, population, rng):
    chain = Chain(barrier, rng)
    sampling = ForwardFlux(chain, population, 100, 100 + 10 * population, rng, downhill=22)
    while not sampling.observe(chain.step()):
        pass
    return sampling, math.exp(sampling.log_rate) / chain.exact_rate()


@pytest.mark.parametrize(("barrier", "population", "replicas"), [(20, 600, 25), (8, 12, 600)])
@pytest.mark.long
def test_the_mean_rate_is_exact_even_if_many_replicas_die(barrier, population, replicas):
    rng = np.random.default_rng(0)
    runs, ratios = zip(*(sampled(barrier, population, rng) for _ in range(replicas)), strict=True)
    error = np.std(ratios) / math.sqrt(replicas)
    assert abs(np.mean(ratios) - 1) < 3 * error < 0.45
    assert (min(ratios) == 0) == (population == 12)
    assert all((run.ancestors > 0) == (ratio > 0) for run, ratio in zip(runs, ratios, strict=True))


def test_an_escape_under_way_does_not_place_the_first_level():
    rng = np.random.default_rng(0)
    sampling = ForwardFlux(Chain(5, rng), 10, 20, 100, rng, downhill=22)
    for progress in [*range(15, 25), *rng.random(20)]:
        sampling.observe(progress)
    assert sampling.levels[0] < 1


def test_an_event_that_is_not_rare_is_refused():
    rng = np.random.default_rng(0)
    chain = Chain(-30, rng)
    sampling = ForwardFlux(chain, 10, 1000, 1000, rng)
    with pytest.raises(ParameterError, match="not rare"):
        while not sampling.observe(ESCAPED if chain.step() > 15 else chain.here):
            pass


def test_the_overlap_is_one_on_the_saddle_wherever_it_sits():
    model = Model(16)
    saddle = steady_ring(model, speed=1.4).state.amplitudes
    overlap = SaddleOverlap(model, saddle)
    moved = saddle * np.exp(1j * (model.wave_vectors @ [0.3, 1.0, 2.1] + 0.7))
    assert overlap.of(saddle) == pytest.approx(1, abs=1e-5)
    assert overlap.of(moved) == pytest.approx(1, abs=0.03)
    assert overlap.of(State.uniform(model).amplitudes) == 0
    assert overlap.of(steady_ring(model, speed=1.0).state.amplitudes) > 1.4
