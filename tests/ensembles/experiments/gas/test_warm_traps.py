import math

import numpy as np
import pytest
from scipy import constants

import tgpe
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.highlights import camera_pictures, highlights
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute
from tgpe.solver.whole_gas.damping import growth_sum

ROUND = {"dimension": 2, "potential": "0.5*(x**2 + y**2)"}
WARM = ROUND | {"interaction": 0.05, "atoms": 800, "start": "thermal", "temperature": 10}
COLD = ROUND | {"interaction": 100, "atoms": 1}
RUBIDIUM = {
    "atom": "Rb87",
    "scattering_length": "100.4 a0",
    "atoms": 2e4,
    "potential": "0.5*mass*omega**2*(x**2 + y**2 + 4*z**2)",
    "omega": "2*pi*60 Hz",
    "start": "thermal",
    "record": ["condensate"],
}
COARSE = {"resolution": 48, "box_length": "24 um", "aspect_z": 0.5}


def near(wanted, **tolerances):
    return pytest.approx(np.asarray(wanted), **{name: float(x) for name, x in tolerances.items()})


def rows(folder, **terms):
    return tgpe.open_catalog(folder).search(**terms).to_dataframe()


def dry(folder, **parameters):
    return tgpe.run({"experiment": "gas", "parameters": parameters}, folder, dry_run=True)


@pytest.mark.long
@pytest.mark.parametrize("grid", [COARSE, {}], ids=["plane waves", "oscillator"])
def test_rubidium_has_the_condensate_of_the_real_gas(gas, grid):
    """Popov's theory has 0.54 at 60 nK, and the ideal transition is at 92.6 nK."""
    below = gas(**RUBIDIUM | grid, temperature="60 nK", precision="float32")
    assert below["condensate_fraction"] == near(0.54, abs=0.02)
    assert below["ideal_transition_temperature"] == near(92.6e-9, rel=1e-3)
    assert below["total_atoms"] == near(2e4) and below.attrs["warnings"] == ""
    above = gas(**RUBIDIUM | grid, temperature="120 nK", precision="float32")
    assert above["condensate_fraction"] < 0.002
    assert above["reduced_temperature"] == near(120 / 92.6, rel=1e-3)


@pytest.mark.parametrize("basis", ["oscillator", "plane_waves"])
def test_an_ideal_gas_at_a_given_level_has_its_exact_atoms(gas, basis):
    keys = {"interaction": 0, "atoms": None, "chemical_potential": 0, "basis": basis}
    run, levels = gas(**WARM | keys, record=["condensate"]), np.arange(1, 400)
    wanted = (levels / np.expm1(levels / 10)).sum()
    assert abs(run["total_atoms"] - wanted) < 3 * run["total_atoms_error"] < 0.05 * wanted


def test_the_atoms_give_the_level_that_gives_those_atoms(gas):
    first = gas(**WARM)
    assert first["final_atoms"] + first["lacking_atoms"] == near(800)
    level = first["initial_chemical_potential"].item()
    again = gas(**WARM | {"atoms": None, "chemical_potential": level})
    assert again["total_atoms"] == near(800, rel=0.04)
    held = gas(**WARM | {"atoms": None, "field_atoms": 800})
    assert held["final_atoms"] == near(800)


def test_the_condensate_of_a_thermal_start_does_not_depend_on_the_duration(gas):
    hot = WARM | {"interaction": 0.01, "temperature": 30, "record": ["condensate"]}
    levels = np.arange(1, 900)[:, None]
    gaps = np.geomspace(0.01, 100, 2000)
    atoms = (levels / np.expm1((levels - 1 + gaps) / 30)).sum(axis=0)
    lowest = 1 / math.expm1(np.interp(-800, -atoms, gaps) / 30)
    for duration in (0, 0.1):
        run = gas(**hot, duration=duration)
        assert run["condensate_atoms"] == near(lowest, abs=3 * run["condensate_atoms_error"])
        assert run["condensate_fraction"] < 0.02


def test_the_condensates_error_covers_the_scatter(gas, tmp_path):
    gas(realizations=20, **WARM, record=["condensate"])
    found = rows(tmp_path)
    stated = np.sqrt((found["condensate_fraction_error"] ** 2).mean())
    assert 0.6 < found["condensate_fraction"].std() / stated < 1.5


