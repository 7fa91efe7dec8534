"""Gases that the equation does not describe."""

import math
import re

import pytest
from scipy import constants

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study

MASS, LENGTH, OMEGA = 86.90918 * constants.u, 5e-9, 2 * math.pi * 1000
WIDTH = math.sqrt(constants.hbar / (MASS * OMEGA))
RING = {
    **{"atom": "Rb87", "scattering_length": "5 nm", "transverse_frequency": "1 kHz"},
    **{"dimension": 1, "resolution": 512, "box_length": "20 um", "atoms": 100},
}


def point(parameters):
    given = {key: x for key, x in parameters.items() if x is not None}
    (one,) = load_study({"experiment": "gas", "parameters": given}, Storage("unused")).points
    return one


@pytest.mark.parametrize(
    ("change", "key", "bound"),
    [
        ({}, "atoms", 20e-6 / (4 * LENGTH)),  # g·n = 2·a·n·ħω
        ({"dimension": 2}, "atoms", 0.5 * 20e-6**2 / (math.sqrt(8 * math.pi) * LENGTH * WIDTH)),
        ({"scattering_length": "-5 nm"}, "atoms", math.sqrt(0.2) * WIDTH / LENGTH),
        ({"atoms": None}, "chemical_potential", 500),
        ({"atoms": 1}, "scattering_length", 0.1 * WIDTH),
    ],
)
def test_a_gas_that_is_not_frozen_across_its_trap_is_refused_with_a_way_out(change, key, bound):
    unit = {"chemical_potential": "Hz", "scattering_length": "m"}.get(key, "")
    point(RING | change | {key: f"{0.98 * bound} {unit}"})
    beyond = RING | change | {key: f"{1.02 * bound} {unit}"}
    with pytest.raises(tgpe.StudyError, match=r"is not .D.*dimension = 3") as refusal:
        point(beyond)
    g = re.search(r'interaction = "(.*?)"', str(refusal.value))[1]
    assert point(beyond | {"scattering_length": None, "interaction": g}).interaction


def test_attraction_is_judged_by_the_field_itself(gas):
    """A trap makes the cloud far denser than a free soliton, which would have |g|n = 0.09 ħω."""
    soliton = {"dimension": 1, "resolution": 256, "box_length": 60, "atoms": 300}
    soliton |= {"scattering_length": -1e-3, "transverse_frequency": 1}
    free = gas(**soliton, potential="1e-6*x**2")
    assert free.attrs["initial_chemical_potential"] == pytest.approx(-0.045, rel=0.01)
    with pytest.raises(RuntimeError, match=r"not 1D.*reaches 0\.2\d* ħω.*at most 0\.2 "):
        gas(**soliton, potential="0.5*(0.3*x)**2")
    quench = {"interaction_schedule": "4*interaction", "duration": 10, "resolution": 512}
    with pytest.raises(RuntimeError, match=r"would collapse.*dimension = 3"):
        gas(**soliton | quench, potential="1e-6*x**2")


@pytest.mark.parametrize("atom", ["Cr52", "Dy164", "Er166"])
def test_dipoles_are_left_out_only_on_request(atom):
    with pytest.raises(tgpe.StudyError, match=f"{atom} has strong magnetic dipoles") as refusal:
        point(RING | {"atom": atom})
    mass = re.search(r'mass = "(.*?)"', str(refusal.value))[1]
    ideal = point(RING | {"atom": atom, "scattering_length": None, "interaction": 0})
    contact = point(RING | {"atom": None, "mass": mass})
    assert contact.mass == pytest.approx(ideal.parameters()["mass"], rel=1e-9, abs=0)


def test_an_interaction_that_is_switched_on_counts():
    quench = RING | {"scattering_length": None, "interaction": 0, "duration": "1 ms"}
    quench |= {"interaction_schedule": "g*(t > 0)", "g": "1e-39 J m"}
    assert point(quench).interaction == 0
    with pytest.raises(tgpe.StudyError, match="dipoles"):
        point(quench | {"atom": "Dy164"})
