"""Units, formulas and constants in a study of a gas."""

import math

import numpy as np
import pint
import pyarrow as pa
import pytest
from scipy import constants

import tgpe
from tgpe.catalog.query.terms import Term
from tgpe.catalog.storage.storage import Storage
from tgpe.common.formulas import value_of
from tgpe.common.quantities import quantity
from tgpe.ensembles.experiments.gas import GasExperiment
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.systems.gas.reading import FORMULAS

PLAIN = {"dimension": 1, "resolution": 64, "box_length": 16, "interaction": 1, "atoms": 10}
LAB = {
    **{"atom": "Rb87", "scattering_length": "100 a0", "atoms": 5e4, "resolution": 16},
    **{"box_length": "24 um", "omega": "314 1/s", "duration": "40 ms"},
    "potential": "0.5*mass*omega**2*(x**2 + y**2 + z**2)",
}


def points(parameters, settings=None):
    study = {"experiment": "gas", "parameters": parameters}
    return list(load_study(study, Storage("unused"), settings).points)


def run_id(parameters):
    (point,) = points(parameters)
    return point.identity(0, 0).run_id


@pytest.mark.parametrize(
    "text",
    [
        "30 nK",
        "2.5µm",
        "1e13 cm^-3",
        "314 1/s",
        "5 mm/s",
        "3 kHz",
        "100 a0",
        "87 u",
        "1e-3 eV",
        "2 J m³",
        "4 rad/ms",
    ],
)
def test_a_quantity_is_what_pints_own_registry_makes_of_it(text):
    wanted = pint.UnitRegistry().Quantity(text.replace("µ", " µ")).to_base_units()
    found = quantity(text)
    assert found.value == pytest.approx(wanted.magnitude, rel=1e-8, abs=0)
    assert found.dimension.length == wanted.dimensionality["[length]"]
    assert quantity(f"1 {found.dimension}")[:2] == (pytest.approx(1), found.dimension)


@pytest.mark.parametrize(
    "other",
    [
        {"box_length": "0.024 mm"},
        {"box_length": "24μm", "duration": "0.04 s"},
        {"box_length": pint.Quantity(24, "um")},
        {"omega": "314 rad/s", "atoms": "5e4"},
        {"omega": "0.314 ms⁻¹", "temperature": 0, "damping": "0"},
        {"atom": "⁸⁷Rb", "potential": "0.5 * mass * omega^2 * (x^2 + y^2 + z^2)"},
        {"potential": "0.5·mass×omega²*(x² + y² + z²)"},
        {"record_interval": "0.2 ms", "mass": "86.909180531 u"},
    ],
    ids=str,
)
def test_equal_quantities_are_one_run(other):
    assert run_id(LAB | other) == run_id(LAB)


def test_the_lineage_of_a_run_in_si_is_frozen():
    assert points(LAB)[0].identity(0, 0).lineage_id == "024c46deaa1e917adc8007fb0dbe7c36"


def test_a_row_is_a_study_again():
    (point,) = points(LAB)
    assert run_id({k: x for k, x in point.parameters().items() if x is not None}) == run_id(LAB)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_scattering_length_gives_the_coupling_of_its_dimension(dimension):
    own = {"dimension": dimension, "atoms": 1, "potential": "0.5*mass*omega**2*x**2"}
    (point,) = points(LAB | own | {"transverse_frequency": "50 Hz"})
    mass, a, hbar = 86.90918 * constants.u, 5.29177e-9, constants.hbar
    width = math.sqrt(hbar / (mass * 100 * math.pi))
    wanted = [2 * a / width**2, math.sqrt(8 * math.pi) * a / width, 4 * math.pi * a][dimension - 1]
    assert point.parameters()["interaction"] == pytest.approx(
        wanted * hbar**2 / mass, rel=1e-5, abs=0
    )


def test_energies_may_be_temperatures_or_frequencies():
    levels = ["48 nK", "1 kHz", "1 h*kHz"]
    found = [
        points(LAB | {"atoms": None, "chemical_potential": x})[0].chemical_potential for x in levels
    ]
    assert np.divide(
        found, [48e-9 * constants.k, 1e3 * constants.h, 1e3 * constants.h]
    ) == pytest.approx(1)