def test_a_short_run_out_of_equilibrium_gives_no_condensate(gas):
    stirred = WARM | {"imprint": "exp(0.01j*x*y)", "record": ["condensate"]}
    short = gas(**stirred, duration=1)
    assert "condensate_fraction" not in short and "too short" in short.attrs["warnings"]
    long, steady = gas(**stirred, duration=30), gas(**WARM, record=["condensate"])
    assert long["condensate_fraction"] == near(steady["condensate_fraction"], abs=0.05)
    assert np.isnan(long["condensate_fraction_error"])


@pytest.mark.parametrize("start", ["ground", "empty", "thermal"])
def test_a_bath_keeps_the_atoms(gas, start):
    run = gas(**WARM | {"start": start}, damping=0.3, duration=150)
    assert run["total_atoms"] == near(800, abs=6 + 3 * run["total_atoms_error"])
    assert run["total_atoms_error"] < 12 and run.attrs["warnings"] == ""


def test_the_camera_sees_all_atoms(gas):
    run = gas(**WARM | {"temperature": 18}, record=["column_density", "momentum_distribution"])
    assert run["lacking_atoms"] > 150
    assert run["total_column_density"].integrate("camera_x") == near(800, rel=0.01)
    over_k = 2 * np.pi * run["camera_wavenumber"] * run["total_momentum_distribution"]
    assert over_k.integrate("camera_wavenumber") == near(800, rel=0.02)
    wing = np.log(run["total_column_density"].sel(camera_x=slice(10, 15)))
    assert np.polyfit(wing["camera_x"] ** 2 / 2, wing, 1)[0] == near(-1 / 18, rel=0.03)


@pytest.mark.parametrize("basis", ["oscillator", "plane_waves"])
def test_a_warm_cloud_sloshes_undamped(gas, basis):
    """What is left is the thermal motion of its centre, of about √(2T/N) = 0.16."""
    run = gas(
        "kicked", **WARM, basis=basis, imprint="exp(3j*x)", duration=4 * math.pi, store_field=True
    )
    assert abs(run["centre_x_series"] - 3 * np.sin(run["time"])).max() < 0.3
    assert run["energy_series"].std() < 0.02 * run["energy_series"].mean()
    child = gas(initial_state="study:kicked", duration=math.pi / 2, store_field=True)
    density = abs(child["psi"]) ** 2
    assert child["centre_x_series"][-1] == near(3, abs=0.3)
    assert child["x"][density.sum("y").argmax("x")] == near(3, abs=0.7)
    assert child["total_atoms"] == near(800, rel=1e-4)


def test_a_warm_cloud_follows_a_moving_trap_and_a_short_pulse(gas):
    potential = "0.5*((x - 8*(t > 1))**2 + y**2) - 2000*y*(2 < t < 2.001)"
    run = gas(**WARM | {"potential": potential}, duration=8)
    time = run["time"]
    assert abs(run["centre_x_series"] - 8 * (1 - np.cos(time - 1)) * (time > 1)).max() < 0.3
    assert abs(run["centre_y_series"] - 2 * np.sin(time - 2) * (time > 2.001)).max() < 0.3
    gain = (run["final_energy"] - run["initial_energy"]) / run["final_atoms"]
    assert gain == near(32 + 2, abs=2.5)


