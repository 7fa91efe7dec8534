"""A subclass of the gas, an experiment that builds one, and a gas under another protocol."""

import math
import pickle
import re
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
import xarray as xr
from scipy.constants import atomic_mass, hbar

import tgpe
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.highlights import best_curve, best_result
from tgpe.catalog.export.provenance import units_text
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments.declarations import declaration_of
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.scheduling.driver import Driver
from tgpe.ensembles.scheduling.execute import execute
from tgpe.solver import SPGPE, Gas, ground_state, measure

PAGE = (Path(__file__).parents[4] / "docs" / "studies.md").read_text()
CODE, STUDY = (re.findall(rf"```{kind}\n(.*?)```", PAGE, re.S)[-1] for kind in ("python", "toml"))
TRAP = {"dimension": 1, "resolution": 64, "box_length": 16, "interaction": 0}
TRAP |= {"potential": "0.5*x**2"}
LAB = {"atom": "Rb87", "dimension": 1, "resolution": 64, "box_length": "16 um", "interaction": 0}


def points(kind, parameters, catalog="unused"):
    return list(load_study({"experiment": kind, "parameters": parameters}, Storage(catalog)).points)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "soliton.py").write_text(CODE)
    (tmp_path / "soliton.toml").write_text(STUDY)
    return tmp_path / "soliton.toml"


@pytest.mark.long
def test_the_documented_soliton_swings_at_the_traps_frequency_over_root_two(study, tmp_path):
    folder = tmp_path / "c"
    assert "healing length" in str(tgpe.run(study, folder, dry_run=True))
    driver = Driver.prepare([study], folder, None, 60, None)
    driver.record()
    for planned in driver.cluster.plan.missing:
        assert execute(pickle.loads(pickle.dumps(planned)), Storage(folder).url).row
    runs = tgpe.open_catalog(folder).search()
    fits = tgpe.fit("a*cos(w*x)", runs, x="time", y="notch_series", by="offset")
    for fit, offset in zip(fits, (2e-6, 3e-6), strict=True):
        frequency, swing = (abs(fit.parameters[name].value) for name in "wa")
        assert frequency == pytest.approx(2 * math.pi * 20 / math.sqrt(2), rel=0.02)
        assert swing == pytest.approx(offset, abs=48e-6 / 256)  # the notch is a point of the grid
    run = runs[0]
    assert (run["notch_series"].attrs["units"], run.attrs["warnings"]) == ("m", "")
    assert run["notch"].attrs["description"].startswith("The place of the lowest density")


def test_a_subclass_from_a_file_has_units_and_travels_with_its_constants(study):
    point, _ = load_study(study, Storage("unused")).points
    assert (point.offset, point.core) == (2e-6, 0.55e-6)
    assert pickle.loads(pickle.dumps(point)).identity(0, 0) == point.identity(0, 0)
    assert "core" not in point.identity(0, 0).parameters
    declared = declaration_of(type(point))
    assert (declared.system, declared.unit("offset", 1)) == ("gas", "m")
    assert {"notch_series", "atoms_series"} <= {*declared.results}
    for slip, words in ({"offset": "2 ms"}, "must be a quantity in m"), ({"offset": 2}, "its unit"):
        with pytest.raises(tgpe.StudyError, match=words):
            load_study(study, Storage("unused"), slip)


class Peak(tgpe.Record):
    """The highest density."""

    name, unit, volumes = "peak", "1", -1

    def sample(self, frame):
        return frame.density.max()


class Packet(tgpe.GasExperiment):
    name, own_records = "packet", (Peak,)

    size: Annotated[float, tgpe.Unit("m")] = "1 um"
    period: Annotated[float, tgpe.Unit("s")] = "10 ms"
    potential: str = "0.5*mass*(2*pi/period)**2*x**2"
    start: str = "empty"

    def prepare(self, psi, run):
        return np.exp(-(psi.x**2) / (4 * self.size**2))

    def check(self, model):
        if self.size > self.box_length:
            raise ValueError("size must be below box_length.")


