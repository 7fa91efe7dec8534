"""Changing a stepper, going on from a warm state, and landing on a time."""

import copy
import itertools

import numpy as np
import pytest

from tgpe.solver import HMC, SGLE, TGPE, Model, ParameterError, State
from tgpe.solver.statistics.estimates import error_of_mean

MODEL = Model(16)


@pytest.fixture(scope="module")
def warm():
    sgle = SGLE(State.uniform(MODEL), temperature=2, rng=0)
    sgle.advance(60)
    return sgle


def identity(sgle, advance, count):
    """The mean of G + 2Q − μ·density − w·momentum, which is exactly T, and its error."""
    series = [
        (advance(), sgle.bath.equipartition(sgle.totals, sgle.chemical_potential))[1]
        for _ in range(count)
    ]
    return np.mean(series), error_of_mean(series)


@pytest.mark.parametrize(("before", "after"), [(2, 0.1), (0, 3)])
def test_a_quench_takes_effect(before, after):
    sgle = SGLE(State.uniform(MODEL), temperature=before, rng=1)
    sgle.advance(5)
    sgle.temperature = after
    sgle.advance(30)
    mean, error = identity(sgle, sgle.step, 2000)
    assert abs(mean - after) < 4 * error + 0.003 * after
    assert sgle.time_step == SGLE(sgle.state, temperature=after).time_step


@pytest.mark.parametrize(
    "change",
    [
        {"counterflow": 0.4},
        {"hold": "pressure"},
        {"hold_at": 1.2},
        {"hold": "chemical_potential", "hold_at": 3},
        {"time_step": 0.01},
    ],
)
def test_a_changed_stepper_goes_on_as_one_that_was_made_so(warm, change):
    changed, made = SGLE(warm.state, temperature=0), SGLE(warm.state, temperature=0, **change)
    for name, value in change.items():
        setattr(changed, name, value)
        assert getattr(changed, name) == value
    if made.hold != "chemical_potential":
        changed.chemical_potential = made.chemical_potential
    np.testing.assert_array_equal(changed.advance(1).amplitudes, made.advance(1).amplitudes)


def test_the_tgpes_step_can_be_set(warm):
    changed, made = TGPE(warm.state), TGPE(warm.state, time_step=0.01)
    changed.time_step = 0.01
    np.testing.assert_array_equal(changed.advance(0.1).amplitudes, made.advance(0.1).amplitudes)


def test_what_would_be_ignored_raises(warm):
    state = warm.state
    sgle, hmc = SGLE(state, temperature=1), HMC(state, temperature=1)
    cases = {sgle: "temprature model state", hmc: "temperature time_step tuning"}
    for stepper, names in (cases | {TGPE(state): "temperature method totals"}).items():
        for name in names.split():
            with pytest.raises(AttributeError):
                setattr(stepper, name, 0.5)
    with pytest.raises(ParameterError, match="0 or more"):
        sgle.temperature = -1
    assert (sgle.temperature, hmc.temperature, hmc.time_step) == (1, 1, 1)


def test_a_copy_goes_on_alike(warm):
    sgle = SGLE(warm.state, temperature=1, rng=0)
    twin = copy.deepcopy(sgle)
    np.testing.assert_array_equal(twin.advance(1).amplitudes, sgle.advance(1).amplitudes)


def test_a_new_sampler_starts_from_the_mu_of_its_field(warm):
    steered, implied, dips = [], [], []
    for seed in range(60):
        state = warm.advance(3)
        steered.append(warm.chemical_potential)
        implied.append(SGLE(state, temperature=0.1).chemical_potential)
        assert HMC(state, temperature=2).chemical_potential == implied[-1]
        onward = SGLE(state, temperature=2, rng=seed)
        onward.advance(0.3)
        dips.append(onward.totals.density - 1)
    misses = np.subtract(implied, steered)
    assert np.mean(steered) - MODEL.sound_speed**2 > 10 * error_of_mean(misses)
    assert abs(misses.mean()) < 4 * error_of_mean(misses)
    assert abs(np.mean(dips)) < 4 * error_of_mean(dips)


def test_a_plane_wave_implies_its_own_mu():
    for k in range(1, 4):
        wave = np.exp(2j * np.pi * k * np.arange(16) / 16) * np.ones((16, 16, 1))
        sgle = SGLE(State.from_field(MODEL, wave), temperature=0)
        assert sgle.chemical_potential == pytest.approx(4 + 2 * MODEL.alpha**2 * k**2)


@pytest.mark.parametrize("durations", [[0.005, 0.07], [0.0375]], ids=["uneven", "even"])
def test_short_advances_land_on_their_times_and_keep_the_temperature(warm, durations):
    sgle, lengths = SGLE(warm.state, temperature=2, rng=2), itertools.cycle(durations)
    mean, error = identity(sgle, lambda: sgle.advance(next(lengths)), 8000)
    assert sgle.time == 300
    assert abs(mean - 2) < 4 * error + 0.006


@pytest.mark.parametrize("steps", [[0.3], [1.02], [0.01, 1], [0.2, 3.5], [10.3]], ids=str)
def test_a_long_wave_of_the_phase_diffuses_at_its_rate_under_any_calls(steps):
    ring = Model(32, dimension=1)
    wave = State.from_field(ring, np.exp(0.01j * np.sin(np.arange(32) * np.pi / 16)))
    sgle, lengths = SGLE(wave, temperature=1e-12, rng=0), itertools.cycle(steps)
    while sgle.time < 8:
        sgle.advance(next(lengths) * sgle.time_step)
    left = abs(sgle.amplitudes[ring.modes.zero + 1]) / 0.005
    assert -np.log(left) / sgle.time == pytest.approx(ring.alpha, rel=0.01)


def test_exact_changes_nothing(warm):
    plain, exact = (SGLE(warm.state, temperature=2, rng=0) for _ in "ab")
    plain.advance(0.05), exact.advance(0.05, exact=True)
    assert plain.time == exact.time == 0.05
    np.testing.assert_array_equal(plain.amplitudes, exact.amplitudes)


def test_hmc_refuses_a_part_of_a_trajectory_before_it_moves(warm):
    hmc = HMC(warm.state, temperature=1)
    with pytest.raises(ParameterError, match="whole number"):
        hmc.advance(1.5)
    assert hmc.time == 0