def test_a_scan_needs_no_grid(gas, tmp_path):
    scan = WARM | {"temperature": [4, 8, 12, 16], "record": ["condensate"]}
    assert "chosen cutoff_energy" in repr(dry(tmp_path, **scan))
    gas(**scan)
    runs = tgpe.open_catalog(tmp_path).search()
    found = runs.to_dataframe()
    assert found["cutoff_energy"].nunique() == 4 and set(found["basis"]) == {"oscillator"}
    fit = tgpe.fit("a - (x/b)**2", runs, x="temperature", y="condensate_fraction")
    assert 0.7 < fit.parameters["b"].value / found["ideal_transition_temperature"][0] < 1
    assert runs.to_xarray()["condensate_fraction"].dims[0] == "temperature"
    gas("held", **WARM | {"temperature": [4, 16]}, store_field=True)
    gas("later", initial_state="study:held")
    later = tgpe.open_catalog(tmp_path).search(study="later")
    assert (
        tgpe.fit("a*x", later, x="parent_temperature", y="final_energy").parameters["a"].value > 0
    )
    assert later.to_xarray()["final_energy"].dims[0] == "parent_temperature"
    gas(**scan | {"temperature": 8, "cutoff_energy": 30})
    with pytest.raises(tgpe.FitError, match="cutoff_energy"):
        tgpe.fit(
            "a*x",
            tgpe.open_catalog(tmp_path).search(study="study", temperature=[4, 8]),
            x="temperature",
            y="total_atoms",
        )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"interaction": 0},
        {"interaction": -3},
        {"imprint": "exp(2j*x)", "duration": 2},
        {"imprint": "(x + 1j*y)/sqrt(x**2 + y**2 + 0.1)", "duration": 1},
        {"interaction_schedule": "300", "duration": 2},
        {"potential": "0.5*((x - 2*(t > 0))**2 + y**2)", "duration": 3},
        {"potential": "0.5*(x**2 + y**2)*(t <= 0)", "duration": 2},
        {"potential": "0.5*((x - 5)**2 + 30*y**2) + 10*sin(3*x)**2"},
        {"potential": "8*(hypot(x, y) - 6)**2"},
        {"potential": "-40*exp(-(x**2 + y**2)/50)"},
        {"potential": "0.5*y**2", "box_length": 12},
        {"basis": "oscillator", "imprint": "exp(1j*x)", "duration": 1},
    ],
    ids=str,
)
def test_a_cold_gas_is_resolved_on_the_chosen_grid(gas, changes):
    run = gas(**COLD | changes)
    grid = {key: run.attrs[key] for key in ("box_length", "aspect_x", "aspect_y")}
    grid |= {"resolution": 2 * run.attrs["resolution"], "basis": "plane_waves"}
    grid["box_length"] *= 1.0 if "box_length" in changes else 1.3
    better = gas(**COLD | changes | grid, record_interval=1)
    assert run.attrs["warnings"] == ""
    for name in ("energy_series", "width_x_series"):
        assert run[name][0] == near(better[name][0], rel=1e-3)
    assert run["final_energy"] == near(better["final_energy"], rel=1e-3)


def test_a_grid_that_cannot_count_the_atoms_is_refused_with_one_that_can(gas, tmp_path):
    for grid, cause in (
        ((16, 24), "cannot hold the condensate"),
        ((16, 4), "cuts through the condensate"),
    ):
        with pytest.raises(tgpe.StudyError, match=cause) as refusal:
            dry(tmp_path, **WARM, resolution=grid[0], box_length=grid[1])
        advice = str(refusal.value).partition("Take ")[2].partition(", or leave")[0]
        keys = {key: float(x) for key, x in (part.split(" = ") for part in advice.split(", "))}
        assert gas(**WARM | keys).attrs["warnings"] == ""
    classical = WARM | {"atoms": None, "field_atoms": 800, "resolution": 16, "box_length": 24}
    run = gas(**classical, record=["condensate"])
    assert "condensate_atoms" in run and "condensate_fraction" not in run
    assert "no total_atoms" in run.attrs["warnings"]


def test_a_cutoff_below_the_first_even_level_is_refused(tmp_path):
    with pytest.raises(tgpe.StudyError, match="cannot hold the condensate"):
        dry(tmp_path, **RUBIDIUM | {"atoms": 800}, temperature="15 nK", cutoff_energy="10 nK")


def test_a_gas_that_still_fills_has_its_last_atoms(gas):
    run = gas(**WARM | {"start": "empty"}, damping=0.002, duration=20)
    assert run["total_atoms"] == near(run["final_atoms"] + run["lacking_atoms"])
    assert run["final_atoms"] > 1.1 * run["mean_atoms"]


def test_a_hot_dilute_tube_is_no_attractive_gas(tmp_path):
    tube = {"dimension": 1, "atoms": 800, "transverse_frequency": "3 kHz", "temperature": "150 nK"}
    trap = {"potential": "0.5*mass*omega**2*x**2", "omega": "2*pi*8 Hz"}
    assert "chosen cutoff_energy" in repr(dry(tmp_path, **RUBIDIUM | tube | trap))


