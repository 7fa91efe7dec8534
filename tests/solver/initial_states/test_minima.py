"""The ground state of an attractive gas is its lowest minimum, if it has one."""

import numpy as np
import pytest
from scipy import optimize

from tgpe.solver import ConvergenceError, Gas, ground_state


def least_energy(potential, interaction, start):
    """By a general minimiser, with finite differences."""
    x = np.linspace(-10, 10, 401)
    h, values = x[1] - x[0], potential(x)

    def energy(guess):
        psi = guess / (size := np.sqrt(h * guess @ guess))
        bend = -np.diff(psi, 2, prepend=0, append=0) / (2 * h**2)
        pull = bend + (values + interaction * psi**2) * psi
        slope = 2 * h * (pull - h * (psi @ pull) * psi) / size
        return h * psi @ (pull - interaction * psi**3 / 2), slope

    options = {"ftol": 1e-12, "gtol": 1e-8}
    guess = np.exp(-((x - start) ** 2))
    return optimize.minimize(energy, guess, jac=True, method="L-BFGS-B", options=options).fun


@pytest.mark.parametrize(
    ("text", "potential", "interaction", "place"),
    [
        ("0.5*(abs(x) - 3)**2", lambda x: 0.5 * (abs(x) - 3) ** 2, -1, -3),
        # A soliton gains more in the narrow well, though the wide one has the lower level.
        (
            "minimum(0.05*(x + 4)**2, 2*(x - 4)**2 - 0.6)",
            lambda x: np.minimum(0.05 * (x + 4) ** 2, 2 * (x - 4) ** 2 - 0.6),
            -3,
            4,
        ),
    ],
)
def test_it_gathers_in_the_best_well(text, potential, interaction, place):
    gas = Gas(256, dimension=1, box_length=20, interaction=interaction, potential=text)
    state = ground_state(gas, atoms=1).state
    wanted = min(least_energy(potential, interaction, start) for start in (-3.5, 3.5))
    assert gas.measure(state).energy == pytest.approx(wanted, abs=2e-3)
    centre = np.average(gas.coordinates["x"], weights=abs(state.to_field()) ** 2)
    assert centre == pytest.approx(place, abs=0.01)


def test_a_plane_collapses_beyond_the_townes_number():
    """That is at g = −5.850."""
    gas = Gas(128, dimension=2, box_length=8, interaction=-5.75, potential="(x**2 + y**2)/2")
    totals = gas.measure(ground_state(gas, atoms=1).state)
    own = totals.kinetic_energy + totals.interaction_energy
    assert own == pytest.approx(totals.potential_energy, rel=0.02)  # the virial theorem
    with pytest.raises(ConvergenceError, match="collapse"):
        ground_state(gas.changed(interaction=-5.95), atoms=1)


def test_a_round_trap_holds_a_cloud_up_to_its_critical_number():
    """That is N|a|/a_ho = 0.575, or g = −7.23."""
    gas = Gas(48, box_length=8, interaction=-7.0, potential="(x**2 + y**2 + z**2)/2")
    assert gas.measure(ground_state(gas, atoms=1).state).energy > 1
    with pytest.raises(ConvergenceError, match="collapse"):
        ground_state(gas.changed(interaction=-7.5), atoms=1)


@pytest.mark.parametrize("resolution", [192, 256, 384])
def test_a_soliton_lies_midway_between_sharp_walls(resolution):
    """Their ringing has wells of its own. The free soliton has the energy −g²N³/24."""
    walls = {"interaction": -5, "potential": "160*(abs(x) > 4.9)"}
    gas = Gas(resolution, dimension=1, box_length=20, **walls)
    state = ground_state(gas, atoms=1).state
    density = abs(state.to_field()) ** 2
    assert np.average(gas.coordinates["x"], weights=density) == pytest.approx(0, abs=1e-3)
    assert gas.measure(state).energy == pytest.approx(-25 / 24, rel=1e-4)
