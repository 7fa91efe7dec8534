"""Each method under traps, drives and losses, and the SPGPE in box units."""

import copy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tgpe.solver import SPGPE, TGPE, Gas, Model, ParameterError, State, imprinted

METHODS = ["dop853", "adams", "rk4"]


def ring(interaction=1.0, **terms):
    return Gas(32, dimension=1, box_length=16, interaction=interaction, **terms)


def rippled(gas):
    return imprinted(State.uniform(gas), "1 + 0.3*exp(1j*pi*x/4)")


@pytest.mark.parametrize("method", METHODS)
def test_three_body_loss_follows_its_law(method):
    stepper = TGPE(State.uniform(ring(loss_rate="3*density**2"), 2), method=method)
    for _ in range(3):
        stepper.advance(1.1)
        left = 2 / np.sqrt(1 + 2 * 3 * 2**2 * stepper.time)
        assert stepper.totals.density == pytest.approx(left, rel=1e-7)
        assert stepper.lost_atoms == pytest.approx(16 * (2 - left), rel=1e-7)


def test_a_loss_beside_damping_shifts_no_frequency():
    """With g = μ = 0 a uniform gas does not feel the bath, so its phase must stand still."""
    start = State.uniform(ring(0.0, loss_rate="3*density**2"), 2)
    stepper = SPGPE(start, damping="1 + t", chemical_potential=0)
    left = 2 / np.sqrt(1 + 2 * 3 * 2**2 * 2)
    assert stepper.advance(2).to_field() == pytest.approx(np.sqrt(left), rel=1e-7)
    assert stepper.lost_atoms == pytest.approx(16 * (2 - left), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_follows_jumps_and_pulses_in_every_term(method):
    """SciPy's solver is told where they are."""
    pulse = "exp(-((t - 2.1)/1e-3)**2)*300"
    gas = ring(
        potential="(t > 1)*3*cos(pi*x/8 - t)",
        extra_energy=f"({pulse} - 0.2)*density**2.5",
        loss_rate="density**2/9 + 500*(0.5 < t < 0.501)*(1 + cos(pi*x/8))",
    )
    k, x = 2 * np.pi * np.fft.fftfreq(32, 0.5), gas.coordinates["x"]

    def slope(t, both):
        psi, n = both[:-1], abs(both[:-1]) ** 2
        extra = 2.5 * (300 * np.exp(-(((t - 2.1) / 1e-3) ** 2)) - 0.2) * n**1.5
        loss = n**2 / 9 + 500 * (0.5 < t < 0.501) * (1 + np.cos(np.pi * x / 8))
        local = (t > 1) * 3 * np.cos(np.pi * x / 8 - t) + n + extra - 0.5j * loss
        whole = np.fft.fft(local * psi) + k**2 / 2 * np.fft.fft(psi)
        return np.append(np.fft.ifft(-1j * (abs(k) < 3.1) * whole), 16 * np.mean(loss * n))

    wanted, edges = np.append(rippled(gas).to_field(), 0), [0, 0.5, 0.501, 1, 2.09, 2.1, 2.11, 4]
    for span in np.c_[edges[:-1], edges[1:]] + [1e-13, -1e-13]:
        wanted = solve_ivp(slope, span, wanted, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    stepper = TGPE(rippled(gas), method=method)
    for _ in range(4):  # one of them lands on the jump
        stepper.advance(1)
    assert stepper.state.to_field() == pytest.approx(wanted[:-1], abs=1e-5)
    assert stepper.lost_atoms == pytest.approx(wanted[-1].real, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_stiff_absorbing_edge_sets_the_step(method):
    gas = ring(loss_rate="density**2/9 + 500*(1 - cos(pi*x/8))**2")
    stepper = TGPE(start := rippled(gas), method=method)
    stepper.advance(0.5)
    atoms = gas.measure(start).atoms
    assert stepper.totals.atoms + stepper.lost_atoms == pytest.approx(atoms, rel=1e-5)
    assert stepper.totals.atoms < 0.2 * atoms


def test_terms_that_cancel_still_set_the_step():
    """U = 0 at density 1, but sound is as fast as with g = 200."""
    gas = ring(-400.0, extra_energy="160*density**2.5")
    start, k = imprinted(State.uniform(gas), "1 + 1e-6*cos(pi*x/2)"), np.pi / 2
    ripple = abs(TGPE(start).advance(1).to_field()[16]) - 1
    assert 1e6 * ripple == pytest.approx(np.cos(np.sqrt(k**4 / 4 + 200 * k**2)), abs=1e-4)


def test_adams_keeps_its_past_across_landings_and_copies():
    start = rippled(ring(potential="3*cos(pi*x/8 - t/9)", loss_rate="density**2/9"))
    whole, paused = (SPGPE(start, method="adams", land_every=0.1) for _ in "ab")
    whole.advance(6)
    while paused.step_toward(6):
        if 1 < paused.time < 1.03:
            saved, paused = paused.saved(), SPGPE(start, method="adams", land_every=0.1)
            paused.restore(saved)
            paused = copy.deepcopy(paused)
    assert np.array_equal(paused.amplitudes, whole.amplitudes)
    assert (paused.lost_atoms, paused.atom_time) == (whole.lost_atoms, whole.atom_time)
    assert whole.evaluations < 3 * 6 / whole.integration_step


@pytest.mark.parametrize("options", [{}, {"projector": "double"}, {"symmetric": True}], ids=str)
def test_with_no_bath_the_spgpe_of_a_model_is_its_tgpe(options):
    waves = np.cos(2 * np.indices((16,) * 3) * np.pi / 8)
    start = State.from_field(model := Model(16, **options), 1 + 0.3 * waves.prod(axis=0))
    turned = SPGPE(start, chemical_potential=3).advance(1).amplitudes * np.exp(-3j / model.hbar)
    np.testing.assert_allclose(turned, TGPE(start, time_step=0.01).advance(1).amplitudes, atol=1e-6)


def test_an_ideal_model_in_a_counterflow_fills_each_mode_as_the_sgle_would():
    model = Model(32, dimension=1, sound_speed=1e-4, coherence_length=3e3)
    bath = {"temperature": 2, "chemical_potential": -1, "counterflow": 0.5, "damping": 1}
    stepper = SPGPE(State.uniform(model), **bath, rng=0)
    found = np.mean([abs(stepper.advance(1).amplitudes) ** 2 for _ in range(2000)], axis=0)
    momenta = 2 * model.alpha * model.wave_vectors[:, 0]
    wanted = 2 / model.mode_count / (momenta**2 / 2 - 0.5 * momenta + 1)
    np.testing.assert_allclose(found, wanted, rtol=4 / 2000**0.5)


def test_it_advances_toward_infinity():
    stepper = SPGPE(State.uniform(ring(), 0.1), damping=0.5, chemical_potential=1)
    while stepper.totals.density < 0.5:
        assert stepper.step_toward(np.inf)
    assert stepper.totals.density == pytest.approx(1 / (1 + 9 * np.exp(-stepper.time)), rel=1e-6)


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        (ring(), {"damping": 0.1, "method": "adams"}, "no damping"),
        (ring(), {"chemical_potential": "t", "method": "adams"}, "constant chemical_potential"),
        (ring(kmax=6), {"damping": 0.1, "temperature": 1}, "alias"),
        (ring(loss_rate="sqrt(density - 2)"), {}, "not finite"),
        (Model(16, symmetric=True), {"damping": 0.1, "counterflow": 1}, "symmetries"),
        (Model(16), {"interaction": 2}, "needs a Gas"),
    ],
)
def test_what_it_cannot_do_is_refused(equation, options, message):
    with pytest.raises(ParameterError, match=message):
        SPGPE(State.uniform(equation), **{"chemical_potential": 1} | options)