def test_an_own_start_and_record_are_in_si_and_a_child_inherits_a_key(gas, tmp_path):
    run = gas("packet", experiment=Packet, **LAB, atoms=100, store_field=True)
    assert run["width_x_series"][0] == pytest.approx(1e-6, rel=1e-6)
    assert run["peak"] == pytest.approx(100 / (math.sqrt(2 * math.pi) * 1e-6), rel=1e-6)
    assert run["peak"].attrs["units"] == "1/m"
    (child,) = points("gas", {"initial_state": "study:packet"}, tmp_path)
    (parent,) = points(Packet, LAB)
    assert child.model().fingerprint == parent.model().fingerprint


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda psi: None, "It returned None"),
        (lambda psi: psi[::2].to_numpy(), r"shape \(32,\)"),
        (lambda psi: psi + np.nan, "finite numbers"),
        (lambda psi: np.exp(-((psi.x / 1e-7) ** 2)), "not resolved"),
    ],
)
def test_a_start_that_is_no_field_fails_its_run_by_name(gas, field, words):
    class Faulty(Packet):
        def prepare(self, psi, run):
            return field(psi)

    with pytest.raises(RuntimeError, match=words):
        gas(experiment=Faulty, **LAB)


def test_a_subclass_is_checked_before_it_runs():
    class Energy(Peak):
        name = "energy"

    class Clashing(Packet):
        own_records = (Energy,)

    class Shadowing(Packet):
        peak: float = 1.0

    for kind, given, words in (
        (Packet, {"size": "1 mm"}, "size must be below"),
        (Clashing, {}, "Energy has the name energy_series, which is taken"),
        (Shadowing, {}, "Your key peak has the name of a result"),
    ):
        with pytest.raises(tgpe.StudyError, match=words):
            points(kind, LAB | given)
    with pytest.raises(TypeError, match="own_records must be a list"):
        type(Packet)("Bare", (Packet,), {"__module__": __name__, "own_records": Peak})


class Kicked(tgpe.GasExperiment):
    name, own_records = "kicked", (Peak,)

    atom: str = "Rb87"
    scattering_length: str = "0 a0"
    duration: str = "1 us"
    speed: Annotated[float, tgpe.Unit("m/s")] = "1 mm/s"
    rate: Annotated[float, tgpe.Unit("1/s")] = 0.0
    cycles: Annotated[float, tgpe.Unit("Hz")] = 0.0

    def prepare(self, psi, run):
        return psi * np.exp(1j * self.mass * self.speed * psi.x / hbar)


HELD = {"dimension": 1, "resolution": 128, "box_length": "16 um", "transverse_frequency": "1 kHz"}
HELD |= {"potential": "0.5*mass*omega**2*x**2", "omega": "700 1/s", "atoms": 10}


def test_a_start_is_prepared_once_and_knows_its_mass(gas):
    kick = 10 * 86.909 * atomic_mass * 1e-3
    parent = gas("first", experiment=Kicked, **HELD, store_field=True)
    plain = gas("plain", initial_state="study:first", store_field=True)
    same = gas("same", experiment=Kicked, **HELD, initial_state="study:first")
    again = gas("again", experiment=Kicked, **HELD, initial_state="study:plain")
    momenta = [run["momentum_series"][0] / kick for run in (parent, plain, same, again)]
    assert momenta == pytest.approx([1, 1, 1, 2], rel=1e-3)


@pytest.mark.parametrize("by_id", [False, True])
def test_a_child_of_the_same_experiment_keeps_its_keys_and_its_atoms(gas, by_id):
    class Lossy(Kicked):
        atoms: float = 10
        imprint: str = "0.9"
        places: Annotated[tuple[float, ...], tgpe.Unit("m")] = ()

    given = HELD | {"speed": "0.5 mm/s", "cycles": "3 Hz", "places": ["1 um", "2 um"]}
    parent = gas("first", experiment=Lossy, **given, store_field=True)
    source = f"run:{parent.attrs['run_id']}" if by_id else "study:first"
    child = gas("next", experiment=Lossy, initial_state=source)
    assert [child.attrs[x] for x in ("speed", "cycles")] == [5e-4, 3]
    assert list(child.attrs["places"]) == [1e-6, 2e-6]
    assert child["final_atoms"] == pytest.approx(8.1)


def test_a_given_field_takes_the_place_of_a_whole_own_start(gas):
    gas("wide", experiment=Packet, **LAB, size="1.2 um", atoms=100, store_field=True)
    gas("plain", initial_state="study:wide", store_field=True)
    child = gas("child", experiment=Packet, initial_state="study:plain")
    assert child["width_x_series"][0] == pytest.approx(1.2e-6, rel=1e-4)


