import numpy as np
import pytest

from tgpe.solver import (
    ConvergenceError,
    Gas,
    State,
    ground_state,
    imprinted,
    measure,
    point_vortices,
    winding_number,
)
from tgpe.solver.bogoliubov.modes import bogoliubov_modes
from tgpe.solver.initial_states.relaxed import relaxed_state

TRAP = "0.5*(x**2 + y**2)"


def relaxed(gas, imprint, holds_atoms=True):
    ground = ground_state(gas, atoms=1)
    start = imprinted(ground.state, imprint)
    steady = relaxed_state(start, None if holds_atoms else ground.chemical_potential)
    assert steady.residual < 1e-10
    if holds_atoms:
        assert measure(steady.state).atoms == pytest.approx(measure(start).atoms)
    else:
        assert steady.chemical_potential == ground.chemical_potential
    return steady


def vortex_at(x, y=0):
    return f"(x - {x} + 1j*(y - {y}))/sqrt((x - {x})**2 + (y - {y})**2 + 0.1)"


def ring(height):
    return Gas(256, box_length=40, dimension=1, interaction=40, potential=f"{height}*exp(-x**2)")


@pytest.mark.parametrize("holds_atoms", [True, False])
def test_a_free_vortex_climbs_to_the_centre(holds_atoms):
    gas = Gas(48, box_length=12, dimension=2, interaction=100, potential=TRAP)
    found = point_vortices(relaxed(gas, vortex_at(0.5), holds_atoms).state)
    assert found.positions == pytest.approx(np.zeros((1, 2)), abs=1e-3)


def test_a_dark_soliton_climbs_to_the_centre():
    gas = Gas(160, box_length=20, dimension=1, interaction=50, potential="0.5*x**2")
    psi = relaxed(gas, "tanh(3*(x - 0.3))").state.to_field()
    assert psi[1:] == pytest.approx(-psi[:0:-1], abs=1e-6)


def test_a_vortex_beside_a_pin_falls_into_it():
    pinned = f"{TRAP} + 12*exp(-((x - 1)**2 + y**2)/0.3)"
    gas = Gas(64, box_length=14, dimension=2, interaction=200, potential=pinned)
    steady = relaxed(gas, vortex_at(1.5, 0.3))
    assert point_vortices(steady.state).positions == pytest.approx(np.array([[1, 0]]), abs=0.3)
    assert bogoliubov_modes(steady, 1).stability == (0, 0, 0)


@pytest.mark.parametrize("holds_atoms", [True, False])
@pytest.mark.parametrize("height", [0.5, 1.5])
def test_a_current_through_a_weak_link_ends_in_its_minimum(height, holds_atoms):
    steady = relaxed(ring(height), "exp(2j*pi*x/40)", holds_atoms)
    assert winding_number(steady.state) == 1
    assert bogoliubov_modes(steady, 1).stability == (0, 0, 0)


def test_a_current_that_cannot_last_is_not_passed_off_as_another():
    with pytest.raises(ConvergenceError, match="from a winding of 1 to 0"):
        relaxed(ring(2), "exp(2j*pi*x/40)")


def test_a_bright_soliton_is_found_at_its_mu_where_it_is_a_saddle():
    gas = Gas(192, box_length=40, dimension=1, interaction=-1)
    x = gas.coordinates["x"]
    steady = relaxed_state(State.from_field(gas, 0.9 * np.exp(-(x**2) / 3)), -0.5)
    assert abs(steady.state.to_field()) == pytest.approx(1 / np.cosh(x), abs=1e-4)
