import math

import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.bkt.flow import superfluid
from tgpe.common import quantities as q
from tgpe.solver import Model
from tgpe.solver.theory import plane

MASS, LENGTH, ATOMS = 87 * q.DALTON, 2e-6, 40  # for each unit of the box's length and of its mass
DENSITY = ATOMS / LENGTH**2
PLANE = {"dimension": 2, "resolution": 64, "projector": "single", "coherence_length": 0.375}
FLOW = {"critical": 0.1, "stiffness": 1.4, "slope": 0.2, "curvature": 0, "vortex_slope": 0.5}


def planes():
    """The same made-up scan of the temperature, in box units and as a gas in SI."""
    rng, boxes, gases = np.random.default_rng(0), [], []
    for aspect in (1, 2, 4):
        model = Model(**PLANE, aspect_x=aspect, aspect_y=aspect)
        energy = (q.HBAR / model.hbar) ** 2 / (MASS * LENGTH**2)
        kelvin = model.thermal_energy(1) * ATOMS * energy / q.BOLTZMANN
        gas = {"experiment": "gas_equilibrium", "units": "SI", "mass": MASS, "dimension": 2}
        gas |= {"resolution": 64 * aspect, "box_length": 2 * math.pi * LENGTH * aspect}
        gas |= {"aspect_x": 1, "aspect_y": 1, "kmax": 16 / LENGTH, "density": DENSITY}
        gas |= dict.fromkeys(("field_atoms", "mean_atoms"), ATOMS * model.volume)
        gas["interaction"] = 4 * energy / DENSITY
        for heat in np.arange(13.2, 15.5, 0.45):
            unit = plane.thermal_density(model, heat)
            excess = (1 - plane.critical_density(model, heat)) / unit
            value = rng.normal(unit * superfluid(FLOW | {"jump": 4}, excess, np.log(aspect)), 0.002)
            found = {"superfluid_density": value, "superfluid_density_error": 0.002}
            boxes.append(
                PLANE | found | {"aspect_x": aspect, "aspect_y": aspect, "temperature": heat}
            )
            in_si = {name: x * DENSITY for name, x in found.items()}
            gases.append(gas | in_si | {"temperature": heat * kelvin})
    return pd.DataFrame(boxes), pd.DataFrame(gases), kelvin


@pytest.mark.long
def test_bkt_in_si_is_that_of_box_units():
    boxes, gases, kelvin = planes()
    box, gas = tgpe.fit("bkt", boxes), tgpe.fit("bkt", gases)
    ours, theirs = (fit.parameters["critical_temperature"] for fit in (gas, box))
    assert ours.value / kelvin == pytest.approx(theirs.value, abs=0.03 * theirs.error)
    assert ours.error / kelvin == pytest.approx(theirs.error, rel=0.03)
    assert gas.comparison["weak_coupling_density"] == pytest.approx(
        DENSITY * box.comparison["weak_coupling_density"], rel=1e-3
    )
    per_wavelength = MASS * q.BOLTZMANN * ours.value / (2 * math.pi * q.HBAR**2)
    coupling = MASS * gases["interaction"][0] / q.HBAR**2
    assert gas.comparison["weak_coupling_total_density"] == pytest.approx(
        per_wavelength * math.log(380 / coupling)
    )
    assert " K. " in gas.summary and gas.panels[1].x_label == "size L (m)"


def test_planes_of_other_cutoffs_or_densities_are_refused():
    gases = planes()[1]
    growth = np.where(gases["resolution"] == 64, 0.9, 1.0)
    with pytest.raises(FitError, match=r"differ in kmax.*box_length and resolution"):
        tgpe.fit("bkt", gases.assign(kmax=gases["kmax"] * growth))
    with pytest.raises(FitError, match="both temperature and density"):
        tgpe.fit("bkt", gases.assign(field_atoms=gases["field_atoms"] * growth))


def cubes(resolution):
    """A fluid near its transition in box units, and as a gas in SI. Its modes fix its side."""
    modes, spacing = Model(resolution).mode_count, 0.8e-6
    energy = (q.HBAR * math.pi / (2.43168 * spacing)) ** 2 / (2 * MASS)
    kelvin = ATOMS * energy / q.BOLTZMANN
    heats = 3.45 * (1 + np.array([-1, 0, 1]) / math.sqrt(modes))
    both = {"resolution": resolution, "sampler": "hmc", "samples": 1500, "burn_in": 100}
    box = {"hold": "chemical_potential", "hold_at": 5.65, "temperature": heats.tolist()}
    box["coherence_length"] = 2.43168 / modes ** (1 / 3)
    gas = {"mass": "87 u", "units": "SI", "box_length": spacing * modes ** (1 / 3)}
    gas |= {"interaction": 4 * energy * spacing**3 / ATOMS, "chemical_potential": 5.65 * energy}
    return both | box, both | gas | {"temperature": (heats * kelvin).tolist()}, kelvin


@pytest.mark.long
def test_the_critical_point_in_si_is_that_of_box_units(compute, tmp_path):
    (small_box, small, _), (large_box, large, kelvin) = cubes(12), cubes(16)
    small["box_length"] = large["box_length"] * 12 / 16  # at one kmax it has 12% too few modes
    for keys in (small_box, large_box):
        compute(tmp_path, "equilibrium", **keys)
    for keys in (small, large):
        compute(tmp_path, "gas_equilibrium", **keys)
    catalog = tgpe.open_catalog(tmp_path)
    box, gas = (
        tgpe.fit("critical-point", catalog.search(experiment=name))
        for name in ("equilibrium", "gas_equilibrium")
    )
    for ours, theirs in zip(gas.tables["grids"], box.tables["grids"], strict=True):
        for name, unit, precision in (("crossing", kelvin, 0.012), ("slope", 1 / kelvin, 0.15)):
            error = math.hypot(ours[name].error / unit, theirs[name].error)
            miss = abs(ours[name].value / unit - theirs[name].value)
            assert miss < 3 * error < 3 * precision * theirs[name].value
    assert gas.conditions["temperature_unit"] == "K"