def test_constants_are_swept_set_and_matched_in_any_case():
    study = PLAIN | {"potential": ["0", "V0*cos(pi*x/8)"], "v0": [1, 2]}
    assert [point.constants for point in points(study)] == [{}, {"V0": 1}, {"V0": 2}]
    assert points(study, {"V0": 5})[1].constants == {"V0": 5}


@pytest.mark.parametrize(
    ("base", "change", "message"),
    [
        (PLAIN, {"dampnig": 1}, "no formula uses it. Did you mean 'damping'"),
        (PLAIN, {"potential": "omega*x"}, "uses omega, which has no value"),
        (PLAIN, {"potential": "T*x", "T": 1}, "clashes with the coordinate t"),
        (PLAIN, {"potential": "T*x"}, "not the coordinate t"),
        (PLAIN, {"potential": "y"}, "only with x, t"),
        (PLAIN, {"damping_schedule": "x"}, "only with t"),
        (PLAIN, {"potential": "t/duration", "duration": 1}, "how it is run"),
        (PLAIN, {"potential": "1/x"}, "not finite somewhere in the box"),
        (PLAIN, {"potential": "sqrt(1 - t)*x", "duration": 2}, "during the run"),
        (PLAIN, {"interaction_schedule": "1/(t - 0.123)", "duration": 2}, "not finite"),
        (PLAIN, {"potential": "9**9**9**9"}, "finite"),
        (PLAIN, {"imprint": "log(x)"}, "imprint is not finite"),
        (PLAIN, {"potential": "1j*x"}, "Use numbers, names"),
        (PLAIN, {"potential": "__import__('os').system('true')"}, "Use numbers, names"),
        (PLAIN, {"potential": "x.real"}, "Use numbers, names"),
        (PLAIN, {"potential": "a*x", "a": "open('f')"}, "cannot be read"),
        (PLAIN, {"potential": "a*x", "a": math.inf}, "finite number"),
        (PLAIN, {"potential": "a*x", "a": True}, "finite number"),
        (PLAIN, {"potential": "seed*x", "seed": 1}, "move it above"),
        (PLAIN, {"imprint": "winding", "winding": 1, "record": "winding"}, "name of a result"),
        (PLAIN, {"imprint": "exp(1j*k*x)", "k": 1, "record": "spectra"}, "name of a result"),
        (PLAIN, {"temperature_schedule": "1 - t", "duration": 2}, "falls below 0"),
        (PLAIN, {"sound_speed": 2}, "takes no sound_speed"),
        (PLAIN, {"box_length": "16 um"}, "name the atom"),
        (PLAIN, {"chemical_potential": 1}, "either atoms or chemical_potential"),
        (PLAIN, {"atoms": None, "chemical_potential": -1}, "has no atoms"),
        (PLAIN, {"interaction": None}, "interaction or scattering_length"),
        (PLAIN, {"start": "empty"}, "filled by a bath"),
        (PLAIN, {"record": ["vortex"]}, "Did you mean 'vortices'"),
        (PLAIN, {"duration": 1e15}, "duration = 1.* limit"),
        (LAB, {"duration": "1e10 s"}, "duration = 1.* s would take"),
        (PLAIN, {"potential": "a*x**2", "a": -1e90}, "potential is beyond"),
        (PLAIN, {"interaction_schedule": 1e30}, "interaction_schedule = .* is beyond"),
        (LAB, {"box_length": 24}, "Add its unit"),
        (LAB, {"box_length": "24 ms"}, "in s, but must be a quantity in m"),
        (LAB, {"temperature": "30 nk"}, "unknown unit 'nk'"),
        (LAB, {"box_length": "9**9**9 m"}, "no finite quantity"),
        (LAB, {"omega": 314}, "must be a quantity in J"),
        (LAB, {"potential": "mass*omega**2*(x - 1)**2"}, "adds a quantity in m and a plain"),
        (LAB, {"potential": "hbar*omega*sin(t)"}, "argument of sin"),
        (LAB, {"potential": "temperature*omega*t"}, "Multiply it by kB"),
        (LAB, {"atom": "Rb78"}, "Did you mean"),
        (LAB, {"mass": "23 u"}, "disagree"),
        (LAB, {"dimension": 2}, "transverse_frequency"),
        (LAB, {"transverse_frequency": "2*pi*50 Hz"}, "2π twice"),
        (LAB, {"transverse_frequency": f"{2 * math.pi * 500} Hz"}, "2π twice"),
        (LAB, {"transverse_frequency": "6.283*500 Hz"}, "may stand for π or 2π"),
        (LAB, {"transverse_frequency": "628/2*pi Hz"}, "multiplies by π"),
        (LAB, {"atoms": None, "chemical_potential": "hbar*1 kHz"}, "cycles or radians"),
        (LAB, {"atoms": None, "chemical_potential": "h*2*pi*1 kHz"}, "cycles or radians"),
        (LAB, {"omega": "50 Hz"}, r'"2\*pi\*50 Hz" for an angular .* "50 1/s" for a plain rate'),
        (LAB, {"omega": "3.14 kHz"}, '"3140 1/s"'),
        (LAB, {"omega": ["2*pi*50 Hz", "60 Hz"]}, "cycles or radians"),
        (LAB, {"omega": {"from": 0, "to": "50 Hz", "step": "25 Hz"}}, "cycles or radians"),
        (LAB, {"omega": "2*pi*50 Hz + 3 Hz"}, "with and without"),
        *((LAB, {"atom": atom}, "is a fermion") for atom in ("Li6", "40K", "Sr87", "Yb173", "He3")),
    ],
)
def test_a_slip_gets_one_line_before_any_run(base, change, message):
    with pytest.raises(tgpe.StudyError, match=message) as refusal:
        tgpe.run({"experiment": "gas", "parameters": base | change}, "unused", dry_run=True)
    assert "\n" not in str(refusal.value)


