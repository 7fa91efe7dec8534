"""Vortices and windings are those of the fluid. The truth here is what was imprinted."""

from functools import cache

import numpy as np
import pytest

from tgpe.solver import (
    HMC,
    SPGPE,
    Gas,
    Model,
    State,
    ground_state,
    imprinted,
    point_vortices,
    vortex_length,
    vortex_lines,
    wigner_state,
    winding_number,
)

LEVEL = 12  # μ, so that the cloud's radius is 4.9 and its healing length 0.2
VORTICES = {-1.5 + 0.4j: 1, 0.3 - 1.8j: -1, 1.4 + 1.5j: 1}


@cache
def cloud(resolution=96, interaction=0.05, dimension=2, obstacle="0"):
    trap = " + ".join(f"{axis}**2/2" for axis in "xyz"[:dimension])
    gas = Gas(
        resolution,
        box_length=14,
        dimension=dimension,
        interaction=interaction,
        potential=f"{trap} + {obstacle}",
    )
    return ground_state(gas, chemical_potential=LEVEL).state


@cache
def warm_clouds(resolution, temperature):
    bath = {"damping": 0.5, "temperature": temperature, "chemical_potential": LEVEL}
    stepper = SPGPE(cloud(resolution), **bath, rng=0)
    stepper.advance(1)
    return [stepper.advance(0.1) for _ in range(4)]


def with_vortices(state, vortices):
    place = state.model.coordinates["x"] + 1j * state.model.coordinates["y"]
    psi = state.to_field()
    for centre, sign in vortices.items():
        offset = place - centre if sign > 0 else np.conj(place - centre)
        psi = psi * offset / np.sqrt(abs(offset) ** 2 + 1 / LEVEL)
    return State.from_field(state.model, psi)


def assert_found(state, vortices, within):
    found = point_vortices(state)
    assert found.signs.tolist() == list(vortices.values())
    assert abs(found.positions @ [1, 1j] - list(vortices)).max() < within


@pytest.mark.parametrize(
    "vortices", [VORTICES, {0.8 + 0j: 1, 1.2 + 0.1j: -1}, {4.5 + 0j: 1}], ids=["3", "pair", "edge"]
)
def test_a_cold_cloud_keeps_every_vortex_in_its_place(vortices):
    state = with_vortices(cloud(), vortices)
    assert_found(state, vortices, 0.1)
    assert np.array_equal(point_vortices(state).positions, point_vortices(state, 0).positions)


def test_a_vortex_pinned_on_an_obstacle_counts_once():
    pinned = with_vortices(cloud(64, obstacle="40*exp(-((x - 1)**2 + y**2)/0.6)"), {1: 1})
    assert_found(SPGPE(pinned, damping=0.3, chemical_potential=LEVEL).advance(0.5), {1: 1}, 0.5)


@pytest.mark.parametrize(
    "node",
    ["tanh(x/0.3)", "tanh((x - 0.7)/0.3)", "tanh((0.8*x + 0.6*y - 2)/0.3)*exp(1j*(x - y))"],
)
def test_a_nodal_line_has_no_vortices_and_no_winding(node):
    stepper = SPGPE(imprinted(cloud(), node))
    states = [stepper.state, stepper.advance(0.01), stepper.advance(0.1)]
    assert len(point_vortices(states[0], coarse_graining=0)) > 0
    assert {(len(point_vortices(state)), winding_number(state)) for state in states} == {(0, 0)}


def test_a_vortex_beside_a_nodal_line_is_found_alone():
    assert_found(with_vortices(imprinted(cloud(), "tanh(x/0.3)"), {2 + 1j: -1}), {2 + 1j: -1}, 0.02)