def test_the_wings_in_a_shallow_trap_are_those_of_its_bound_atoms(gas):
    """Far out the gas is ideal. Its levels across are 30 apart, and its kinetic energy is bound."""
    trap = {"dimension": 2, "potential": "-50*exp(-(x**2 + y**2)/100)", "transverse_frequency": 30}
    warm = {"start": "thermal", "temperature": 12, "chemical_potential": -47}
    run = gas(**trap, **warm, scattering_length=0.005, record=["column_density"])
    picture, y = run["total_column_density"], np.linspace(-40, 40, 801)
    assert picture.min() >= 0
    for place in (-20, -15, 15, 20):
        seen = picture.sel(camera_x=place, method="nearest")
        depth = 50 * np.exp(-(float(seen["camera_x"]) ** 2 + y**2) / 100)
        density = 12 / (2 * np.pi) * np.exp((depth - 47) / 12) * -np.expm1(-depth / 12)
        assert seen == near(0.1 * density.sum() / -np.expm1(-30 / 12), rel=0.06)


def test_a_child_that_loses_its_parents_modes_says_so(gas):
    gas("held", **WARM, resolution=48, box_length=14, store_field=True)
    child = gas(initial_state="study:held", resolution=24, record=["column_density"])
    assert "beyond this run's modes" in child.attrs["warnings"]


def test_the_report_tells_the_field_from_the_gas(gas, tmp_path):
    run = gas(**WARM | {"temperature": [6, 10]}, record=["column_density"])
    ensemble = Ensemble(tgpe.open_catalog(tmp_path).search())
    result, curve = highlights(ensemble)
    assert result.panel.y_label.endswith("(field only)")
    assert curve.panel.y_label == "total column density"
    assert "field" not in ensemble.names.label("cutoff_energy")
    (seen,) = films_of(run)["camera"]().frame(0)[0].layers
    assert np.trapezoid(seen.y, seen.x) == near(800, rel=0.02)


def test_the_report_has_a_picture_of_a_cloud(gas, tmp_path):
    heats = {"atoms": 500, "temperature": ["20 nK", "10 nK", "15 nK"], "record": ["column_density"]}
    gas(**RUBIDIUM | heats)
    (plot,) = camera_pictures(Ensemble(tgpe.open_catalog(tmp_path).search()))
    image = plot.panel.image
    assert plot.panel.title == "T = 15 nK"
    assert image.values.mean() * math.prod(image.sides) == near(500, rel=0.02)


def test_the_pictures_of_a_scan_share_one_axis(gas, tmp_path):
    gas(**WARM | {"temperature": [4, 8, 12]}, record=["column_density"], store_field=True)
    runs = tgpe.open_catalog(tmp_path).search()
    scan = runs.to_xarray().squeeze()
    assert scan.sizes["x"] <= 2 * max(run.sizes["x"] for run in runs) + 1
    assert scan["total_column_density"].fillna(0).integrate("camera_x").values == near(
        [800] * 3, rel=0.01
    )
    for run in runs:
        middle = scan["psi"].sel(temperature=run.attrs["temperature"], x=0, y=0)
        assert middle.values == run["psi"].sel(x=0, y=0).values


def test_what_is_counted_is_said(gas):
    gas(**WARM | {"potential": "minimum(0.5*(x**2 + y**2), 40)"})
    assert "finite depth" in gas.notes
    gas(**WARM | {"potential": "-2*exp(-x**2 - y**2)", "box_length": 12})
    assert "whole periodic box" in gas.notes


def test_the_damping_follows_from_the_gas(tmp_path):
    keys = RUBIDIUM | {"atoms": None, "chemical_potential": "20 nK", "temperature": "100 nK"}
    keys |= {"cutoff_energy": "100 nK", "damping": "theory"}
    study = load_study({"experiment": "gas", "parameters": keys}, Storage(tmp_path))
    (point,) = study.points
    mass, length = point.parameters()["mass"], 100.4 * constants.value("Bohr radius")
    wavelength = constants.h / math.sqrt(2 * math.pi * mass * constants.k * 100e-9)
    assert point.damping == near(8 * (length / wavelength) ** 2 * growth_sum(0.2, 1), rel=1e-3)
    assert "damping" in point.automatic_keys.split(",")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": "0.5*x**2"}, "does not hold this gas along y"),
        ({"potential": "x**4 + y**4", "basis": "oscillator"}, "harmonic along every axis"),
        ({"basis": "plane_waves", "cutoff_energy": 20}, "for the oscillator basis"),
        ({"basis": "oscillator", "kmax": 5}, "in place of kmax"),
        ({"basis": "oscillator", "counterflow": 1}, "needs plane waves"),
        ({"basis": "oscillator", "start": "wigner", "temperature": 0}, "needs plane waves"),
        (
            {"basis": "oscillator", "potential": "(x**2 + y**2)*(t <= 0)", "duration": 1},
            "cannot follow",
        ),
        ({"field_atoms": 5}, "either atoms"),
        ({"damping": "theory"}, "three dimensions"),
        ({"damping": "theory", "temperature": 0}, "temperature above 0"),
        ({"potential": "basis*(x**2 + y**2)"}, "Rename your constant"),
    ],
)
def test_what_cannot_be_is_refused(tmp_path, changes, message):
    with pytest.raises(tgpe.StudyError, match=message):
        dry(tmp_path, **WARM | changes)


