import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from tgpe.common import quantities as q
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import GasEquilibrium, GasExperiment
from tgpe.solver import Model

MASS = 87 * q.DALTON
LINE = {"dimension": 1, "interaction": 0, "potential": "0.5*x**2", "cutoff_energy": 12}
LINE |= {"temperature": 10}
LEVELS = np.arange(12) + 0.5
RING = {"dimension": 1, "interaction": 0.05, "box_length": 20, "resolution": 64}
RING |= {"temperature": 0.5, "chemical_potential": 2}
SGLE = {"sampler": "sgle", "duration": "1 s", "burn_in": "9 ms"}
SHORT = {"samples": 200, "burn_in": 40}
CLOUD = {"atom": "Rb87", "scattering_length": "100.4 a0", "atoms": 4000, "temperature": "50 nK"}
CLOUD |= {"potential": "0.5*mass*omega**2*(x**2 + y**2 + z**2)", "omega": "2*pi*100 Hz"}


@pytest.fixture
def sampled(gas):
    return lambda *names, **keys: gas(*names, experiment="gas_equilibrium", **keys)


def agrees(run, name, exact, precision):
    value, error = run[name].item(), run[f"{name}_error"].item()
    return abs(value - exact) < 4 * error < 4 * precision * abs(exact)


def canonical_level(atoms):
    """Z ∝ exp(−N/2T)·(1 − exp(−N/T))¹¹ for the twelve levels of `LINE`."""
    return 0.5 - 11 / math.expm1(atoms / 10)


@pytest.mark.parametrize("sampler", [{}, pytest.param(SGLE, marks=pytest.mark.long)])
def test_an_ideal_gas_in_si_has_the_sums_over_its_levels(sampled, sampler):
    quantum = q.HBAR * 1000
    run = sampled(
        **{"dimension": 1, "mass": "87 u", "interaction": 0, "omega": "1000 1/s"},
        potential="0.5*mass*omega**2*x**2",
        cutoff_energy=f"{12 * quantum} J",
        temperature=f"{10 * quantum} J",
        chemical_potential=f"{-0.5 * quantum} J",
        **sampler,
    )
    fillings = 10 / (LEVELS + 0.5)
    assert agrees(run, "mean_atoms", fillings.sum(), 0.03)
    assert agrees(run, "condensate_atoms", fillings[0], 0.1)
    assert agrees(run, "total_atoms", (1 / np.expm1(np.arange(1, 500) / 10)).sum(), 0.03)
    assert agrees(run, "energy", quantum * fillings @ LEVELS, 0.03)
    assert agrees(run, "specific_heat", q.BOLTZMANN * fillings @ LEVELS / 10, 0.2)
    assert agrees(run, "equipartition_temperature", 10 * quantum / q.BOLTZMANN, 0.03)
    assert run["energy"].units == "J" and run["equipartition_temperature"].units == "K"


@pytest.mark.parametrize("sampler", ["hmc", pytest.param("sgle", marks=pytest.mark.long)])
def test_field_atoms_give_the_canonical_ensemble(sampled, sampler):
    run = sampled(**LINE, field_atoms=15, sampler=sampler, samples=1000, duration=300)
    assert np.ptp(run["atoms_series"].values) == 0
    assert agrees(run, "mean_chemical_potential", canonical_level(15), 0.05)
    assert agrees(run, "energy", 15 * canonical_level(15) + 110, 0.02)


def test_atoms_are_those_of_the_whole_gas(sampled):
    def excess(atoms):
        gaps = (np.arange(500) + 0.5 - canonical_level(atoms)) / 10
        return atoms + (1 / np.expm1(gaps)).sum() - (1 / gaps[:12]).sum() - 12

    run, share = sampled(**LINE, atoms=12, record="column_density"), brentq(excess, 5, 30)
    assert agrees(run, "mean_atoms", share, 0.01)
    assert agrees(run, "energy", share * canonical_level(share) + 110, 0.02)
    assert run["total_atoms"] == 12 == pytest.approx(run["mean_atoms"] + run["lacking_atoms"])
    assert run["condensate_fraction"] == pytest.approx(run["condensate_atoms"].item() / 12)
    assert run["total_column_density"].integrate("camera_x") == pytest.approx(12, rel=0.02)
    assert run["column_density"].integrate("x") == pytest.approx(share, rel=0.03)


