"""A field runs whole and in its right scale, or is refused with the fix."""

import re

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.scheduling.driver import Driver
from tgpe.ensembles.scheduling.execute import execute
from tgpe.solver import Model, ParameterError, State

X = np.arange(32) * np.pi / 16
SMOOTH = np.exp(1j * X) * (1 + 0.1 * np.cos(2 * X))
FAST = 1 + 0.02 * np.exp(11j * X)  # 0.04% of the atoms, and all of the energy
OWN = {"evolve": {"duration": 1e-9}, "gas": {"box_length": 2 * np.pi, "interaction": 1}}


@pytest.fixture
def plan(tmp_path):
    """The study's one point, and its field."""

    def plan(source, experiment="evolve", **parameters):
        given = {"initial_state": source} | OWN[experiment] | parameters
        study = load_study({"experiment": experiment, "parameters": given}, Storage(tmp_path))
        (point,) = study.points
        return point, study.input_fields.get(point.initial_state)

    return plan


@pytest.fixture
def run(tmp_path):
    """The stored run, or the reason for its failure."""

    def run(source, name="study", **parameters):
        given = {"initial_state": source, "store_field": True} | OWN["evolve"] | parameters
        study = {"name": name, "experiment": "evolve", "parameters": given}
        driver = Driver.prepare([study], tmp_path, None, 60, None)
        driver.record()
        (planned,) = driver.cluster.plan.missing
        outcome = execute(planned, Storage(tmp_path).url)
        return getattr(outcome, "reason", None) or tgpe.open_catalog(tmp_path).open(planned.run_id)

    return run


def test_evolve_drops_a_repeated_end_point(plan):
    point, field = plan(np.append(SMOOTH, SMOOTH[0]))
    assert point.resolution == 32
    assert field == pytest.approx(SMOOTH)


def test_evolve_takes_another_normalisation_only_when_told(plan, tmp_path):
    np.save(path := tmp_path / "psi.npy", dilute := SMOOTH / 10)
    with pytest.raises(tgpe.StudyError, match=r"is 0.01.*\?density=1.*\?density=own"):
        plan(path)
    assert plan(f"{path}?density=1")[1] == pytest.approx(SMOOTH / 1.005**0.5)
    assert plan(f"{path}?density=own")[1] == pytest.approx(dilute)


def test_a_stored_field_of_any_density_stays_usable(plan, run, tmp_path):
    np.save(path := tmp_path / "psi.npy", 3 * SMOOTH)
    stored = run(f"{path}?density=own")
    copy = tmp_path / f"inputs/{field_id(3 * SMOOTH)}.npy"  # as a bundle names it
    for source in (stored.attrs["run_id"], stored["psi"], stored["psi"].to_numpy(), copy):
        assert plan(source)[1] == pytest.approx(3 * SMOOTH, abs=1e-6)


@pytest.mark.parametrize(("experiment", "needed"), [("evolve", 48), ("gas", 64)])
def test_the_resolution_is_one_that_keeps_the_field(plan, experiment, needed):
    """The wave must be below the cutoff N/4. A cold gas also keeps it out of the last 29%."""
    assert plan(SMOOTH, experiment)[0].resolution == 32
    assert plan(FAST, experiment)[0].resolution == needed
    with pytest.raises(tgpe.StudyError, match=f"0.04% of its atoms.*Take resolution = {needed}"):
        plan(FAST, experiment, resolution=32)


def test_a_thermal_field_keeps_its_own_cutoff_in_a_gas(plan):
    model, rng = Model(32, dimension=2), np.random.default_rng(0)
    noise = rng.normal(size=(model.mode_count, 2)) @ [1, 1j] / np.sqrt(1 + model.modes.k2)
    assert plan(State(model, noise).to_field(), "gas")[0].resolution == 32


def test_a_chosen_resolution_leaves_the_fluid_alone(plan):
    fluids = [plan(field)[0].model().coherence_length for field in (SMOOTH, FAST)]
    assert fluids[0] == pytest.approx(fluids[1])


def test_a_cutoff_that_drops_the_field_is_refused_with_one_that_does_not(plan):
    with pytest.raises(tgpe.StudyError, match="Take kmax") as refusal:
        plan(FAST, resolution=64, kmax=9)
    advised = float(re.search(r"Take kmax = ([\d.]+\d)", str(refusal.value))[1])
    assert 11 < plan(FAST, resolution=64, kmax=advised)[0].kmax < 11.1


