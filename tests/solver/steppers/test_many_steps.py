"""Many steps in one compiled call are the same as one at a time."""

import numpy as np
import pytest

from tgpe.solver import HMC, SGLE, TGPE, DivergenceError, Model, State

MODELS = [
    Model(32, dimension=1, aspect_x=1.5),
    Model(16, dimension=2, projector="single", precision="float32"),
    Model(16),
]
STEPPERS = {
    "held density": lambda state: SGLE(state, temperature=1, counterflow=0.3, rng=0),
    "held pressure": lambda state: SGLE(state, temperature=1, hold="pressure", rng=0),
    "cold": lambda state: SGLE(state, temperature=0, hold="chemical_potential"),
    "old generator": lambda state: SGLE(
        state, temperature=1, rng=np.random.Generator(np.random.MT19937(0))
    ),
    "dop853": TGPE,
    "adams": lambda state: TGPE(state, method="adams"),
    "hmc": lambda state: HMC(state, temperature=1, rng=0),
}


def everything(stepper):
    mu = getattr(stepper, "chemical_potential", None)
    return stepper.amplitudes.tobytes(), stepper.time, stepper.evaluations, mu


@pytest.mark.parametrize("model", MODELS, ids=lambda model: str(model.box))
@pytest.mark.parametrize("make", STEPPERS.values(), ids=STEPPERS)
def test_the_bits_are_the_same(rough_state, monkeypatch, model, make):
    def course():
        stepper = make(rough_state(model))
        times = (2, 1, 3) if isinstance(stepper, HMC) else (2.03, 0.51, 3, 0.001, 1)
        return [stepper.advance(time) and everything(stepper) for time in times]

    together = course()
    monkeypatch.setattr(model.evaluator(), "entry", None)
    assert together == course()


def test_steps_are_taken_together_and_pause_where_asked():
    sgle = SGLE(State.uniform(MODELS[0]), temperature=1, time_step=0.01, rng=0)
    sgle.step_until(10, pause_at=0.995)
    assert (sgle.time, sgle.evaluations) == (1, 101)


def test_shortened_steps_are_taken_together_too():
    sgle = SGLE(State.uniform(MODELS[0]), temperature=1, time_step=0.01, rng=0)
    sgle.advance(0.005)
    assert sum(iter(lambda: sgle.step_until(10), False)) <= 3
    assert sgle.time == 10


@pytest.mark.parametrize("seed", range(4))
def test_it_stops_at_the_same_step_when_the_condensate_gives_way(seed):
    fast, slow = (
        SGLE(State.uniform(MODELS[0]), temperature=1, counterflow=0.5, rng=seed) for _ in "ab"
    )
    calls = 0
    while fast.condensate_is_fullest():
        calls += fast.step_until(np.inf, minds_condensate=True)
    while slow.condensate_is_fullest():
        slow.step()
    assert everything(fast) == everything(slow)
    assert calls < slow.evaluations / 5


@pytest.mark.parametrize("kind", [SGLE, TGPE])
def test_a_blow_up_is_seen_at_the_same_step(rough_state, kind):
    options = {"temperature": 1, "rng": 0} if kind is SGLE else {"method": "rk4"}
    fast, slow = (kind(rough_state(MODELS[2]), time_step=0.5, **options) for _ in "ab")
    with pytest.raises(DivergenceError):
        fast.advance(50)
    with pytest.raises(DivergenceError):
        list(iter(slow.step, True))
    assert fast.time == slow.time
