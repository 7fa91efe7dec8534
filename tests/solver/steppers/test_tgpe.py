import numpy as np
import pytest

from tgpe.solver import SGLE, TGPE, DivergenceError, Model, State, measure


@pytest.mark.parametrize("projector", ["double", "single"])
@pytest.mark.parametrize("method", ["dop853", "rk4"])
def test_energy_mass_and_momentum_are_conserved(rough_state, projector, method):
    start = rough_state(Model(16, projector=projector), density=1.2)
    step = TGPE(start, method=method).time_step / 4
    end = TGPE(start, method=method, time_step=step).advance(1)
    assert np.linalg.norm(end.amplitudes - start.amplitudes) > 0.5
    before, after = measure(start), measure(end)
    assert abs(before.momentum) > 1e-3
    for name in ("energy", "density", "momentum"):
        assert getattr(after, name) == pytest.approx(getattr(before, name), abs=1e-8)


@pytest.mark.parametrize(("method", "order", "step"), [("dop853", 8, 1 / 24), ("rk4", 4, 1 / 200)])
def test_order_of_convergence(rough_state, method, order, step):
    start = rough_state(Model(16))
    exact = TGPE(start, time_step=1 / 400).advance(0.5).amplitudes
    coarse, fine = (
        np.linalg.norm(TGPE(start, method=method, time_step=dt).advance(0.5).amplitudes - exact)
        for dt in (step, step / 2)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize("method", ["dop853", "rk4"])
@pytest.mark.parametrize("k", [1, 3, 5])
def test_sound_has_the_bogoliubov_frequency(method, k):
    model, density = Model(24), 1.5
    wave = np.cos(k * np.indices(model.shape)[1] * 2 * np.pi / 24)
    start = State.from_field(model, np.sqrt(density * (1 + 1e-6 * wave)))
    e = 2 * model.alpha**2 * k**2
    frequency = np.sqrt(e * (e + 2 * model.sound_speed**2 * density)) / (2 * model.alpha)
    tgpe = TGPE(start, method=method)
    for time in (0.77, 1.54):  # not whole steps
        ripple = abs(tgpe.advance(0.77).to_field()) ** 2 / density - 1
        assert tgpe.time == pytest.approx(time)
        assert 2e6 * np.mean(ripple * wave) == pytest.approx(np.cos(frequency * time), abs=1e-3)


@pytest.mark.parametrize("temperature", [0.09, 1, 4])
def test_the_default_step_keeps_the_drift_below_1e_4(temperature):
    warm = SGLE(State.uniform(Model(32)), temperature=temperature, rng=0).advance(10)
    before, after = measure(warm), measure(TGPE(warm).advance(10))
    assert 0 < abs(after.energy - before.energy) < 1e-4 * before.excitation_energy


def test_float32_follows_float64(rough_state):
    ends = [TGPE(rough_state(Model(16, precision=p))).advance(1) for p in ("float32", "float64")]
    assert ends[0].amplitudes.dtype == np.complex64
    np.testing.assert_allclose(ends[0].amplitudes, ends[1].amplitudes, atol=2e-5)


def test_a_blow_up_names_the_time_step(rough_state):
    with pytest.raises(DivergenceError, match=r"time_step = 0\.5 is probably too large"):
        TGPE(rough_state(Model(16)), method="rk4", time_step=0.5).advance(20)
