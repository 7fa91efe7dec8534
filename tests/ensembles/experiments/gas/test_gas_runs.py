"""Whole runs of a gas: their results, records, warnings, stores and continuations."""

import contextlib
import json

import numpy as np
import pytest

import tgpe
from tgpe.analysis.views import curves
from tgpe.analysis.views.films import films_of
from tgpe.catalog.storage.storage import Storage
from tgpe.common import quantities
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.records.choices import IN_TIME
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.driver import Driver
from tgpe.ensembles.scheduling.execute import checkpoints_of, execute

LINE = {"dimension": 1, "resolution": 256, "box_length": 32, "interaction": 0.3, "atoms": 100}
TRAP = LINE | {"potential": "0.5*x**2"}
PLANE = {"dimension": 2, "resolution": 32, "box_length": 16, "interaction": 0.01}
NAMES = [kind.name for kind in IN_TIME]
WARM = PLANE | {"chemical_potential": 1, "temperature": 5, "damping": 0.1, "start": "thermal"}
MASS, OMEGA = 86.909180531 * quantities.DALTON, 300.0
LENGTH, ENERGY = (quantities.HBAR / (MASS * OMEGA)) ** 0.5, quantities.HBAR * OMEGA
LAB = {
    **{"atom": "Rb87", "dimension": 1, "resolution": 256, "box_length": f"{32 * LENGTH} m"},
    **{"interaction": f"{0.3 * ENERGY * LENGTH} J m", "atoms": 100, "omega": "300 1/s"},
    "potential": "0.5*mass*omega**2*x**2",
}


def test_a_run_in_si_equals_its_twin_in_plain_numbers(gas, tmp_path, vtk_arrays, cli):
    kept = {"store_field": True, "record": ["g1", "column_density", "spectra"], "damping": 0.02}
    plain = gas(
        **TRAP | {"potential": "0.5*(x - minimum(t, 1))**2", "imprint": "exp(i*x/4)"},
        **kept,
        interaction_schedule="0.3*(1 + t/10)",
        duration=3,
        snapshot_times=[0.75],
    )
    moved = {"potential": "0.5*mass*omega**2*(x - a*minimum(omega*t, 1))**2", "a": f"{LENGTH} m"}
    lab = gas(
        **LAB | moved,
        **kept,
        imprint="exp(1j*x/a/4)",
        duration="10 ms",
        snapshot_times=["2.5 ms"],
        interaction_schedule="interaction*(1 + omega*t/10)",
    )
    scales = {"1": 1, "m": LENGTH, "1/m": 1 / LENGTH, "s": 1 / OMEGA, "J": ENERGY}
    scales |= {"1/m^0.5": LENGTH**-0.5, "kg m/s": quantities.HBAR / LENGTH}
    for name, variable in lab.variables.items():
        wanted = plain[name].to_numpy()
        found = variable.to_numpy() / scales[variable.attrs["units"]]
        tolerance = (1e-3 if "spectrum" in name or "residual" in name else 1e-6) * abs(wanted).max()
        np.testing.assert_allclose(found, wanted, atol=tolerance + 1e-10, rtol=0, err_msg=name)
    assert (plain.attrs["units"], lab.attrs["units"], lab.attrs["omega"]) == ("plain", "SI", 300)
    assert lab.attrs["time_step"] * OMEGA == pytest.approx(plain.attrs["time_step"])
    assert (float(lab["snapshot_time"][0]), float(lab["time"][-1])) == (0.0025, 0.01)
    assert float(lab["x"][128]) == 0
    assert json.loads((tmp_path / "format.json").read_text())["tgpe_catalog_format"] == 2
    assert cli("export", "units=SI", "--catalog", tmp_path, "--output", "a.vti")[0] == 0
    assert f'Origin="{float(lab["x"][0])}' in (tmp_path / "a.vti").read_text("latin-1")
    with pytest.raises(tgpe.FitError, match="differ in"):
        tgpe.fit("oscillation", tgpe.open_catalog(tmp_path))


def test_resolution_changes_only_the_cutoff_and_realizations_share_the_ground_state(gas, tmp_path):
    coarse, fine = gas(realizations=3, **TRAP), gas(**TRAP | {"resolution": 384})
    for name in ("initial_energy", "initial_chemical_potential", "width_x_series"):
        assert coarse[name].to_numpy() == pytest.approx(fine[name].to_numpy(), rel=1e-9)
    assert fine.attrs["kmax"] == pytest.approx(1.5 * coarse.attrs["kmax"])
    assert len(list((tmp_path / "cache").iterdir())) == 2
    assert gas(**TRAP | {"potential": "x**2"})["initial_energy"] > 1.1 * coarse["initial_energy"]


