"""A study's own terms and cutoff, and the words that older studies took for their constants."""

import math

import numpy as np
import pytest

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.common.formulas import value_of
from tgpe.ensembles.planning.chains import load_studies
from tgpe.ensembles.planning.study_loading import load_study

PLAIN = {"dimension": 1, "resolution": 64, "box_length": 16, "interaction": 1, "atoms": 10}
LAB = {"atom": "Rb87", "interaction": 0, "atoms": 100, "resolution": 16, "box_length": "24 um"}
DROPLET = PLAIN | {"interaction": -1, "extra_energy": "density**2.5"}
BATH = {"damping": 0.1, "temperature": 0.1}


def point(parameters, settings=None):
    study = {"experiment": "gas", "parameters": parameters}
    (one,) = load_study(study, Storage("unused"), settings).points
    return one


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_density_of_a_term_is_atoms_per_volume_in_si(dimension):
    study = LAB | {"dimension": dimension, "n0": f"4 um^-{dimension}", "tau": "2 ms"}
    study |= {"loss_rate": "(density/n0)**2/tau", "extra_energy": "hbar/tau*density**2/n0"}
    energy, loss = point(study).model().formulas[1:]
    tau = 2e-3 * 1.054571817e-34 / (86.90918 * 1.660539e-27 * 1e-12)  # lengths are in µm
    assert value_of(loss, {"density": 8.0}) == pytest.approx(4 / tau, rel=1e-5)
    assert value_of(energy, {"density": 8.0}) == pytest.approx(16 / tau, rel=1e-5)


def test_a_constant_term_may_carry_its_unit_and_its_row_is_a_study_again():
    typed = point(LAB | {"loss_rate": "5 1/ms", "kmax": "2 1/um"})
    named = point(LAB | {"loss_rate": "gamma", "gamma": "5000 1/s"})
    assert typed.model().formulas[-1] == pytest.approx(named.model().formulas[-1])
    assert typed.model().kmax == pytest.approx(2)
    assert point({k: x for k, x in typed.parameters().items() if x is not None}) == typed


def test_no_loss_and_the_default_cutoff_leave_the_id_alone():
    same = point(PLAIN | {"loss_rate": 0, "extra_energy": "0.0", "kmax": 2 * math.pi})
    assert same.identity(0, 0) == point(PLAIN).identity(0, 0)


@pytest.mark.parametrize("word", ["density", "lost_atoms", "aliasing", "cutoff", "model"])
def test_a_word_that_only_own_terms_need_still_serves_the_potential(word):
    gas = point(PLAIN | {"potential": f"{word}*x**2", word: 0.5}).model()
    assert gas.potential_at().max() == 32


@pytest.mark.parametrize("start", [{"start": "thermal", "temperature": 0.1}, BATH])
def test_a_droplet_may_be_warm_and_at_a_given_chemical_potential(start):
    assert point(DROPLET | start | {"atoms": None, "chemical_potential": -0.01}).model().terms


@pytest.mark.parametrize(
    ("study", "message"),
    [
        *(
            (PLAIN | {key: f"{word}*t", word: 0.1}, f"Rename your constant, .* my_{word}")
            for word in ("loss_rate", "Extra_Energy", "method")
            for key in ("potential", "damping_schedule")
        ),
        (DROPLET | {"potential": "density*x", "density": 1}, "Rename your constant density"),
        (DROPLET | {"potential": "Density*x", "Density": 1}, "Rename your constant Density"),
        (
            PLAIN | {"loss_rate": "lost_atoms", "lost_atoms": 1},
            "lost_atoms has the name of a result",
        ),
        (PLAIN | {"potential": "density*x"}, r"\|ψ\|² only in"),
        (PLAIN | {"loss_rate": -0.1}, "loss_rate is negative"),
        (PLAIN | {"loss_rate": "1 - t", "duration": 2}, "loss_rate is negative"),
        (PLAIN | {"loss_rate": "x*density"}, "loss_rate is negative"),
        (PLAIN | {"loss_rate": "1/x**2"}, "loss_rate is not finite"),
        (PLAIN | {"loss_rate": "1/0"}, "loss_rate = .* finite"),
        (PLAIN | {"extra_energy": "sqrt(x)*density"}, "extra_energy is not finite"),
        (PLAIN | {"loss_rate": 0.1, "start": "wigner"}, "Wigner sample cannot have loss_rate"),
        (DROPLET | {"start": "wigner"}, "Wigner sample cannot have extra_energy"),
        *(
            (PLAIN | noise | {"kmax": 7}, "kmax = 7.* is above the default of 6.28")
            for noise in (BATH, {"start": "wigner"}, {"start": "thermal", "temperature": 1})
        ),
        (PLAIN | BATH | {"method": "adams"}, "for a run with no bath"),
        (PLAIN | {"kmax": 13}, "highest wavenumber"),
        (
            PLAIN | {"extra_energy": "-density**3", "start": "thermal", "temperature": 1},
            "no thermal start",
        ),
        (LAB | {"loss_rate": 5}, "Add its unit"),
        (LAB | {"loss_rate": "density**2"}, "must be a quantity in 1/s"),
    ],
)
def test_what_would_be_wrong_is_refused_by_name(study, message):
    with pytest.raises(tgpe.StudyError, match=message):
        point(study)


