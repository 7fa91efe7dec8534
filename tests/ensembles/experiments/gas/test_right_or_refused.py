"""A gas gives the right result, or says by name why it cannot."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.solver import SPGPE, Gas, thermal_state
from tgpe.solver.initial_states import thermal

RANDOM = runpy.run_path(str(Path(__file__).with_name("random_gases.py")))
LINE = {"dimension": 1, "resolution": 256, "box_length": 32, "interaction": 0.3, "atoms": 100}
TRAP = LINE | {"potential": "0.5*x**2"}
RELEASED = {"potential": "0.5*x**2*(t <= 0)", "duration": 8}


@pytest.mark.parametrize(
    "seed", [0, 3, 7, *(pytest.param(n, marks=pytest.mark.long) for n in range(10, 22))]
)
def test_what_should_not_matter_does_not(seed, tmp_path):
    outcome = RANDOM["trial"](seed, Storage(tmp_path))
    if isinstance(outcome, str):
        assert seed >= 10, "an ordinary study must run"
        assert any(
            cause in outcome for cause in ("not resolved", "touches the box", "collapse", "lattice")
        )
        return
    assert sum(moved is None for moved in outcome.values()) <= 1
    for change, moved in outcome.items():
        assert moved is None or moved < RANDOM["TOLERANCES"][change], change


@pytest.mark.parametrize(
    ("change", "cause", "key"),
    [
        ({"box_length": 7, "resolution": 64}, "touches the box along x", "box"),
        (RELEASED, "cloud touches the box", "box"),
        ({"potential": "exp(-(x - 4*t)**2)", "duration": 4}, "potential is not", "box"),
        # It has gone around and is clear of the faces at both records.
        (
            {"potential": "0.5*x**2*(t <= 0)", "interaction": -0.02, "imprint": "exp(4j*x)"}
            | {"duration": 8, "record_interval": 8},
            "cloud touches the box",
            "box",
        ),
        # A few fast atoms swing out through a face, between two records.
        (
            {"interaction": 0, "box_length": 16, "imprint": "1 + 0.06*exp(12j*x)"}
            | {"duration": 3, "record_interval": 3},
            "cloud touches the box",
            "box",
        ),
        (
            {"potential": "0.5*x**2 + 3000*(abs(x) < 0.005)", "interaction": 0, "duration": 0.1},
            "tunnelling through it. Take resolution = 512",
            "cutoff",
        ),
        ({"resolution": 32}, "not resolved", "cutoff"),
        ({"imprint": "sign(x)"}, "not resolved", "cutoff"),
        (
            {"potential": "1e4*(abs(x) > 4)", "interaction": 0, "resolution": 64},
            "not res",
            "cutoff",
        ),
    ],
    ids=str,
)
def test_a_cold_gas_that_depends_on_its_grid_fails_unless_that_is_meant(gas, change, cause, key):
    with pytest.raises(RuntimeError, match=f'{cause}.*accept = ."{key}"'):
        gas(**TRAP | change)
    assert gas(**TRAP | change, accept=key)["final_atoms"] > 90


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"potential": "cos(pi*x/4)"},
        {"potential": "3*(1 - cos(pi*x/16))", "interaction": 1},
        {"potential": "0", "imprint": "tanh(sin(pi*x/16)*5)", "duration": 1},
    ],
    ids=str,
)
def test_a_gas_that_its_grid_holds_runs_without_a_word(gas, change):
    assert gas(**TRAP | change).attrs["warnings"] == ""


@pytest.mark.long
def test_a_halo_that_the_cutoff_makes_is_blamed_on_it(gas):
    breather = {"atom": "Li7", "dimension": 1, "atoms": 3000, "box_length": "300 um"}
    breather |= {"interaction": "-1.4937e-40 J m"}
    breather |= {"interaction_schedule": "4*interaction", "duration": "100 ms"}
    with pytest.raises(RuntimeError, match="raise resolution first"):
        gas(**breather, resolution=512)
    assert gas(**breather, resolution=1024).attrs["warnings"] == ""


def test_a_lattice_that_the_cutoff_hides_is_refused(gas):
    with pytest.raises(tgpe.StudyError, match=r"finer than the cutoff.*resolution = 1024"):
        gas(**TRAP | {"potential": "0.5*x**2 + 300*(1 < t < 1.01)*cos(8*x)**2"}, duration=2)
    x = (np.arange(2048) - 1024) / 64
    with pytest.raises(RuntimeError, match="finer than the cutoff"):
        gas(**TRAP, potential_file=100 * np.cos(5 * np.pi * x))
    # Its first order is kept, and its second is not.
    with pytest.raises(RuntimeError, match="not resolved"):
        gas(**TRAP | {"potential": "0.5*x**2 + 1000*(t > 0)*(t < 0.001)*cos(7.5*x)"}, duration=0.1)


def test_walls_given_as_pixels_stay_walls(gas):
    """The level of a well of depth 200 and half-width 4.125 is 0.0708."""
    mask = 200.0 * (abs(np.arange(48) - 24) > 16)
    given = {"dimension": 1, "box_length": 12, "interaction": 0, "atoms": 1, "potential_file": mask}
    for resolution in (48, 384):
        assert gas(**given, resolution=resolution)["final_energy"] == pytest.approx(
            0.0708, rel=0.02
        )


def test_the_precision_that_a_run_states_is_about_its_error(gas):
    walls = TRAP | {"interaction": 0, "potential": "300*(abs(x) > 4)"}
    coarse, fine = gas(**walls | {"resolution": 160}), gas(**walls | {"resolution": 1024})
    stated = float(coarse.attrs["warnings"].split("about ")[1].split("%")[0]) / 100
    assert stated / 2 < coarse["final_energy"] / fine["final_energy"] - 1 < 2 * stated


def test_a_step_that_is_given_too_long_is_pointed_out(gas):
    rough = {"imprint": "1 + cos(11*x)", "duration": 9, "time_step": 0.04, "record_interval": 9}
    assert "drifted" in gas(**TRAP | rough, accept="cutoff").attrs["warnings"]


@pytest.mark.long
def test_the_energy_of_a_long_warm_run_holds():
    gas = Gas(32, dimension=2, box_length=16, interaction=0.01)
    stepper = SPGPE(thermal_state(gas, temperature=5, chemical_potential=1, rng=0)[0])
    first = stepper.totals.energy
    stepper.advance(100_000 * stepper.time_step)
    assert stepper.totals.energy == pytest.approx(first, rel=1e-3)


def test_a_temperature_with_nothing_to_act_on_is_refused_but_in_a_sweep(gas):
    with pytest.raises(tgpe.StudyError, match="temperature would have no effect"):
        gas(**TRAP, temperature=[0, 1])
    gas(**TRAP, temperature=1, damping=[0, 0.1])
    assert "there temperature has no effect" in gas.notes


def test_a_thermal_start_goes_on_until_it_has_settled(gas, monkeypatch):
    warm = TRAP | {"resolution": 64, "box_length": 16, "start": "thermal", "burn_in": 24}
    monkeypatch.setattr(thermal, "_has_settled", lambda chain, _: chain.time > 60)
    slow = gas(**warm, temperature=5)
    monkeypatch.setattr(thermal, "_has_settled", lambda *_: True)
    assert slow.attrs["evaluations"] > 2 * gas(**warm, temperature=5.1).attrs["evaluations"]
    monkeypatch.setattr(thermal, "_has_settled", lambda *_: False)
    with pytest.raises(RuntimeError, match="not settled after 384"):
        gas(**warm, temperature=6)


def test_a_warm_child_is_asked_for_its_baths_chemical_potential(gas):
    box = {"dimension": 1, "resolution": 64, "box_length": 16, "interaction": 0.05}
    box |= {"potential": "0.5*x**2"}
    warm = {"start": "thermal", "chemical_potential": 4, "temperature": 20, "store_field": True}
    parent = gas("parent", **box, **warm)
    bath = {"temperature": 20, "damping": 0.1, "duration": 1}
    with pytest.raises(tgpe.StudyError, match="Give atoms or chemical_potential"):
        gas(initial_state="study:parent", **bath)
    with pytest.raises(RuntimeError, match="Give atoms or chemical_potential"):
        gas(initial_state=parent["psi"].to_numpy(), **box, **bath)
    child = gas(initial_state="study:parent", **bath, chemical_potential=4)
    assert "initial_chemical_potential" not in child
    finer = gas(initial_state="study:parent", resolution=128, duration=5)
    atoms = [float(run["final_atoms"] + run["lacking_atoms"]) for run in (parent, finer)]
    assert atoms[1] == pytest.approx(atoms[0])


def test_a_cold_child_stays_in_its_ground_state_under_damping(gas):
    gas("parent", **TRAP, store_field=True)
    child = gas(initial_state="study:parent", damping=0.1, duration=3)
    assert child["final_atoms"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("change", "share"),
    [({"resolution": 1024}, 1), ({"atoms": 250}, 0.25), ({"imprint": "0.5*exp(5j*x)"}, 0.25)],
    ids=str,
)
def test_a_wigner_child_has_half_an_atom_of_noise_in_each_mode(gas, change, share):
    given = TRAP | {"atoms": 1000, "interaction": 0.01, "box_length": 64, "resolution": 512}
    gas("parent", **given, start="wigner", store_field=True)
    child = gas(initial_state="study:parent", **change, record="momentum_distribution")
    far = child["momentum_distribution"].where(child["wavenumber"] > 9, drop=True)
    assert abs(far.mean()) < 4 * 0.5 / np.sqrt(2 * far.size)
    assert child["final_atoms"] == pytest.approx(1000 * share, abs=4 * (1000 * share + 256) ** 0.5)


def test_a_wigner_sample_is_neither_amplified_nor_damped(gas):
    gas("parent", **TRAP | {"atoms": 1000, "interaction": 0.01}, start="wigner", store_field=True)
    with pytest.raises(RuntimeError, match="cannot gain atoms"):
        gas(initial_state="study:parent", atoms=2000)
    with pytest.raises(tgpe.StudyError, match="drain the quantum noise"):
        gas(**TRAP, start="wigner", damping=0.1)


def test_two_atoms_in_one_potential_file_have_their_own_ground_states(gas):
    x, stiffness = (np.arange(256) - 128) * 0.25e-6, 1e-20
    given = {"dimension": 1, "box_length": "64 um", "interaction": 0, "atoms": 1}
    heavy, light = (
        gas(atom=atom, potential_file=stiffness * x**2 / 2, **given) for atom in ("Rb87", "Li7")
    )
    ratio = light["final_energy"] / heavy["final_energy"]
    assert ratio == pytest.approx((86.909181 / 7.0160034) ** 0.5)


@pytest.mark.long
def test_a_failure_names_its_point_and_a_bundle_its_units(client, cli, tmp_path):
    given = {"atom": "Li7", "dimension": 1, "resolution": 256, "box_length": "100 um", "atoms": 10}
    given |= {
        "interaction": 0,
        "potential": "0.5*mass*omega**2*x**2",
        "omega": ["6 1/s", "300 1/s"],
    }
    with pytest.warns(UserWarning, match=r"\(omega 6.0, realization 0\) failed: .* touches"):
        tgpe.run(
            {"experiment": "gas", "parameters": given}, "results", client=client, progress=False
        )
    assert cli("bundle", "--output", "published")[0] == 0
    readme = Path("published", "README.md").read_text()
    assert '"SI"' in readme and "dimensionless" not in readme