def test_the_modes_of_a_cloud_are_fitted(gas, tmp_path):
    gas("sloshing", **TRAP, imprint="exp(0.3j*x)", duration=20)
    fit = tgpe.fit("oscillation", tgpe.open_catalog(tmp_path))
    assert fit.conditions["y"] == "centre_x_series"
    found = [
        fit.parameters[name].value for name in ("frequency", "damping_rate", "amplitude", "phase")
    ]
    assert found == pytest.approx([1, 0, 0.3, -np.pi / 2], abs=1e-7)
    gas("coarse", **TRAP, imprint="exp(0.3j*x)", duration=60, record_interval=4)
    with pytest.raises(tgpe.FitError, match="false frequency"):
        tgpe.fit("oscillation", tgpe.open_catalog(tmp_path).search(study="coarse"))


def test_a_cold_wave_has_bogoliubovs_speed_and_its_static_weight(gas, tmp_path):
    wave = {"imprint": "1 + 0.002*cos(pi*x/16)", "resolution": 32}
    run = gas(**LINE | wave, duration=400, record="structure_factor", record_interval=1)
    fit = tgpe.fit("sound", tgpe.open_catalog(tmp_path))
    assert fit.parameters.keys() == {"speed", "width"}
    wanted = np.sqrt(0.3 * 100 / 32 + (np.pi / 32) ** 2)
    assert fit.parameters["speed"].value == pytest.approx(wanted, rel=2e-4)
    assert fit.parameters["width"].value < 1e-3
    assert fit.tables["lines"][0]["weight"] == pytest.approx(1, abs=0.05)
    weight = run["structure_factor"][0].integrate("frequency")
    assert float(weight) == pytest.approx(100 * 0.002**2 / 2, rel=1e-2)


@pytest.mark.long
def test_a_wigner_starts_half_atoms_are_taken_off(gas, tmp_path):
    given = TRAP | {"resolution": 128, "atoms": 1000, "interaction": 0.03}
    cold = gas("cold", **given, record="momentum_distribution")
    first = gas(
        "noisy", 40, **given, start="wigner", record="momentum_distribution", store_field=True
    )
    runs = tgpe.open_catalog(tmp_path).search(study="noisy").to_xarray()
    for name in ("mean_atoms", "initial_energy", "width_x_series"):
        values = runs[name].to_numpy()
        assert abs(values.mean() - cold[name].item()) < 3.5 * values.std() / 39**0.5
    assert abs(float(runs["momentum_distribution"][..., -10:].mean())) < 0.06
    assert "Wigner" not in first.attrs["warnings"]
    child = gas("child", initial_state=first.attrs["run_id"])
    assert child["mean_atoms"] == pytest.approx(first["mean_atoms"])
    assert "over a tenth" in gas(**TRAP, start="wigner").attrs["warnings"]


def test_the_records_of_an_ideal_gas_have_their_closed_forms(gas):
    ideal = {"interaction": 0, "chemical_potential": -0.02, "damping": 1, "resolution": 16}
    run = gas(**WARM | ideal, duration=8000, record=NAMES[2:-1])
    numbers = np.fft.fftfreq(16, 1 / 16)
    k2 = (np.add.outer(numbers**2, numbers**2)) * (np.pi / 8) ** 2
    fillings = np.where(k2 < 2.46, 5 / (k2 / 2 + 0.02), 0)

    def agrees(name, wanted, place=()):
        """The 150 late samples of the lowest mode leave an error of 10(2)%."""
        return abs(run[name][place] - wanted) < 3.5 * run[f"{name}_error"][place] < 0.6 * wanted

    assert agrees("mean_atoms", fillings.sum()) and agrees("equipartition_temperature", 5)
    assert agrees("momentum_distribution", 250, 0) and agrees("condensate_atoms", 250)
    coherence = np.fft.ifft2(fillings).real
    assert agrees("g1", (coherence[0, 1] + coherence[1, 1]) / 2 / coherence[0, 0], 1)
    atoms = run["column_density"].sum("x").to_numpy()
    assert atoms == pytest.approx(run["atoms_series"].to_numpy(), rel=1e-5)
    parts = sum(
        run[f"{x}_spectrum"].sum("k") for x in ("incompressible", "compressible", "quantum")
    )
    assert parts.to_numpy() == pytest.approx(run["kinetic_energy_series"].to_numpy())


