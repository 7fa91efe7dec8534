"""Newton's method and the linearised force, for any equation."""

import numpy as np
import pytest

from tgpe.solver import Gas, State, measure
from tgpe.solver.formulas.calculus import derivative
from tgpe.solver.initial_states.newton import SteadyProblem
from tgpe.solver.linearisation import linearised_force


@pytest.mark.parametrize(
    "terms",
    [{}, {"potential": "cos(x)"}, {"extra_energy": "-2/3*density**1.5"}],
    ids=str,
)
def test_the_linearised_force_is_the_derivative_of_its_tree(rough_state, terms):
    gas = Gas(256, dimension=1, box_length=2 * np.pi, interaction=1, **terms)
    state, change = rough_state(gas, density=1e3), rough_state(gas, seed=1)
    psi, delta, tree = state.to_field(), change.to_field(), gas.local.mean_field
    field, slope = (gas.on_grid(x, abs(psi) ** 2) for x in (tree, derivative(tree, "density")))
    wanted = State.from_field(gas, field * delta + 2 * slope * psi * (psi.conj() * delta).real)
    found = linearised_force(gas, state.amplitudes)(change.amplitudes)
    assert np.linalg.norm(found - wanted.amplitudes) < 1e-6 * np.linalg.norm(found)


def test_newton_finds_an_excited_state_in_a_trap():
    """ψ = tanh(x)·sech(x) has μ = −½ in this potential, whose second term cancels g|ψ|²."""
    potential = "-3/cosh(x)**2 - 2*(tanh(x)/cosh(x))**2"
    gas = Gas(256, dimension=1, box_length=32, interaction=2, potential=potential)
    x = gas.coordinates["x"]
    wanted = np.tanh(x) / np.cosh(x)
    guess = State.from_field(gas, x * np.exp(-(abs(x) ** 1.3)))
    guess.amplitudes *= (2 / 3 / measure(guess).atoms) ** 0.5
    for held in ({}, {"chemical_potential": -0.5}):
        found = SteadyProblem(guess, **held).solve("dark soliton")
        assert found.chemical_potential == pytest.approx(-0.5)
        assert found.state.to_field() == pytest.approx(wanted, abs=1e-5)