def test_the_dry_run_gives_the_scales_of_the_gas():
    given = {"atoms": None, "chemical_potential": "20 nK", "temperature": "30 nK", "damping": 0.1}
    study = {"experiment": "gas", "parameters": LAB | given}
    rows = dict(
        map(str.strip, line.split("  ", 1))
        for line in str(tgpe.run(study, "unused", dry_run=True)).splitlines()
    )
    mass, heat = 86.909 * constants.u, 30e-9 * constants.k
    healing = constants.hbar / math.sqrt(2 * mass * 20e-9 * constants.k)
    assert rows["healing length"] == f"{1e6 * healing:.3g} µm"
    assert (
        rows["thermal wavelength"]
        == f"{1e6 * constants.h / math.sqrt(2 * math.pi * mass * heat):.3g} µm"
    )
    cutoff = (constants.hbar * 8 * math.pi / 24e-6) ** 2 / (2 * mass)
    assert float(rows["atoms in a mode at the cutoff"]) == pytest.approx(
        heat / (cutoff + heat * 2 / 3), 0.01
    )


def test_a_range_may_have_a_unit():
    ranges = {
        "temperature": {"from": "10 nK", "to": "20nK", "step": "5e0 nK"},
        "omega": {"from": "300 1/s", "to": "300 1/s", "step": "1 1/s"},
        "snapshot_times": {"from": 0, "to": "0.3 ms", "step": "0.1 ms"},
    }
    lists = {"temperature": ["10 nK", "15 nK", "20 nK"], "omega": "300 1/s"}
    lists["snapshot_times"] = ["0 ms", "0.1 ms", "0.2 ms", "0.3 ms"]
    warm = LAB | {"damping": 0.1, "atoms": None, "chemical_potential": "20 nK"}
    assert points(warm | ranges) == points(warm | lists)
    for step in ("0.005 uK", 5):
        with pytest.raises(tgpe.StudyError, match="one unit throughout"):
            points(LAB | {"temperature": ranges["temperature"] | {"step": step}})