@pytest.mark.parametrize(
    ("change", "name", "wanted"),
    [
        (LINE | {"imprint": "exp(3j*pi*x/16)"}, "winding", 3),
        (TRAP, "winding", 0),
        ({"potential": "(x**2 + y**2)/2"}, "vortex_count", 0),
        (
            {"potential": "(x**2 + y**2)/2", "imprint": "(x + 1j*y)/sqrt(x**2 + y**2 + 0.1)"},
            "vortex_count",
            1,
        ),
        (
            {"potential": "2*(sqrt(x**2 + y**2) - 4)**2", "imprint": "exp(-2j*arctan2(y, x))"},
            "winding",
            -2,
        ),
        (  # a disc that nearly fills the box
            {"potential": "20*(x**2 + y**2 > 49)", "imprint": "(x + 1j*y)/sqrt(x**2 + y**2 + 1)"},
            "winding",
            1,
        ),
    ],
)
def test_vortices_and_windings_are_those_of_the_cloud(gas, change, name, wanted):
    cloud = PLANE | {"resolution": 128, "interaction": 200, "atoms": 1}
    run = gas(**cloud | change, duration=0.3, record_interval=0.1, record=["vortices", "winding"])
    assert [run.attrs[name], *run[f"{name}_series"]] == [wanted] * 5


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_every_result_is_declared_and_can_be_drawn(gas, dimension):
    box = {"dimension": dimension, "resolution": 16, "box_length": 8}
    run = gas(**WARM | box, duration=8, record=NAMES, record_interval=0.125, store_field=True)
    names = {name.removesuffix("_error") for name in run} - {"vortex_sign", "vortex_time"}
    assert names <= EXPERIMENTS["gas"].results.keys()
    panels = [*curves.series_panels(run), *curves.other_panels(run)]
    films = films_of(run)
    assert {"field", "columns", "spectra", "g1_series", "structure_factor"} <= films.keys()
    assert ("vortices" in films) == (dimension > 1)
    panels += [panel for make in films.values() for panel in make().frame(0)]
    assert all(x.image.corner == (-4.25, -4.25) if x.image else x.layers for x in panels)


class Interrupting(Supervision):
    def __init__(self, checkpoints):
        self.checkpoints, self.ending, self.calls = checkpoints, self, 0

    def is_set(self):
        self.calls += 1
        return self.calls > 16


@pytest.mark.usefixtures("single_steps")
def test_an_interrupted_run_and_a_longer_one_have_the_bits_of_one_whole_run(gas, tmp_path):
    given = WARM | {"potential": "sign(t - 2.2)*exp(-(x - t)**2)", "record_interval": 1}
    given |= {"record": ["vortices", "condensate"], "store_field": True, "snapshot_times": [1.3]}
    whole, folder = gas(**given, duration=9), tmp_path / "parts"
    for duration in (3.4, 6, 9):
        study = {"experiment": "gas", "parameters": given | {"duration": duration}}
        (driver := Driver.prepare([study], folder, None, 60, None)).record()
        (planned,), outcome = driver.cluster.plan.missing, None
        assert bool(planned.shorter) == (duration > 4)
        while not outcome:
            with contextlib.suppress(Stopped):
                outcome = execute(
                    planned, str(folder), Interrupting(checkpoints_of(planned, Storage(folder)))
                )
        assert outcome.remark == ""
    parts = tgpe.open_catalog(folder).open(planned.run_id).load()
    assert parts.equals(whole)
    assert parts.attrs["evaluations"] == whole.attrs["evaluations"]


def test_a_child_takes_its_parents_gas(gas):
    moving = {"imprint": "exp(1j*x*sqrt(mass*omega/hbar))", "store_field": True}
    parent = gas("first", **LAB, **moving, duration="4 ms")
    child = gas("second", initial_state="study:first", duration="6 ms")
    assert child["atoms_series"][0] == pytest.approx(parent["final_atoms"])
    assert child["centre_x_series"][-1] / LENGTH == pytest.approx(np.sin(3), abs=1e-6)
    assert (child.attrs["omega"], child.attrs["parent_atoms"]) == (300, 100)
    with pytest.raises(RuntimeError, match="Raise box_length"):
        gas(initial_state="study:first", box_length="1 um")
    with pytest.raises(tgpe.StudyError, match='experiment = "gas"'):
        gas(experiment="evolve", initial_state="study:first", duration=1)
    gas("shaken", **TRAP | {"potential": "(x - t)**2"}, store_field=True)
    with pytest.raises(tgpe.StudyError, match="must give its own potential"):
        gas(initial_state="study:shaken")


def test_a_sweep_of_the_scattering_length_is_one_axis(gas, tmp_path):
    gas(resolution=8, box_length=2, atoms=4, scattering_length=[0.1, 0.2, 0.3])
    runs = tgpe.open_catalog(tmp_path).search()
    assert runs.to_xarray()["initial_energy"].dims[0] == "scattering_length"
    fit = tgpe.fit("a*x", runs, x="scattering_length", y="initial_energy")
    assert fit.parameters["a"].value == pytest.approx(4 * np.pi)


def test_a_run_that_is_short_for_its_bath_gives_no_errors(gas):
    short = gas(**WARM | {"damping": 0.01}, duration=20, record="g1", imprint="1")
    assert "independent values" in short.attrs["warnings"]
    assert np.isnan(short["mean_atoms_error"]) and np.isnan(short["g1_error"]).all()
    assert gas(**WARM | {"damping": 1}, duration=200).attrs["warnings"] == ""