def test_a_former_constant_is_refused_even_if_its_formula_is_replaced():
    with pytest.raises(tgpe.StudyError, match="Rename your constant"):
        point(PLAIN | {"potential": "loss_rate*x", "loss_rate": 1}, {"potential": "0"})


def test_a_raised_cutoff_is_in_the_row_and_the_dataset(gas):
    run = gas(**PLAIN, kmax=4 * math.pi)
    assert np.array([run["kmax"], run.attrs["kmax"]]) == pytest.approx(4 * math.pi)
    assert run.attrs["mode_count"] == 63


def test_a_child_inherits_the_terms_and_the_cutoff_as_it_does_the_potential(tmp_path):
    terms = {"loss_rate": "5 1/s", "extra_energy": "hbar*rate*density**2/n0", "kmax": "2 1/um"}
    terms |= {"rate": "3 1/s", "n0": "1 um^-3", "store_field": True}

    def gases(changes=None, **own):
        parent = {
            "name": "parent",
            "experiment": "gas",
            "parameters": LAB | terms | (changes or {}),
        }
        child = {"experiment": "gas", "parameters": {"initial_state": "study:parent", **own}}
        studies = load_studies([parent, child], Storage(tmp_path), None)
        return [next(iter(study.points)).model() for study in studies]

    parent, child = gases()
    assert child.fingerprint == parent.fingerprint
    assert not gases(loss_rate=0)[1].is_lossy
    assert gases(resolution=48)[1].kmax == pytest.approx(math.pi)
    for formula in ("rate**2*t", "rate*atoms"):
        with pytest.raises(tgpe.StudyError, match="must give its own loss_rate"):
            gases({"loss_rate": formula})


def test_a_loss_that_turns_negative_at_the_peak_fails_the_run(gas):
    trapped = PLAIN | {"potential": "0.5*x**2", "loss_rate": "1 - density", "duration": 0.1}
    with pytest.raises(RuntimeError, match="loss_rate is negative"):
        gas(**trapped)


def test_adams_follows_the_centre_of_a_kicked_cloud(gas):
    kicked = PLAIN | {"potential": "0.5*x**2", "imprint": "exp(0.3j*x)", "duration": 3}
    adams, default = (gas(**kicked, record_interval=1, method=x) for x in ("adams", "dop853"))
    np.testing.assert_allclose(adams["centre_x_series"], 0.3 * np.sin(adams["time"]), atol=1e-4)
    assert adams.attrs["evaluations"] != default.attrs["evaluations"]


@pytest.mark.parametrize(
    "keys",
    [
        {"extra_energy": "interaction*density**3", "interaction_schedule": "1 + t"},
        {"loss_rate": "temperature", "temperature_schedule": "t"} | BATH,
    ],
)
def test_a_term_cannot_name_a_key_that_has_a_schedule(keys):
    with pytest.raises(tgpe.StudyError, match="would not follow"):
        point(PLAIN | keys)


def children(parent, **changes):
    first = {"name": "first", "parameters": parent | {"store_field": True}}
    second = {"name": "second", "parameters": {"initial_state": "study:first"} | changes}
    studies = [study | {"experiment": "gas"} for study in (first, second)]
    return list(load_studies(studies, Storage("unused"), None)[1].points)


def test_a_child_can_sweep_a_constant_of_a_formula_that_it_inherits():
    parent = PLAIN | {"loss_rate": "r*density", "r": 0.1}
    found = [one.model().formulas[-1] for one in children(parent, r=[0.2, 0.3])]
    assert [value_of(loss, {"density": 2.0}) for loss in found] == [0.4, 0.6]
    with pytest.raises(tgpe.StudyError, match="no formula uses it"):
        children(parent, r=0.2, loss_rate="density")


def test_a_child_inherits_a_term_that_names_the_coupling():
    parent = {key: x for key, x in LAB.items() if key != "interaction"}
    parent["scattering_length"] = "100 a0"
    parent["extra_energy"] = "interaction*sqrt(scattering_length**3)*density**2.5"
    (child,) = children(parent)
    assert child.model().fingerprint == point(parent).model().fingerprint


def test_one_table_may_change_a_constant_of_the_loss_that_another_switches_off(gas, tmp_path):
    gas("parent", **PLAIN, loss_rate="strength*density", strength=0.1, store_field=True)
    tables = [{"initial_state": "study:parent"} | x for x in ({"loss_rate": 0}, {"strength": 0.2})]
    study = load_study({"experiment": "gas", "parameters": tables}, Storage(tmp_path))
    assert [point.constants for point in study.points] == [{}, {"strength": 0.2}]
