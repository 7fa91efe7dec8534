"""The SPGPE against exact motions, exact equilibria and HMC."""

import copy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tgpe.solver import (
    HMC,
    SPGPE,
    DivergenceError,
    Gas,
    Model,
    State,
    ground_state,
    imprinted,
    thermal_state,
    winding_number,
)
from tgpe.solver.statistics.estimates import Estimate


def line(potential, interaction=30.0, **others):
    given = {"interaction": interaction, "potential": potential}
    return Gas(256, dimension=1, box_length=32, **given, **others)


def moment(state, of):
    density = abs(state.to_field()) ** 2
    return (density * of(**state.model.coordinates)).sum() / density.sum()


@pytest.mark.parametrize(
    ("trap", "centre"),
    [
        ("sin(2*t)", lambda t: (2 * np.sin(t) - np.sin(2 * t)) / 3),
        ("minimum(t, 1)", lambda t: 1 - np.sin(t) + np.sin(t - 1)),
        ("sign(t)", lambda t: 1 - np.cos(t)),
        ("(1 + sign(t - 1.2345))/2", lambda t: 1 - np.cos(t - 1.2345)),
        ("sin(3000*t)", lambda t: (3000 * np.sin(t) - np.sin(3000 * t)) / (3000**2 - 1)),
    ],
    ids=["smooth", "kink", "jump at the start", "jump", "fast"],
)
def test_the_centre_of_mass_obeys_newton(trap, centre):
    start = ground_state(line(f"0.5*(x - {trap})**2"), atoms=1).state
    assert moment(SPGPE(start).advance(3), lambda x: x) == pytest.approx(centre(3), abs=1e-7)


def test_a_plane_cloud_breathes_at_twice_the_trap_frequency():
    gas = Gas(128, dimension=2, box_length=18, interaction=200, potential="0.5*(x**2 + y**2)")
    stepper = SPGPE(ground_state(gas, atoms=1).state, interaction=240)
    first, energy = moment(stepper.state, lambda x, y: x**2 + y**2), stepper.totals.energy
    for _ in range(3):
        found = moment(stepper.advance(0.7), lambda x, y: x**2 + y**2)
        assert found == pytest.approx(
            energy + (first - energy) * np.cos(2 * stepper.time), rel=1e-7
        )


def test_it_is_of_eighth_order_with_a_moving_potential_and_schedules():
    gas = Gas(32, dimension=1, box_length=16, interaction=1, potential="2*cos(pi*x/4 - 3*t)")
    start = imprinted(State.uniform(gas), "1 + 0.3*cos(pi*x/8)")
    bath = {"interaction": "1 + sin(2*t)/2", "chemical_potential": "cos(t)", "damping": "t/20"}
    ends = [
        SPGPE(start, **bath, time_step=step).advance(2).amplitudes for step in (0.1, 0.05, 0.01)
    ]
    coarse, fine = (np.linalg.norm(end - ends[-1]) for end in ends[:2])
    assert 7.5 < np.log2(coarse / fine) < 9


@pytest.mark.parametrize("kernel", ["vector", "fftw"])
def test_every_term_and_schedule_is_that_of_the_equation(kernel):
    gas = Gas(
        32, dimension=1, box_length=16, interaction=1, potential="t*cos(pi*x/8)", kernel=kernel
    )
    start = imprinted(State.uniform(gas), "1 + 0.3*exp(1j*pi*x/4)")
    k, x = 2 * np.pi * np.fft.fftfreq(32, 0.5), gas.coordinates["x"]

    def slope(t, psi):
        local = np.fft.fft((t * np.cos(np.pi * x / 8) + (1 + t) * abs(psi) ** 2 - np.cos(t)) * psi)
        whole, own = local + k**2 / 2 * np.fft.fft(psi), np.fft.fft(psi)
        return np.fft.ifft((abs(k) < 3.1) * (-1j * whole - t / 3 * (whole - 0.4 * t * k * own)))

    wanted = solve_ivp(slope, (0, 2), start.to_field(), rtol=1e-11, atol=1e-12).y[:, -1]
    bath = {"interaction": "1 + t", "chemical_potential": "cos(t)", "counterflow": "0.4*t"}
    assert SPGPE(start, **bath, damping="t/3").advance(2).to_field() == pytest.approx(
        wanted, abs=1e-6
    )