@pytest.mark.parametrize(("resolution", "temperature"), [(48, 40), (64, 20), (96, 30), (64, None)])
def test_vortices_in_a_noisy_cloud_are_counted_exactly(resolution, temperature):
    if temperature:
        states = warm_clouds(resolution, temperature)
    else:
        states = [wigner_state(cloud(resolution, 0.3), seed) for seed in range(4)]
    for state in states:
        assert len(point_vortices(state, coarse_graining=0)) > 10
        assert (len(point_vortices(state)), winding_number(state)) == (0, 0)
        assert_found(with_vortices(state, VORTICES), VORTICES, 0.3)


def test_neither_the_units_nor_a_shift_of_the_grid_matter():
    state = with_vortices(warm_clouds(64, 20)[0], VORTICES)
    gas, places = state.model, point_vortices(state).positions
    larger = gas.changed(box_length=1e3 * gas.box_length, interaction=1e-2 * gas.interaction)
    scaled = point_vortices(State(larger, 1e-2 * state.amplitudes))
    np.testing.assert_allclose(scaled.positions / 1e3, places, atol=1e-4)
    shift = np.array([0.5, 0.3]) * gas.box.spacing
    moved = State(gas, state.amplitudes * np.exp(-1j * gas.wave_vectors @ shift))
    np.testing.assert_allclose(point_vortices(moved).positions - shift, places, atol=0.01)


def test_a_line_is_found_alone_in_noise_and_a_nodal_plane_has_none():
    gas = Gas(40, box_length=12, interaction=0.3, potential="(x**2 + y**2 + z**2)/2")
    cold = State.from_field(gas, np.sqrt(np.maximum(9 - gas.potential_at(), 0) / 0.3))
    noisy, solitary = wigner_state(cold, 0), imprinted(cold, "tanh((x + y + z - 1)/0.5)")
    for state in (noisy, solitary):
        assert vortex_length(state, coarse_graining=0) > 20
        assert (vortex_length(state), winding_number(state)) == (0, 0)
    (line,) = vortex_lines(vortex := with_vortices(noisy, {1: 1}))
    assert abs(line.points[:, :2] - [1, 0]).max() < 0.5
    assert line.length == pytest.approx(2 * np.sqrt(2 * 9 - 1), rel=0.2)  # the cloud's chord
    assert winding_number(vortex) == 1


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("turns", [0, 3, -2])
def test_nodes_add_nothing_to_a_winding(dimension, turns):
    model = Model(48, dimension=dimension)
    places = np.indices(model.shape) * 2 * np.pi / 48
    for shift in np.linspace(0, 1, 7):
        real = np.tanh(3 * np.sin(places - shift)).prod(axis=0)
        state = State.from_field(model, real * np.exp(1j * (turns * places[-1] + shift)))
        assert winding_number(state) == turns


def test_the_winding_of_a_ring_trap_follows_an_oval_off_the_centre():
    gas = Gas(96, box_length=36, dimension=2, interaction=0.05, potential="x")
    x, y = gas.coordinates.values()
    oval = (x - 2) / 12 + 1j * y / 6
    psi = 6 * np.exp(-(((abs(oval) - 1) / 0.2) ** 2) - 2j * np.angle(oval))
    assert winding_number(wigner_state(State.from_field(gas, psi), 0)) == -2


def test_an_ideal_thermal_gas_has_zeros_but_no_vortices():
    gas = Gas(64, box_length=64, dimension=2, interaction=0)
    noise = np.random.default_rng(0).normal(size=(gas.mode_count, 2)) @ [1, 1j]
    state = State(gas, noise / np.sqrt(gas.modes.k2 / 2 + 0.1))
    assert len(point_vortices(state, coarse_graining=0)) > 100
    assert (len(point_vortices(state)), winding_number(state)) == (0, 0)


@pytest.mark.long
def test_thermal_vortices_multiply_through_the_transition_of_a_plane():
    model, counts = Model(48, dimension=2), []
    for temperature in (1, 2.5, 6):
        hmc = HMC(State.uniform(model), temperature=temperature, rng=0)
        hmc.advance(60)
        counts.append(np.mean([len(point_vortices(hmc.advance(2))) for _ in range(8)]))
    assert counts[0] < 1 < counts[1] / 5 < counts[2] / 7