def test_a_uniform_gas_in_si_is_the_fluid_of_box_units(gas, sampled):
    fluid = {"dimension": 2, "resolution": 16, "coherence_length": 0.5}
    both = {"record": ["g2", "superfluid_density"], "sampler": "hmc"}
    box = gas(
        "box", experiment="equilibrium", temperature=1, hold="chemical_potential", **fluid, **both
    )
    model, length = Model(**fluid), 2e-6
    energy = (q.HBAR / model.hbar) ** 2 / (MASS * length**2)
    atoms = 30  # for each unit of the box's mass, which is free in a classical field
    run = sampled(
        **{"mass": "87 u", "units": "SI", "dimension": 2, "resolution": 16},
        box_length=2 * math.pi * length,
        interaction=4 * energy * length**2 / atoms,
        chemical_potential=4 * energy,
        temperature=model.thermal_energy(1) * atoms * energy / q.BOLTZMANN,
        **both,
    )
    density = atoms / length**2
    units = {"density": density, "superfluid_density": density, "pressure": density * energy}
    units |= {"energy": atoms * energy * model.volume, "g2": 1, "binder": 1}
    for name, unit in units.items():
        miss = run[name] / unit - box[name] - model.rest_energy * (name == "energy")
        error = math.hypot(run[f"{name}_error"] / unit, box[f"{name}_error"])
        assert abs(miss) < 4 * error < (0.8 if name == "superfluid_density" else 0.1), name


def test_the_chain_stays_in_an_imprinted_winding_and_otherwise_draws_it(sampled):
    def winding(name, **keys):
        return sampled(name, **RING, **SHORT, record="winding", **keys)

    turn = "exp(2j*pi*x/10)"
    for run in (winding("imprinted", imprint=turn), winding("relaxed", imprint=turn, relax=True)):
        assert run["winding"] == pytest.approx(2) and "binder" not in run
        assert run["condensate_atoms"] > 0.8 * run["mean_atoms"]
    assert winding("dragged", counterflow=math.pi / 10)["winding"] == pytest.approx(1, abs=0.1)


@pytest.mark.long
def test_a_child_is_released_with_all_its_atoms(gas, sampled):
    keys = LINE | SHORT | {"interaction": 0.05, "atoms": 60, "store_field": True}
    sampled("warm", **keys)
    flown = gas(initial_state="study:warm", potential=0, duration=0.5, record="column_density")
    assert flown["total_column_density"].integrate("camera_x") == pytest.approx(60, rel=0.03)
    again = sampled("again", initial_state="study:warm", temperature=8, atoms=60, **SHORT)
    assert again["total_atoms"] == 60 and again["equilibrated"]


def test_a_copied_study_of_gas_is_the_same_run_on_the_same_grid():
    copied = CLOUD | {"start": "thermal", "damping": "theory"}
    own, thermal = GasEquilibrium(**CLOUD), GasExperiment(**copied)
    assert GasEquilibrium(**copied).identity(0, 0).run_id == own.identity(0, 0).run_id
    assert own.model().fingerprint == thermal.model().fingerprint


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"record": "superfluid_density"}, "superfluid_density needs a uniform gas"),
        ({"record": "g2"}, "g2 needs a uniform gas"),
        ({"record": "structure_factor"}, "no measurement 'structure_factor'"),
        ({"temperature_schedule": "10 - t"}, "leave temperature_schedule out"),
        ({"potential": "0.5*x**2*(1 + t)"}, "take t out of potential"),
        ({"loss_rate": "0.1*density"}, "leave loss_rate out"),
        ({"start": "wigner"}, "leave start out"),
        ({"record_interval": 1}, "record_interval is for a run in time"),
        ({"duration": 5}, "takes samples, not duration"),
        ({"atoms": 5}, "Give one of atoms"),
        ({"temperature": 0}, "temperature"),
        ({"chemical_potential": 0.6}, "needs a μ below"),
        ({"potential": "0.5*energy*x**2", "energy": 1}, "energy has the name of a result"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(sampled, change, words):
    with pytest.raises(StudyError, match=words):
        sampled(**LINE | {"chemical_potential": -1} | change)


@pytest.mark.long
def test_the_errors_cover_the_scatter_of_a_hot_whole_gas(compute, tmp_path):
    keys = LINE | {"interaction": 0.1, "atoms": 20, "samples": 400, "burn_in": 100}
    rows = pd.DataFrame(compute(tmp_path, "gas_equilibrium", realizations=30, **keys))
    for name in ("mean_atoms", "energy", "mean_chemical_potential", "condensate_fraction"):
        assert 0.65 < rows[name].std() / np.sqrt((rows[f"{name}_error"] ** 2).mean()) < 1.4, name