def test_a_new_default_leaves_a_key_what_it_was():
    (point,) = points(Kicked, HELD | {"scattering_length": "1 nm"})
    assert (point.scattering_length, point.duration) == (1e-9, 1e-6)
    assert "duration" in declaration_of(Kicked).off_stream
    with pytest.raises(tgpe.StudyError, match="start"):
        points(Packet, LAB | {"start": "frozen"})


def test_a_study_can_switch_off_a_term_that_a_subclass_has_by_default():
    class Leaky(Packet):
        loss_rate: str = "1/period"

    on, off = points(Leaky, [LAB, LAB | {"loss_rate": 0}])
    assert on.model().is_lossy and not off.model().is_lossy
    assert on.identity(0, 0).run_id != off.identity(0, 0).run_id


def test_the_unit_of_a_key_says_what_its_hertz_are():
    (point,) = points(Kicked, HELD | {"rate": "2*pi*50 Hz", "cycles": "50 Hz"})
    assert (point.rate, point.cycles) == pytest.approx((100 * math.pi, 50))
    for slip, words in ({"rate": "50 Hz"}, "or radians"), ({"cycles": "2*pi*5 Hz"}, "twice"):
        with pytest.raises(tgpe.StudyError, match=words):
            points(Kicked, HELD | slip)


def test_slips_in_a_class_are_named_at_once(gas):
    for unit, words in ("kHz", "cycles or radians"), ("furlong", "furlong"):
        with pytest.raises(ValueError, match=words):
            type("Odd", (Peak,), {"name": "odd", "unit": unit})
    with pytest.raises(TypeError, match="psi, run"):
        type(Packet)("Short", (Packet,), {"__module__": __name__, "prepare": lambda self, psi: 1})
    with pytest.raises(tgpe.StudyError, match="give atoms"):
        points(Packet, LAB | {"chemical_potential": "1 nK"})

    class Whole(Peak):
        def sample(self, frame):
            return frame.density

    class Faulty(Packet):
        own_records = (Whole,)

    with pytest.raises(RuntimeError, match=r"Whole\.sample must return one real number"):
        gas(experiment=Faulty, **LAB, duration="1000 s")


def test_a_users_records_are_what_is_shown_first(gas, tmp_path):
    gas(experiment=Packet, **LAB, size=["0.7 um", "0.8 um"], atoms=100, duration="2 ms")
    ensemble = Ensemble(tgpe.open_catalog(tmp_path).search())
    assert (best_result(ensemble), best_curve(ensemble)) == ("peak", "peak_series")


def trapped(resolution):
    return Gas(resolution, dimension=1, box_length=16, interaction=0, potential="0.5*x**2")


class InModel(tgpe.Experiment):
    name = "in_model"

    def model(self):
        return trapped(self.resolution)

    def simulate(self, run):
        return xr.Dataset({"energy": measure(ground_state(run.model, atoms=1).state).energy})


class InSimulate(tgpe.Experiment):
    name = "in_simulate"
    duration: float = 0.0

    def simulate(self, run):
        stepper = SPGPE(ground_state(trapped(self.resolution), atoms=1).state)
        if self.duration:
            run.advance(stepper, self.duration)
        return xr.Dataset({"energy": stepper.totals.energy})


@pytest.mark.parametrize(
    ("kind", "own"), [(InModel, {}), (InSimulate, {}), (InSimulate, {"duration": 0.1})]
)
def test_an_experiment_that_builds_a_gas_has_its_row_and_its_budget(gas, tmp_path, kind, own):
    row = gas(experiment=kind, resolution=64, projector="double", **own).attrs
    assert (row["projector"], row["mode_count"]) == ("single", 31)
    assert (row["kmax"], row["energy"]) == pytest.approx((2 * math.pi, 0.5))
    assert "coherence_length" not in row
    units = units_text(tgpe.open_catalog(tmp_path).search().selection)
    assert "builds its gas" in units and "2π" not in units
    large = {"experiment": kind, "parameters": {"resolution": 1024, **own}}
    assert tgpe.run(large, "unused", dry_run=True).memory < 0.5e9  # a cube would take 30 GB
