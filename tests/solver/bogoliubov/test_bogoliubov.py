import numpy as np
import pytest

from tgpe.solver import TGPE, Gas, Model, ParameterError, State, ground_state, imprinted, measure
from tgpe.solver.bogoliubov.modes import bogoliubov_modes

ROUND = "0.5*(x**2 + y**2)"
VORTEX = "(x + 1j*y)/sqrt(x**2 + y**2 + 0.1)"


def start(gas, imprint="1", atoms=1.0):
    state = imprinted(ground_state(gas, atoms=atoms).state, imprint)
    return State(gas, state.amplitudes * np.sqrt(atoms / measure(state).atoms))


def cloud(resolution, interaction, box_length=12, potential=ROUND):
    keys = {"interaction": interaction, "potential": potential}
    return Gas(resolution, box_length=box_length, dimension=2, **keys)


def dispersion(k2, gn):
    return np.emath.sqrt(k2 / 2 * (k2 / 2 + 2 * gn))


def test_a_uniform_gas_has_bogoliubovs_dispersion_with_all_degenerate_modes():
    gas = Gas(16, box_length=6, interaction=200)
    modes = bogoliubov_modes(start(gas), 26)
    k2 = (2 * np.pi / 6) ** 2 * np.repeat([1, 2, 3], [6, 12, 8])
    assert modes.frequency == pytest.approx(dispersion(k2, 200 / 6**3), rel=1e-8)
    assert (modes.zero_modes, modes.stability) == (1, (0, 0, 0))
    norms = gas.volume * (modes.u.conj() @ modes.u.T - modes.v @ modes.v.conj().T)
    assert norms == pytest.approx(np.eye(26), abs=1e-5)


def test_a_model_in_box_units_has_its_own_hbar():
    model = Model(32, dimension=1)
    expected = model.sound_speed * np.sqrt(1 + model.coherence_length**2 / 2)
    assert bogoliubov_modes(State.uniform(model), 2).frequency == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("winding", "count"), [(1, 8), (4, 8), (6, 2)])
def test_a_ring_current_shifts_each_mode_and_all_anomalous_ones_are_counted(winding, count):
    gas, unit = Gas(128, box_length=20, dimension=1, interaction=20), 2 * np.pi / 20
    modes = bogoliubov_modes(start(gas, f"exp({winding * unit}*1j*x)"), count)
    k = unit * np.r_[-20:0, 1:21]
    exact = dispersion(k**2, 1.0) + k * winding * unit
    assert modes.frequency == pytest.approx(sorted(exact, key=abs)[:count], rel=1e-7)
    assert modes.stability == (np.sum(exact < 0), 0, 0)
    assert list(modes.anomalous) == list(modes.frequency < 0)


@pytest.mark.long
def test_anomalous_modes_that_are_out_of_reach_leave_the_stability_open():
    gas = Gas(512, box_length=40, dimension=1, interaction=40)
    assert bogoliubov_modes(start(gas, "exp(2j*pi*30*x/40)"), 1).stability is None


def test_the_fastest_growth_is_found_beyond_the_modes_asked_for():
    gas = Gas(64, box_length=20, dimension=1, interaction=-1)
    modes = bogoliubov_modes(State.uniform(gas, 0.5), 2)
    rates = dispersion((2 * np.pi / 20 * np.arange(1, 9)) ** 2, -0.5).imag
    assert modes.growth_rate == pytest.approx([rates[0]] * 2)
    assert not modes.frequency.any()
    assert modes.stability == pytest.approx((0, 2 * np.count_nonzero(rates), rates.max()))


def dense_spectrum(steady, potential, mean_field, stiffness):
    """Of the equations as a matrix over the plane waves. `stiffness` is n·dU/dn."""
    gas, psi = steady.state.model, steady.state.to_field().ravel()
    places = np.stack([np.broadcast_to(x, gas.shape).ravel() for x in gas.coordinates.values()])
    waves = np.exp(1j * gas.wave_vectors @ places) / np.sqrt(psi.size)
    n, k = abs(psi) ** 2, gas.wave_vectors
    local = potential(*places) + mean_field(n) + stiffness(n) - steady.chemical_potential
    a = np.diag((k**2).sum(axis=1) / 2) + (waves.conj() * local) @ waves.T
    b = (waves.conj() * stiffness(n) * psi**2 / n) @ waves.conj().T
    values, vectors = np.linalg.eig(np.block([[a, b], [-b.conj(), -a.conj()]]))
    norms = (abs(vectors[: len(k)]) ** 2 - abs(vectors[len(k) :]) ** 2).sum(axis=0)
    is_growing = (values.imag > 1e-6) & (values.real > -1e-6)
    chosen = values[(abs(values) > 1e-3) & (is_growing | (norms > 1e-6))]
    return chosen[np.argsort(abs(chosen))]


@pytest.mark.parametrize(
    ("imprint", "anomalous", "unstable"),
    [
        ("1", False, False),
        (VORTEX, True, False),
        (f"({VORTEX})**2", True, True),
        ("tanh(2*x)", True, True),
    ],
)
def test_they_are_those_of_a_dense_matrix(imprint, anomalous, unstable):
    trap = "10*(1 - cos(pi*x/4.5))/3 + 11*(1 - cos(pi*y/4.5))/3"
    keys = {"interaction": 20, "extra_energy": "8*density**3", "potential": trap}
    modes = bogoliubov_modes(start(Gas(32, box_length=9, dimension=2, **keys), imprint), 12)
    exact = dense_spectrum(
        modes.steady,
        lambda x, y: (21 - 10 * np.cos(np.pi * x / 4.5) - 11 * np.cos(np.pi * y / 4.5)) / 3,
        lambda n: 20 * n + 24 * n**2,
        lambda n: 20 * n + 48 * n**2,
    )
    assert modes.frequency + 1j * modes.growth_rate == pytest.approx(exact[:12], abs=1e-6)
    counts = np.sum(exact.real < -1e-6), np.sum(exact.imag > 1e-6)
    assert modes.stability == pytest.approx((*counts, max(exact.imag)), abs=1e-6)
    assert (counts[0] > 0, counts[1] > 0) == (anomalous, unstable)


