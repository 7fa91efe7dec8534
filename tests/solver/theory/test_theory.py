import math

import pytest
from scipy.constants import Boltzmann, hbar, pi

from tgpe.solver import Model, ParameterError
from tgpe.solver.theory import BoseGas, low_temperature
from tgpe.solver.vortices import thin_ring


def test_a_ring_moves_at_the_derivative_of_its_energy_by_its_momentum():
    model = Model(64)
    energy, momentum = (
        f(model, 1.0001) - f(model, 0.9999)
        for f in (thin_ring.ring_energy, thin_ring.ring_momentum)
    )
    assert energy / momentum == pytest.approx(thin_ring.ring_speed(model, 1), rel=1e-6)
    assert thin_ring.ring_radius(model, -thin_ring.ring_speed(model, 1)) == pytest.approx(1)


def test_the_thin_ring_slope():
    papers = Model(32, projector="double")
    assert thin_ring.thin_ring_slope(papers, 1.4) == pytest.approx(3.32, abs=0.005)
    assert thin_ring.thin_ring_slope(Model(32), 0) is None
    assert thin_ring.thin_ring_slope(Model(32), 5) is None


@pytest.mark.parametrize("hold", ["density", "pressure", "chemical_potential"])
def test_closed_forms_are_the_limit_of_the_lattice_sums(hold):
    model = Model(192)

    def changes(method):
        """What T brings, and what the counterflow adds to that."""
        cold, warm, flowing = (
            vars(low_temperature(model, t, counterflow=w, hold=hold, method=method))
            for t, w in ((0, 0), (0.2, 0), (0.2, 0.1))
        )
        cold["entropy"] = 0
        del flowing["number_variance"], flowing["condensate"], flowing["condensate_fraction"]
        heat = {name: warm[name] - cold[name] for name in warm}
        return heat, {name: flowing[name] - warm[name] for name in flowing}

    for closed, summed in zip(changes("continuum"), changes("lattice"), strict=True):
        assert closed == pytest.approx(summed, rel=0.015, abs=1e-12)


@pytest.mark.parametrize("method", ["lattice", "continuum"])
def test_maxwell_relations(method):
    model = Model(32)

    def state(temperature=0.3, mu=4.0, w=0.0):
        bath = {"hold": "chemical_potential", "hold_at": mu, "counterflow": w}
        return low_temperature(model, temperature, **bath, method=method)

    def slope(quantity, name, at):
        above, below = (getattr(state(**{name: at + d}), quantity) for d in (1e-4, -1e-4))
        return (above - below) / 2e-4

    theta = 0.3 * model.volume / model.mode_count
    assert slope("entropy", "mu", 4) == pytest.approx(slope("density", "temperature", 0.3))
    assert slope("entropy", "w", 0.05) == pytest.approx(state(w=0.05).momentum / 0.3, rel=1e-3)
    assert state().number_variance == pytest.approx(
        theta * model.volume * slope("density", "mu", 4)
    )


def test_no_theory_beyond_the_landau_speed():
    with pytest.raises(ParameterError, match="Landau"):
        low_temperature(Model(32), 0.1, counterflow=2.1)


RUBIDIUM = BoseGas(mass=1.443e-25, number_density=1e20, scattering_length=5.3e-9)
RADIUS = 5e-6


def test_equipartition_wavenumbers_solve_their_definition():
    gas, temperature = RUBIDIUM, 5e-8
    mu = 4 * pi * hbar**2 * gas.scattering_length * gas.number_density / gas.mass
    assert gas.coherence_length == pytest.approx(hbar / (2 * gas.mass * mu) ** 0.5)
    free = (hbar * gas.phonon_equipartition_wavenumber(temperature)) ** 2 / (2 * gas.mass)
    assert (free * (free + 2 * mu)) ** 0.5 / Boltzmann == pytest.approx(
        temperature, rel=1e-8, abs=0
    )
    free = (hbar * gas.kelvin_equipartition_wavenumber(temperature, RADIUS)) ** 2 / (2 * gas.mass)
    logarithm = math.log(8 * RADIUS / gas.coherence_length) - 0.615
    assert free * logarithm / Boltzmann == pytest.approx(temperature, rel=1e-8, abs=0)
    at_crossover = (
        gas.phonon_equipartition_wavenumber(gas.phonon_crossover_temperature()),
        gas.kelvin_equipartition_wavenumber(gas.kelvin_crossover_temperature(RADIUS), RADIUS),
    )
    assert at_crossover == pytest.approx([2 * pi / gas.coherence_length] * 2)


def test_slowdowns_are_the_papers_closed_forms():
    gas, zeta = RUBIDIUM, 2.6123753
    diluteness = gas.scattering_length * gas.number_density ** (1 / 3)
    logarithm = math.log(8 * RADIUS / gas.coherence_length) - 0.615
    cool, hot = 0.1, 2 * gas.kelvin_crossover_temperature(RADIUS) / gas.critical_temperature
    found = [gas.thermal_slowdown(t * gas.critical_temperature, RADIUS) for t in (cool, hot)]
    below = 4 / pi**0.5 / zeta * (cool / logarithm) ** 1.5
    above = 8 * (2 * pi * diluteness) ** 0.5 / zeta ** (2 / 3) / logarithm * hot
    assert found == pytest.approx([below, above])
    assert gas.quantum_slowdown(0, RADIUS) == pytest.approx(
        64 * pi**2.5 / 18**0.5 * diluteness**1.5
    )
    assert gas.quantum_slowdown(hot * gas.critical_temperature, RADIUS) == 0