@pytest.mark.parametrize("basis", ["plane_waves", "oscillator"])
def test_a_released_round_cloud_grows_as_it_must(gas, basis):
    gas("held", **COLD, basis=basis, store_field=True)
    run = gas(initial_state="study:held", potential=0, duration=4, record_interval=1)
    growth = run["width_x_series"] / run["width_x_series"][0]
    assert growth.values == near(np.sqrt(1 + run["time"].values ** 2), rel=1e-5)
    assert run.attrs["warnings"] == ""


@pytest.mark.parametrize(
    "grid",
    [{"box_length": 25}, {"box_length": 17.3, "resolution": 128}, {"basis": "oscillator"}],
    ids=str,
)
def test_a_child_keeps_the_field_on_other_modes(gas, grid):
    parent = gas("held", **COLD, imprint="exp(0.5j*x)", duration=1, store_field=True)
    child = gas(initial_state="study:held", **grid)
    for name in ("atoms", "energy", "centre_x", "width_y"):
        assert child[f"{name}_series"][0] == near(parent[f"{name}_series"][-1], rel=1e-4)


@pytest.mark.parametrize("basis", ["oscillator", "plane_waves"])
def test_a_whole_ideal_gas_flies_freely(gas, basis):
    """Each level of the trap grows by √(1 + t²), and above the transition all are Bose's."""
    hot = WARM | {"interaction": 0, "atoms": 500, "temperature": 22, "basis": basis}
    held = gas("held", **hot, record=["column_density"], store_field=True)["total_column_density"]
    run = gas(
        initial_state="study:held",
        potential=0,
        duration=2,
        record_interval=1,
        record=["column_density"],
    )
    flown = run["total_column_density"]
    assert flown.integrate("camera_x") == near(500, rel=0.01)
    assert run["total_atoms"] == near(500)
    before, after = ((x * x["camera_x"] ** 2).integrate("camera_x") for x in (held, flown))
    assert after / before == near(5, rel=0.08) and run.attrs["warnings"] == ""


def test_a_warm_cloud_is_told_only_when_it_runs_into_the_box(gas):
    grid = {"resolution": 64, "box_length": 14}
    assert gas("held", **WARM | grid, duration=5, store_field=True).attrs["warnings"] == ""
    run = gas(initial_state="study:held", potential=0, resolution=96, box_length=21, duration=4)
    assert "expands into the box" in run.attrs["warnings"]


def test_an_interrupted_run_gives_the_same_numbers(gas, tmp_path, single_steps):
    keys = WARM | {"temperature": 5, "duration": 0.3, "record": ["condensate"]}
    whole, storage = gas(**keys), Storage(tmp_path / "again")
    tgpe.catalog.format.create_catalog(storage)
    (planned,) = load_study({"experiment": "gas", "parameters": keys}, storage).runs()

    class Impatient(Supervision):
        checkpoints = checkpoints_of(planned, storage)

        class ending:
            looks = 0

            @classmethod
            def is_set(cls):
                cls.looks += 1
                return cls.looks % 37 == 0

    stops = 0
    while True:
        try:
            row = execute(planned, storage.url, Impatient()).row
            break
        except Stopped:
            stops += 1
    assert stops > 5
    for name in (
        "final_energy",
        "lacking_atoms",
        "condensate_fraction",
        "condensate_fraction_error",
    ):
        assert row[name] == whole[name].item()