def test_noise_that_fills_its_grid_keeps_its_atoms_and_energy(plan):
    field = np.random.default_rng(0).normal(size=(16, 8, 2)) @ [0.7, 0.7j]
    model = plan(field)[0].model()
    atoms = abs(State.from_field(model, field).amplitudes) ** 2
    kx, ky = np.ix_(np.fft.fftfreq(16, 1 / 8), np.fft.fftfreq(8, 1 / 8))
    wanted = abs(np.fft.fft2(field, norm="forward")) ** 2
    assert atoms.sum() == pytest.approx(wanted.sum())
    assert atoms @ model.modes.k2 == pytest.approx((wanted * (kx**2 + ky**2)).sum())


def test_a_coarser_child_may_lose_its_parents_noise_but_not_its_structure(plan, run):
    x = np.arange(256) * np.pi / 128
    solitons = np.tanh(8 * np.sin(x)) + 0j
    cold = run(solitons, "cold")
    warm = run(np.ones(256), "warm", equation="sgle", temperature=3, duration=0.5)
    assert "beyond the cutoff. Take resolution = " in run("study:cold", resolution=32)
    with pytest.raises(tgpe.StudyError, match="Take resolution"):
        plan(cold.attrs["run_id"], resolution=32)
    assert run("study:warm", resolution=32)["psi"].shape == (32,)
    assert plan(warm.attrs["run_id"], resolution=32)[0].resolution == 32


def test_a_child_with_the_single_projector_keeps_its_parents_modes(plan, run):
    run(np.ones(24), "parent", projector="double")
    model = plan("study:parent", projector="single")[0].model()
    assert (model.resolution, model.kmax) == (32, 8)


def test_a_potential_that_is_finer_than_the_state_sets_the_grid(plan):
    assert plan(SMOOTH, "gas", potential_file=np.arange(128.0))[0].resolution == 128


def test_laboratory_values_that_cannot_be_meant_are_refused(plan, tmp_path):
    lab = {"atom": "Rb87", "interaction": 0, "box_length": "20 um"}
    with pytest.raises(tgpe.StudyError, match="normalised otherwise: give atoms"):
        plan(SMOOTH, "gas", **lab)
    np.save(path := tmp_path / "v.npy", np.full(32, 40.0))
    with pytest.raises(tgpe.StudyError, match="cannot be in joules"):
        plan(SMOOTH, "gas", **lab, atoms=100, potential_file=path)
    for unit, joules in (("nK", 1.380649e-32), ("h*Hz", 6.62607015e-34)):
        given = {"potential_file": f"{path}?unit={unit}", "atoms": 1, **lab}
        study = load_study({"experiment": "gas", "parameters": given}, Storage(tmp_path))
        (table,) = study.input_fields.values()
        assert table / joules == pytest.approx(40)


def test_a_formula_is_not_displaced_from_a_files_origin(plan, tmp_path):
    np.savez(path := tmp_path / "psi.npz", psi=SMOOTH, x=X - 1)
    plan(path, "gas")
    with pytest.raises(tgpe.StudyError, match=r"middle of its box at \(2.14159\)"):
        plan(path, "gas", potential="x**2")
    plan(f"{path}?origin=middle", "gas", potential="x**2")


def test_a_state_follows_the_names_and_coordinates_of_a_data_array():
    model, values = Model(32, dimension=2), np.outer(SMOOTH, 1 + 0.3 * np.sin(X))
    field = xr.DataArray(values, {"x": X, "y": X})
    for same in (field.T, field.T[::-1], field.roll(x=5, roll_coords=True), xr.DataArray(values)):
        assert State.from_field(model, same).to_field() == pytest.approx(values)
    with pytest.raises(ParameterError, match="isel"):
        State.from_field(model, field.rename(y="time"))


def test_the_automatic_step_holds_the_energy_of_a_field_that_is_far_from_uniform(run):
    cloud = np.exp(-np.add.outer((X - 3) ** 2, (X - 3) ** 2))
    cloud /= np.sqrt(np.mean(cloud**2))
    energy = run(cloud, duration=10)["energy_series"].to_numpy()
    assert energy == pytest.approx(energy[0], rel=0.005)
