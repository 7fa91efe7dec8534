"""The potential in the kernel, and ground states."""

import pickle

import numpy as np
import pytest

from tgpe.solver import (
    SPGPE,
    Gas,
    Model,
    ParameterError,
    State,
    energy_spectra,
    ground_state,
    imprinted,
    measure,
    point_vortices,
    thermal_state,
    vortex_length,
    vortex_lines,
    wigner_state,
)

TRAPS = {1: "0.5*x**2", 2: "0.5*(x**2 + y**2)", 3: "0.5*(x**2 + y**2 + z**2)"}


def trapped(dimension, resolution, length, interaction, potential=None, **others):
    potential = potential or TRAPS[dimension]
    given = {"box_length": length, "interaction": interaction, "potential": potential}
    return Gas(resolution, dimension=dimension, **given, **others)


@pytest.mark.parametrize(
    ("resolution", "box", "precision"),
    [
        (256, {"dimension": 1}, "float64"),
        (20, {"dimension": 1}, "float64"),
        (128, {"dimension": 2}, "float64"),
        (16, {"dimension": 2, "aspect_x": 1.5}, "float32"),
        (10, {"aspect_z": 2}, "float64"),
        (16, {}, "float64"),
        pytest.param(8, {"aspect_x": 1.5, "aspect_y": 16}, "float64", marks=pytest.mark.long),
    ],
)
def test_the_force_is_that_of_plain_numpy(resolution, box, precision):
    rng, last = np.random.default_rng(0), "xyz"[box.get("dimension", 3) - 1]
    gas = Gas(resolution, box_length=5, interaction=0.7, precision=precision, **box)
    table = rng.normal(size=gas.shape)
    gas = gas.changed(potential=f"sin(x - 2*t)*{last} + t", potential_table=table)
    state = State(gas, rng.normal(size=(gas.mode_count, 2)) @ [1, 1j] / gas.mode_count**0.5)
    psi, places = state.to_field(), gas.coordinates
    potential = np.sin(places["x"] - 0.6) * places[last] + 0.3 + table
    wanted = State.from_field(gas, (0.7 * abs(psi) ** 2 + potential) * psi).amplitudes
    found = gas.force(state.amplitudes, time=0.3)
    tolerance = 1e-12 if precision == "float64" else 2e-5
    assert abs(found - wanted).max() < tolerance
    totals, volume = gas.measure(state, 0.3), gas.volume
    assert totals.potential_energy / volume == pytest.approx(
        np.mean(potential * abs(psi) ** 2), abs=tolerance
    )
    assert totals.interaction_energy / volume == pytest.approx(
        0.35 * np.mean(abs(psi) ** 4), abs=tolerance
    )


@pytest.mark.parametrize(
    ("gas", "energy", "level"),
    [
        (trapped(1, 256, 32, 31.371), 3.98100, 6.55268),
        (trapped(1, 256, 24, 313.71), 18.17097, 30.25918),
        (trapped(2, 128, 20, 200), 5.46246, 8.06888),
        (trapped(2, 128, 14, 200, "0.5*(x**2 + 16*y**2)"), 11.15602, 16.29723),
        (trapped(3, 48, 11, 200), 3.56239, 4.73496),
        (trapped(2, 128, 20, 0), 1, 1),
        (trapped(1, 256, 40, -2, "0"), -1 / 6, -1 / 2),  # a bright soliton
    ],
    ids=str,
)
def test_ground_states_meet_known_values_and_the_virial_theorem(gas, energy, level):
    found = ground_state(gas, atoms=1)
    totals = gas.measure(found.state)
    assert (totals.energy, found.chemical_potential) == pytest.approx((energy, level), abs=1e-5)
    assert found.residual < 1e-10
    virial = 2 * totals.kinetic_energy - 2 * totals.potential_energy
    assert abs(virial + gas.dimension * totals.interaction_energy) < 1e-4
    if gas.interaction > 0:
        same = ground_state(gas, chemical_potential=found.chemical_potential)
        assert gas.measure(same.state).atoms == pytest.approx(1, abs=1e-8)


def test_a_wigner_state_has_half_an_atom_in_each_mode():
    gas = trapped(2, 128, 20, 1)
    atoms = gas.measure(wigner_state(State(gas, np.zeros(gas.mode_count)), 0)).atoms
    assert abs(atoms - gas.mode_count / 2) < 4 * 0.5 * gas.mode_count**0.5


@pytest.mark.parametrize("phase", [0, 0.3])
def test_the_vacuum_has_no_vortices_and_a_node_no_flow(phase):
    x, y, z = np.meshgrid(*[np.arange(24) * np.pi / 12 - np.pi] * 3, indexing="ij")
    cloud = State.from_field(Model(24), np.exp(-(x**2 + y**2 + z**2) / 0.8 + 1j * phase))
    assert (vortex_lines(cloud), vortex_length(cloud)) == ([], 0)
    spectra = energy_spectra(
        State.from_field(Model(24), np.tanh(2 * np.sin(x)) * np.exp(1j * phase))
    )
    assert spectra.compressible.sum() + spectra.incompressible.sum() < 1e-20


@pytest.mark.parametrize("place", [0, 1.5, 3.2])
def test_a_vortex_in_a_cloud_is_found_where_it_is(place):
    gas = trapped(2, 128, 14, 200, constants={"a": place})
    vortex = "(x - a - 1j*y)/sqrt((x - a)**2 + y**2 + 0.1)"
    state = wigner_state(imprinted(ground_state(gas, atoms=1).state, f"1e4*{vortex}"), 0)
    state = State(gas, state.amplitudes / 1e4)
    found = point_vortices(state)
    assert found.positions == pytest.approx(np.array([[place, 0]]), abs=0.02)
    assert list(found.signs) == [-1]


def test_a_line_ends_at_the_edge_of_its_cloud():
    ground = ground_state(trapped(3, 48, 11, 200), atoms=1)
    state = imprinted(ground.state, "(x + 1j*y)/sqrt(x**2 + y**2 + 0.2)")
    (line,) = vortex_lines(state)
    assert line.is_open and line.radius is None
    assert line.length == pytest.approx(2 * (2 * ground.chemical_potential) ** 0.5, rel=0.12)
    assert line.centre == pytest.approx([0, 0, 0], abs=0.15)
    assert vortex_length(state) == pytest.approx(line.length)


def test_a_gas_survives_pickling():
    gas = trapped(1, 256, 32, 3.0)
    state = ground_state(gas, atoms=2).state
    copy = pickle.loads(pickle.dumps(state))
    assert copy.model.measure(copy) == gas.measure(state)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: measure(s).condensate, "condensate of a gas"),
        (lambda s: SPGPE(s, damping=0.1), "chemical_potential"),
        (
            lambda s: SPGPE(s, temperature="1 - t", damping=1, chemical_potential=1).advance(2),
            "0 or more",
        ),
        (lambda s: s.model.changed(potential="y"), "uses y"),
        (lambda s: SPGPE(State.uniform(s.model.changed(potential="1/x"))), "not finite"),
        (lambda s: ground_state(s.model, chemical_potential=0.3), "no atoms"),
        (lambda s: ground_state(s.model), "either atoms"),
        (
            lambda s: thermal_state(
                s.model.changed(interaction=0), temperature=1, chemical_potential=0.6
            ),
            "below the potential's lowest level",
        ),
        (lambda s: imprinted(s, "x/x"), "not finite"),
    ],
)
def test_misuse_is_refused(act, message):
    with pytest.raises(ParameterError, match=message):
        act(State.uniform(trapped(1, 256, 32, 3.0)))
