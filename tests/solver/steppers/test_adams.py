import numpy as np
import pytest

from tgpe.solver import SGLE, TGPE, DivergenceError, Model, State, measure

MODEL = Model(16)


def test_it_converges_at_about_the_tenth_order(rough_state):
    start = rough_state(MODEL)
    exact = TGPE(start, time_step=1 / 400).advance(1.003).amplitudes
    coarse, fine = (
        np.linalg.norm(TGPE(start, method="adams", time_step=dt).advance(1.003).amplitudes - exact)
        for dt in (1 / 64, 1 / 128)
    )
    assert 9.5 < np.log2(coarse / fine) < 11.5


def test_times_between_its_steps_do_not_disturb_it(rough_state):
    whole, parts = (TGPE(rough_state(MODEL), method="adams") for _ in "ab")
    whole.advance(3)
    for duration in (0.013, 0.031, 0.656, 0.3001, 1.9999):
        parts.advance(duration)
    np.testing.assert_allclose(parts.amplitudes, whole.amplitudes, atol=1e-11)
    assert parts.evaluations < whole.evaluations + 60


def test_its_step_can_change(rough_state):
    tgpe = TGPE(start := rough_state(MODEL), method="adams")
    tgpe.advance(0.503)
    tgpe.time_step = 0.004
    exact = TGPE(start, time_step=1 / 400).advance(1)
    np.testing.assert_allclose(tgpe.advance(0.497).amplitudes, exact.amplitudes, atol=1e-6)


@pytest.mark.parametrize(
    ("projector", "temperature"), [("single", 1), ("single", 4), ("double", 20)]
)
def test_the_default_step_is_cheaper_and_holds_when_hot(projector, temperature):
    start = State.uniform(Model(32, projector=projector))
    warm = SGLE(start, temperature=temperature, rng=0).advance(10)
    adams = TGPE(warm, method="adams")
    before, after = measure(warm), measure(adams.advance(10))
    assert 0 < abs(after.energy - before.energy) < 1e-5 * before.excitation_energy
    assert adams.evaluations < 10 * 12 / TGPE(warm).time_step


def test_it_serves_a_symmetric_field():
    waves = np.cos(2 * np.indices((16,) * 3) * np.pi / 8)
    start = State.from_field(Model(16, symmetric=True), 1 + 0.3 * waves.prod(axis=0))
    ends = [TGPE(one, method="adams").advance(1) for one in (start, start.unfolded())]
    np.testing.assert_allclose(ends[0].to_field(), ends[1].to_field(), atol=1e-9)


def test_a_step_that_is_too_long_is_named(rough_state):
    with pytest.raises(DivergenceError, match=r"time_step = 0\.1 is probably too large"):
        TGPE(rough_state(MODEL), method="adams", time_step=0.1).advance(50)