def means(stepper, count, every):
    rows, names = [], ("atoms", "density", "momentum", "kinetic_energy")
    for _ in range(count):
        stepper.advance(every)
        totals = stepper.totals
        rows.append({name: getattr(totals, name) for name in names})
    return {name: Estimate.mean([row[name] for row in rows[count // 20 :]]) for name in rows[0]}


@pytest.mark.parametrize("damping", [0.1, 1])
def test_an_ideal_gas_in_a_trap_has_its_exact_atoms(damping):
    gas = Gas(32, dimension=1, box_length=12, interaction=0, potential="0.2*x**2")
    waves = np.exp(1j * np.outer(gas.coordinates["x"], gas.wave_vectors)) / 32**0.5
    hamiltonian = waves.conj().T * gas.potential_at() @ waves + np.diag(gas.modes.k2 / 2)
    wanted = (3 / (np.linalg.eigvalsh(hamiltonian) + 2)).sum()
    stepper = SPGPE(
        State.uniform(gas), temperature=3, chemical_potential=-2, damping=damping, rng=0
    )
    found = means(stepper, 3000, 0.5 / damping)["atoms"]
    assert abs(found.value - wanted) < 3.5 * found.error() < 0.03 * wanted
    samples = [
        thermal_state(gas, temperature=3, chemical_potential=-2, burn_in=24, rng=n)[0]
        for n in range(40)
    ]
    started = Estimate.mean([gas.measure(state).atoms for state in samples])
    assert abs(started.value - wanted) < 3.5 * started.error()


@pytest.mark.parametrize(
    "damping", [*(pytest.param(x, marks=pytest.mark.long) for x in (0.01, 0.1)), 1]
)
def test_the_equilibrium_in_a_counterflow_is_that_of_hmc(damping):
    gas = Gas(16, dimension=2, box_length=2 * np.pi, interaction=2)
    same = Model(16, dimension=2, projector="single", sound_speed=2**0.5, coherence_length=0.5)
    heat, bath = 1.5 * gas.mode_count / gas.volume, {"counterflow": 0.2, "rng": 1}
    chain = HMC(State.uniform(same), temperature=heat, hold="chemical_potential", hold_at=6, **bath)
    chain.advance(200)
    wanted = means(chain, 3000, 1)
    stepper = SPGPE(
        State.uniform(gas, 2), temperature=1.5, chemical_potential=6, damping=damping, **bath
    )
    found = means(stepper, 3000, 0.4 / damping)
    for ours, theirs in (
        ("atoms", "density"),
        ("kinetic_energy",) * 2,
        ("momentum",) * 2,
    ):
        own, other = found[ours] * (1 / gas.volume), wanted[theirs]
        assert abs(own.value - other.value) < 3.5 * np.hypot(own.error(), other.error())
    assert found["atoms"].error() < 0.002 * found["atoms"].value


def test_a_thermal_state_of_given_atoms_has_the_chemical_potential_that_keeps_them():
    gas = Gas(32, dimension=2, box_length=16, interaction=0.1, potential="0.1*(x**2 + y**2)")
    starts = [thermal_state(gas, temperature=2, atoms=600, rng=seed) for seed in range(12)]
    assert [gas.measure(state).atoms for state, _ in starts] == pytest.approx([600] * 12)
    level = Estimate.mean([level for _, level in starts])
    stepper = SPGPE(starts[0][0], temperature=2, chemical_potential=level.value, damping=0.5, rng=0)
    kept = means(stepper, 800, 1)["atoms"]
    response = 2 * 600 / level.value  # Thomas and Fermi's, which is above the true one
    assert abs(kept.value - 600) < 3.5 * np.hypot(kept.error(), response * level.error()) < 15


def noisy(gas):
    bath = {"temperature": "1 + sin(t)", "chemical_potential": 1, "damping": 0.1}
    return SPGPE(State.uniform(gas), **bath, rng=0)


def test_pauses_copies_and_threads_change_no_bit(monkeypatch):
    gas = Gas(16, box_length=8, interaction=1, potential="exp(-(x - t)**2 - y**2)")
    whole, paused = noisy(gas).advance(3).amplitudes, noisy(gas)
    while paused.step_toward(3):
        assert paused.totals.atoms > 0
        paused = copy.deepcopy(paused) if 1 < paused.time < 1.3 else paused
    assert np.array_equal(paused.amplitudes, whole)
    monkeypatch.setattr(Gas, "gains_from_threads", True)
    assert np.array_equal(noisy(gas.changed(threads=2)).advance(3).amplitudes, whole)


def test_the_automatic_step_follows_the_potential_the_density_and_the_schedules():
    def step(potential="0", density=1.0, **bath):
        stepper = SPGPE(State.uniform(line(potential, 1.0), density), **bath)
        stepper.advance(1)
        return stepper.time_step

    shorter = [step("2*x**2"), step("2*t*x**2"), step(density=300), step(interaction="300*t")]
    shorter.append(step(damping=0.1, chemical_potential="300*t"))
    assert max(shorter) < step() / 4


def test_a_blow_up_names_its_cause():
    with pytest.raises(DivergenceError, match="time_step is"):
        SPGPE(State.uniform(line("x**2")), time_step=0.3).advance(30)
    with pytest.raises(DivergenceError, match="without bound"):
        SPGPE(State.uniform(line("0", 0.0)), chemical_potential=5, damping=1).advance(100)


def test_a_smooth_field_takes_longer_steps_and_stays_accurate():
    start = imprinted(ground_state(line("0.5*x**2"), atoms=1).state, "tanh(2*(x - 1))")
    stepper = SPGPE(start)
    first, exact = stepper.time_step, SPGPE(start, time_step=0.002).advance(20).amplitudes
    found = stepper.advance(20).amplitudes
    assert np.linalg.norm(found - exact) < 1e-7 * np.linalg.norm(exact)
    assert stepper.evaluations < 0.6 * 12 * 20 / first


@pytest.mark.long
def test_a_thermal_start_draws_a_rings_winding():
    """Only a boost is free of a barrier here. A winding W costs 2π²W²N/L², less its counterflow."""
    gas, atoms, k = Gas(128, dimension=1, box_length=64, interaction=0.02), 6400, 2 * np.pi / 64
    bath = {"temperature": 15, "atoms": atoms, "counterflow": 0.6 * k, "burn_in": 24}
    found = [winding_number(thermal_state(gas, **bath, rng=seed)[0], 0) for seed in range(60)]
    windings = np.arange(-3, 5)
    weights = np.exp(-atoms * k**2 * (windings - 0.6) ** 2 / 2 / 15)
    spread = np.sqrt(np.cov(windings, aweights=weights, ddof=0))
    assert abs(np.mean(found) - np.average(windings, weights=weights)) < 3 * spread / 60**0.5
    assert np.std(found) == pytest.approx(spread, rel=0.3)