@pytest.mark.parametrize(
    ("potential", "f"),
    [
        ("0.5*mass*f**2*x**2", "2*pi*50 Hz"),
        ("0.5*mass*f**2*x**2", "2π × 0.05 kHz"),
        ("0.5*mass*f**2*x**2", f"{2 * math.pi * 50} Hz"),
        ("0.5*mass*(2*pi*F)**2*x**2", "50 Hz"),
        ("0.5*mass*(2*pi*f)**2*x**2", "314.159265/(2*pi) Hz"),
        ("0.5*mass*4*pi**2*f**2*x**2", "0.05 kHz"),
        ("2*mass*pi**2*(f*f*x**2 + f**2*y**2)", "50 Hz"),
        ("0.5*mass*(h*f/hbar)**2*x**2*(1 + sin(2*pi*f*t + pi)*sign(f))", "50 Hz"),
        ("0.5*mass*(2*pi*f)**2*(pi*x/pi)**2", "50 Hz"),
        ("0.5*hbar*2*pi*f*(x/sqrt(hbar/(mass*f*2*pi)))**2", "50 Hz"),
        ("0.5*mass*(2*pi/f)**2*x**2", "1/(50 Hz)"),
        ("0.5*mass*(f/hbar)**2*x**2", "h*50 Hz"),
    ],
)
def test_hertz_that_meet_their_two_pi_give_the_trap_that_is_meant(potential, f):
    (point,) = points(
        {k: x for k, x in LAB.items() if k != "omega"} | {"potential": potential, "f": f}
    )
    setup = point.physical_system()
    wanted = 0.5 * (100 * math.pi * setup.scales.time) ** 2
    assert value_of(setup["potential"], {"x": 1, "y": 0, "t": 0}) == pytest.approx(wanted)


@pytest.mark.parametrize(
    "potential",
    [
        "hbar*f",
        "hbar*2*pi*f*sin(f*t)",
        "mass*2*pi*f**2*x**2",
        "mass*f**2*x**2*sin(pi*t*omega)",
        "mass*x**2*((2*pi*f)**2 + f**2)",
        "hbar*omega*(f/omega)**2",
        "h*2*pi*f",
    ],
)
def test_hertz_that_miss_their_two_pi_anywhere_are_refused(potential):
    study = {key: x for key, x in LAB.items() if key != "omega" or "omega" in potential}
    with pytest.raises(tgpe.StudyError, match="f = '50 Hz' may be cycles or radians"):
        points(study | {"potential": potential}, {"f": "50 Hz"})


def test_a_range_may_be_angular():
    span = {"from": "2*pi*10 Hz", "to": "2π×30 Hz", "step": "2pi 10 Hz"}
    found = [point.constants["omega"] for point in points(LAB | {"omega": span})]
    assert found == pytest.approx([20 * math.pi, 40 * math.pi, 60 * math.pi])


def test_h_is_plancks_constant_unless_it_is_the_users():
    (point,) = points(LAB | {"potential": "mass*omega**2*h**2", "H": "2 um"})
    setup = point.physical_system()
    assert setup["potential"] == pytest.approx(4 * (314 * setup.scales.time) ** 2)


@pytest.mark.parametrize("name", ["\N{MICRO SIGN}", "V₀", "\N{GREEK PHI SYMBOL}", "min", "erf"])
def test_a_constant_is_found_by_the_name_that_was_typed(name):
    study = PLAIN | {"potential": f"{name}*x**2", name: 0.5}
    assert points(study)[0].model().potential_at().max() == 32
    (point,) = points(study, {name: 2})
    assert list(Term.parse(f"{name}=2").matches(pa.Table.from_pylist([point.constants]))) == [True]


def test_the_start_is_prepared_before_heaviside_switches():
    (point,) = points(PLAIN | {"potential": "heaviside(t) + 2*heaviside(-t) + 4*heaviside(t - 1)"})
    assert [point.model().potential_at(t).max() for t in (0, 1e-9, 1)] == [2, 1, 3]


@pytest.mark.parametrize("size", [1e300, 1e60, 1e-90, 5e-324])
def test_an_absurd_number_is_refused_by_its_key(size):
    key_dimension = GasExperiment.key_dimension
    keys = [key for key in GasExperiment.model_fields if key_dimension(key, 3) is not None]
    for key in {*keys} - {*FORMULAS, "snapshot_times", "record_interval"}:
        study = LAB | {key: f"{size} {key_dimension(key, 3)}".removesuffix(" 1")}
        replaced = {
            "mass": "atom",
            **dict.fromkeys(("chemical_potential", "field_atoms"), "atoms"),
            "interaction": "scattering_length",
        }
        study |= {replaced.get(key, "imprint"): None, "record": ["vortices"]}
        with pytest.raises(tgpe.StudyError, match=f"^{key} = .* is beyond what can be computed"):
            points(study)