@pytest.mark.parametrize("imprint", [VORTEX, f"({VORTEX})**2"])
def test_a_state_with_a_little_of_a_mode_moves_as_that_mode_says(imprint):
    modes = bogoliubov_modes(start(cloud(40, 30, 10), imprint), 12)
    steady, mode = modes.steady, int(np.argmax(modes.growth_rate + modes.anomalous / 1e3))
    psi, (u, v), size = steady.state.to_field(), modes.shape(mode), 1e-5
    state = TGPE(State.from_field(steady.state.model, psi + size * (u + v.conj()))).advance(1)
    turn = np.exp(-1j * modes.frequency[mode] + modes.growth_rate[mode])
    change = (state.to_field() * np.exp(1j * steady.chemical_potential) - psi) / size
    assert change == pytest.approx(u * turn + (v * turn).conj(), abs=2e-3)
    gained = (abs(state.to_field()) ** 2 - abs(psi) ** 2) / size
    assert gained == pytest.approx(2 * (modes.density_change(mode) * turn).real, abs=2e-3)


def test_a_round_cloud_has_its_known_modes():
    expected = [1, 1, 1.46431, 1.46431, 1.89963, 1.89963, 2]
    assert bogoliubov_modes(start(cloud(64, 100)), 7).frequency == pytest.approx(expected, abs=2e-5)


def test_a_vortex_has_its_known_modes():
    """The anomalous one is that of 50 Laguerre functions, in benchmarks/modes.py."""
    frequencies = bogoliubov_modes(start(cloud(96, 100), VORTEX), 6).frequency[[0, 1, 3, 5]]
    assert frequencies == pytest.approx([-0.341956, 1, 1.15757, 1.68533], abs=2e-5)


@pytest.mark.long
def test_a_sphere_has_its_known_modes_in_the_oscillator_basis():
    trap = {"potential": "0.5*(x**2 + y**2 + z**2)", "basis": "oscillator", "cutoff_energy": 22}
    frequencies = bogoliubov_modes(start(Gas(interaction=200, **trap)), 16).frequency
    assert frequencies[:8] == pytest.approx([1] * 3 + [1.50897] * 5, abs=2e-5)
    assert frequencies[15] == pytest.approx(2.19927, abs=2e-5)


def test_a_free_solitons_shift_is_a_zero_mode_and_a_weak_trap_makes_it_a_slow_one():
    gas = Gas(192, box_length=40, dimension=1, interaction=-2)
    free = bogoliubov_modes(start(gas), 1)
    assert (free.zero_modes, free.unresolved_modes) == (2, 0)
    assert free.frequency == pytest.approx([0.5], abs=1e-5)  # the edge of the continuum, at −μ
    held = bogoliubov_modes(start(gas.changed(potential="0.5*(0.002*x)**2")), 1)
    assert held.zero_modes == 1
    assert held.frequency == pytest.approx([0.002], rel=1e-3)


@pytest.mark.parametrize("centre", [0, 0.5])
def test_the_turning_of_a_soliton_in_a_round_trap_is_no_instability(centre):
    gas = cloud(48, 30, potential=f"0.5*((x - {centre})**2 + y**2)")
    modes = bogoliubov_modes(start(gas, f"tanh(2*(x - {centre}))"), 3)
    assert modes.zero_modes == 2
    assert np.hypot(modes.frequency, modes.growth_rate).min() > 0.3


@pytest.mark.long
def test_the_two_tilts_of_a_vortex_line_in_a_sphere_are_one_zero_mode():
    gas = Gas(24, box_length=9, interaction=30, potential="0.5*(x**2 + y**2 + z**2)")
    modes = bogoliubov_modes(start(gas, VORTEX), 1)
    assert (modes.zero_modes, modes.unresolved_modes) == (2, 0)
    assert abs(modes.frequency[0]) > 0.3
    assert modes.stability == (1, 0, 0)


def test_an_ideal_vortex_has_both_signs_at_one_frequency_and_a_partner_at_none():
    gas = Gas(dimension=2, interaction=0, potential=ROUND, basis="oscillator", cutoff_energy=9)
    modes = bogoliubov_modes(start(gas, "x + 1j*y"), 4)
    assert sorted(modes.frequency) == pytest.approx([-1, 1, 1, 1])
    assert (modes.unresolved_modes, modes.stability) == (1, (1, 0, 0))


def test_what_has_no_modes_is_refused():
    gas = Gas(16, box_length=10, dimension=1, interaction=1)
    with pytest.raises(ParameterError, match="only 6 modes"):
        bogoliubov_modes(State.uniform(gas), 7)
    with pytest.raises(ParameterError, match="whole number"):
        bogoliubov_modes(State.uniform(gas), 0)
    with pytest.raises(ParameterError, match="loss_rate"):
        bogoliubov_modes(State.uniform(gas.changed(loss_rate=0.1)))
