"""Ground states with any terms: droplets, solitons, and energies given as formulas."""

import numpy as np
import pytest
from scipy.integrate import quad

from tgpe.solver import ConvergenceError, Gas, ParameterError, ground_state, measure
from tgpe.solver.initial_states.ground import lowest_state
from tgpe.solver.initial_states.local_density import EquationOfState

LIQUID = {"interaction": 1, "extra_energy": "-2/3*density**1.5"}


def line(length=64, **terms):
    return Gas(256, dimension=1, box_length=length, **LIQUID | terms)


def ball(resolution=64, length=40, kmax=4.5):
    terms = {"interaction": -3, "extra_energy": "density**2.5"}
    return Gas(resolution, box_length=length, kmax=kmax, **terms)


def profile(x, mu):
    return -3 * mu / (1 + np.sqrt(1 + 4.5 * mu) * np.cosh(np.sqrt(-2 * mu) * x))


def atoms_of(mu):
    return 2 * quad(lambda x: profile(x, mu) ** 2, 0, 100)[0]


@pytest.mark.parametrize("mu", [-0.08, -0.2, -0.222222])
@pytest.mark.parametrize("given", ["atoms", "chemical_potential"])
def test_a_droplet_on_a_line_has_its_closed_form(mu, given):
    gas, size = line(), {"atoms": atoms_of(mu), "chemical_potential": mu}
    found = ground_state(gas, **{given: size[given]})
    assert found.state.to_field() == pytest.approx(profile(gas.coordinates["x"], mu), abs=1e-5)
    assert found.chemical_potential == pytest.approx(mu, rel=1e-6)
    assert measure(found.state).atoms == pytest.approx(size["atoms"], rel=1e-5)
    assert found.residual < 1e-10


def test_a_liquid_fills_the_box_only_where_it_presses_on_it():
    """At rest its density is 4/9, and μ = n − √n."""
    for size in ({"atoms": 64 * 1.21}, {"chemical_potential": 0.11}):
        assert ground_state(line(), **size).state.to_field() == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("size", "words"),
    [
        ({"atoms": 1e-3}, "form no droplet"),
        ({"atoms": 27}, "does not fit"),
        ({"chemical_potential": -1e-3}, "No stable droplet"),
        ({"chemical_potential": -0.2223}, "no atoms"),  # below the bulk's −2/9
    ],
)
def test_a_droplet_that_the_box_cannot_hold_is_refused(size, words):
    with pytest.raises(ParameterError, match=words):
        ground_state(line(), **size)


def test_a_bath_keeps_the_liquid_that_fills_the_box():
    filled = lowest_state(line(), None, -0.16).state.to_field()
    assert filled == pytest.approx(0.8)


def test_in_a_trap_mu_gives_the_cloud_that_a_bath_keeps_or_else_the_droplet():
    trapped = line(potential="1e-3*(x - 5)**2")
    small = ground_state(trapped, atoms=1)
    large = ground_state(trapped, chemical_potential=small.chemical_potential)
    atoms = measure(large.state).atoms
    assert atoms > 4
    again = ground_state(trapped, atoms=atoms)
    assert again.state.to_field() == pytest.approx(large.state.to_field(), abs=1e-7)
    assert trapped.coordinates["x"][abs(small.state.to_field()).argmax()] == 5
    loose = ground_state(line(potential="1e-8*x**2"), chemical_potential=-0.2)
    assert measure(loose.state).atoms == pytest.approx(1.159684, rel=1e-5)


def test_a_bright_soliton_has_the_given_mu():
    gas = line(40, interaction=-2, extra_energy=None)
    psi = ground_state(gas, chemical_potential=-0.5).state.to_field()
    assert psi == pytest.approx(0.5**0.5 / np.cosh(gas.coordinates["x"]), abs=1e-6)


@pytest.mark.parametrize(
    ("energy", "mu", "density"),
    [
        ("x**2/2*density", 0.5, lambda x: np.exp(-(x**2)) / np.pi**0.5),
        ("1.5*x**2*density + density*log(density)", 1.5, lambda x: np.exp(-(x**2))),
    ],
)
def test_a_potential_may_hide_in_the_extra_energy(energy, mu, density):
    gas = line(20, interaction=0, extra_energy=energy, kernel="fftw")
    wanted = density(gas.coordinates["x"])
    found = ground_state(gas, atoms=20 * wanted.mean())
    assert abs(found.state.to_field()) ** 2 == pytest.approx(wanted, abs=1e-8)
    assert found.chemical_potential == pytest.approx(mu)


@pytest.mark.parametrize(
    ("energy", "density"),
    [
        ("0.6*density**(5/3) + x**2/2*density", lambda x: np.maximum(30 - x**2 / 2, 0) ** 1.5),
        ("(2 + cos(pi*x/10))*density**2/2", lambda x: 30 / (2 + np.cos(np.pi * x / 10))),
    ],
)
def test_a_dense_gas_follows_its_local_equation_of_state(energy, density):
    gas = line(20, interaction=0, extra_energy=energy, kernel="fftw")
    wanted = density(gas.coordinates["x"])
    found = ground_state(gas, chemical_potential=30).state
    assert abs(found.to_field()) ** 2 == pytest.approx(wanted, abs=0.01 * wanted.max())
    rough = EquationOfState(gas).cloud(20 * wanted.mean())
    assert rough == pytest.approx((30, wanted.max()), rel=0.02)


def test_the_rough_peak_of_a_liquid_and_of_an_ideal_gas():
    assert EquationOfState(line()).cloud(10) == pytest.approx((-2 / 9, 4 / 9), rel=0.2)
    ideal = Gas(512, box_length=12, interaction=0, potential="(x**2 + y**2 + z**2)/2")
    assert EquationOfState(ideal).cloud(1).peak_density == pytest.approx(np.pi**-1.5, rel=0.2)


def test_an_attractive_spot_gathers_the_gas_and_a_steep_attraction_collapses_it():
    spot = line(20, extra_energy="-exp(-(x - 2.5)**2)*density**2", kernel="fftw")
    psi = ground_state(spot, atoms=4).state.to_field()
    assert spot.coordinates["x"][abs(psi).argmax()] == 2.5
    with pytest.raises(ConvergenceError, match="collapse"):
        ground_state(line(20, interaction=0, extra_energy="-density**3", kernel="fftw"), atoms=4)


@pytest.mark.long
def test_a_droplet_in_space_is_metastable_between_two_numbers_of_atoms():
    free = measure(ground_state(ball(), atoms=22.556).state)
    assert abs(free.energy / free.chemical_potential) < 1e-4 * 22.556  # as dE/dN = μ
    assert measure(ground_state(ball(), atoms=18.650 * (1 + 1e-4)).state).energy > 0
    with pytest.raises(ParameterError, match="form no droplet"):
        ground_state(ball(), atoms=18.650 * (1 - 1e-4))
    same = ground_state(ball(), chemical_potential=free.chemical_potential)
    assert measure(same.state).atoms == pytest.approx(22.556, rel=1e-7)


@pytest.mark.long
def test_a_mu_that_only_an_unstable_droplet_has_is_refused():
    """Stable ones have μ below −0.061."""
    with pytest.raises(ParameterError, match="No stable droplet"):
        ground_state(ball(32, 24, 3), chemical_potential=-0.03)
