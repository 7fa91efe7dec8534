import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.records.choices import IN_EQUILIBRIUM, described
from tgpe.ensembles.records.motion import POINT_RESULTS
from tgpe.solver import TGPE, Model, State
from tgpe.solver.theory import low_temperature


def agree(first, second, name, other_name=None, slack=0.0):
    """Within 3.5 joint errors."""
    other_name = other_name or name
    error = np.hypot(first[f"{name}_error"], second.get(f"{other_name}_error", 0))
    assert abs(first[name] - second[other_name]) <= 3.5 * error + slack, name


@pytest.mark.long
@pytest.mark.parametrize(
    ("settings", "reference"),
    [
        (
            {"temperature": 1.8},
            {
                "energy": (2.024, 0.001),
                "chemical_potential": (4.744, 0.001),
                "condensate_fraction": (0.566, 0.002),
            },
        ),
        (
            {"temperature": 1, "hold": "pressure"},
            {"energy": (0.2677, 1e-4), "density": (0.7744, 1e-4), "pressure": (2, 0)},
        ),
        (
            {"temperature": 0.5, "hold": "chemical_potential", "counterflow": 0.4},
            {"energy": (0.3497, 4e-4), "density": (0.9572, 1e-4), "momentum": (0.01215, 4e-5)},
        ),
    ],
)
def test_equilibrium_matches_an_independent_solver(compute, tmp_path, settings, reference):
    (row,) = compute(tmp_path, "equilibrium", resolution=32, projector="double", **settings)
    assert (row["equilibrated"], row["warnings"]) == (True, "")
    for name, (value, error) in reference.items():
        assert row[f"{name}_error"] < 0.02 * value
        agree(row, {name: value, f"{name}_error": error}, name, slack=0.001 * value)


@pytest.mark.long
@pytest.mark.parametrize("hold", ["density", "pressure", "chemical_potential"])
def test_hmc_and_sgle_agree(compute, tmp_path, hold):
    bath = {"temperature": 1, "counterflow": 0.2, "hold": hold, "sampler": ["sgle", "hmc"]}
    sgle, hmc = compute(tmp_path, "equilibrium", resolution=16, **bath, duration=500, samples=1500)
    assert 0.65 < hmc["acceptance"] < 0.92
    for name in ("energy", "density", "pressure", "chemical_potential", "momentum", "binder"):
        agree(sgle, hmc, name)
    for name in ("condensate_fraction", "specific_heat", "incompressible_energy"):
        agree(sgle, hmc, name)
    agree(hmc, hmc, "equipartition_temperature", "temperature")


@pytest.mark.long
@pytest.mark.parametrize("hold", ["density", "pressure", "chemical_potential"])
def test_specific_heat_is_the_slope_of_the_energy(compute, tmp_path, hold):
    bath = {"temperature": [0.9, 1, 1.1], "counterflow": 0.2, "hold": hold, "projector": "double"}
    low, middle, high = compute(tmp_path, "equilibrium", resolution=16, **bath, duration=1200)
    slope = (high["energy"] - low["energy"]) / 0.2
    error = np.hypot(high["energy_error"], low["energy_error"]) / 0.2
    assert middle["specific_heat_error"] < 0.05 * slope
    agree(middle, {"specific_heat": slope, "specific_heat_error": error}, "specific_heat")


@pytest.mark.long
def test_errors_match_the_scatter_over_seeds(compute, tmp_path):
    settings = {"resolution": 12, "temperature": 1.5, "duration": 150}
    rows = pd.DataFrame(compute(tmp_path, "equilibrium", realizations=30, **settings))
    for name in ("energy", "condensate_fraction", "chemical_potential"):
        ratio = rows[name].std() / np.sqrt((rows[f"{name}_error"] ** 2).mean())
        assert ratio == pytest.approx(1, abs=3 / np.sqrt(2 * 30))


def test_a_cold_fluid_is_a_gas_of_phonons(compute, tmp_path):
    bath = {"temperature": 0.01, "counterflow": 0.5}
    (row,) = compute(tmp_path, "equilibrium", resolution=16, **bath, duration=1000)
    theory = vars(low_temperature(Model(16), **bath))
    for name in ("energy", "pressure", "condensate_fraction", "momentum", "chemical_potential"):
        agree(row, theory, name, slack=0.01 * 0.003)
    agree(row, theory, "density_variance")
    agree(row, {"half": theory["energy"] / 2}, "kinetic_energy", "half", slack=2e-5)

    run = tgpe.open_catalog(tmp_path).open(row["run_id"])
    assert run["quantum_spectrum"].sum() == pytest.approx(row["quantum_energy"])
    assert run["occupation"].sel(k2=0) == pytest.approx(row["condensate_fraction"], rel=1e-3)
    # The histograms come from fewer fields than the means, and the box's density fluctuates.
    allowed = (
        4
        * float(run["density_series"].std())
        / np.sqrt(min(200, max(10, row["evaluations"] / 1000)))
    )
    for name in ("density", "momentum"):
        histogram, axis = run[f"{name}_histogram"], f"local_{name}"
        assert histogram.integrate(axis) == pytest.approx(1, abs=1e-4)
        assert (histogram * run[axis]).integrate(axis) == pytest.approx(row[name], abs=allowed)


def test_at_zero_temperature_the_fluid_rests(compute, tmp_path):
    (row,) = compute(tmp_path, "equilibrium", resolution=8, temperature=0, duration=10)
    assert [row[name] for name in ("energy", "pressure", "condensate_fraction")] == pytest.approx(
        [0, 2, 1]
    )
    assert (row["warnings"], "specific_heat" in row) == ("", False)


@pytest.mark.parametrize(
    "length", [{"duration": 0.01}, {"duration": 2}, {"sampler": "hmc", "samples": 3}]
)
def test_a_short_run_says_so_and_claims_no_zero_error(compute, tmp_path, length):
    (row,) = compute(tmp_path, "equilibrium", resolution=16, temperature=1, **length)
    assert not row["equilibrated"]
    assert "Too short" in row["warnings"]
    assert row["energy_error"] != 0 != row["chemical_potential_error"]


def test_a_condensate_that_left_zero_is_flagged(compute, tmp_path):
    (row,) = compute(tmp_path, "equilibrium", resolution=16, temperature=1, counterflow=1.6)
    assert row["condensate_left_zero"]
    assert row["fullest_mode_k2"] > 0
    assert "not k = 0" in row["warnings"]
    assert row["fullest_mode_occupation"] > 0.5
    assert not {"condensate_fraction", "binder", "binder_error"} & {*row}


@pytest.mark.long
def test_microcanonical_and_canonical_agree(compute, tmp_path):
    (thermal,) = compute(tmp_path, "equilibrium", resolution=16, temperature=1.2, duration=1000)
    (row,) = compute(
        tmp_path, "microcanonical", resolution=16, initial_energy=thermal["energy"], duration=400
    )
    assert row["equilibrated"]
    assert row["energy"] == pytest.approx(thermal["energy"], rel=abs(row["energy_drift"]) + 1e-9)
    assert abs(row["energy_drift"]) < 1e-3
    # The ensembles differ at order 1/𝒩.
    agree(row, thermal, "measured_temperature", "temperature", slack=3 / row["mode_count"])
    agree(row, thermal, "condensate_fraction", slack=3 / row["mode_count"])


ESCAPE = {"resolution": 16, "projector": "double", "temperature": 0.6, "counterflow": 1.3}


def test_an_escape_is_the_first_step_at_which_another_mode_is_fuller(compute, tmp_path):
    def fullest(max_time):
        (row,) = compute(tmp_path, "escape", **ESCAPE, max_time=max_time, store_field=True)
        field = tgpe.open_catalog(tmp_path).open(row["run_id"])["psi"]
        return row, np.unravel_index(abs(np.fft.fftn(field)).argmax(), field.shape)

    long, mode = fullest(600)
    assert (long["escaped"], mode[:2]) == (True, (0, 0))
    assert mode[2] > 0
    short, mode = fullest(long["escape_time"] - long["time_step"])
    assert (short["escaped"], short["escape_time"], mode) == (False, short["max_time"], (0, 0, 0))


def test_a_replay_with_other_records_is_the_same_trajectory(compute, tmp_path):
    rows = compute(tmp_path, "escape", **ESCAPE, record_interval=[0.5, 0.013], max_time=[300, 600])
    assert len({row["run_id"] for row in rows}) == 4
    assert len({row["escape_time"] for row in rows}) == 1


def test_a_longer_equilibrium_run_starts_like_the_shorter(compute, tmp_path):
    rows = compute(tmp_path, "equilibrium", resolution=8, temperature=1, duration=[100, 150])
    short, long = (tgpe.open_catalog(tmp_path).open(row["run_id"])["energy_series"] for row in rows)
    assert np.isin(short[-50:], long).all()


@pytest.mark.parametrize("time_step", [0.12, 0.2, 5])
def test_a_blow_up_is_a_failure_and_not_an_escape(compute, tmp_path, time_step):
    (row,) = compute(tmp_path, "escape", **ESCAPE, time_step=time_step)
    assert "is probably too large" in row["reason"]


def test_evolve_continues_from_a_run_a_file_or_an_array(client, tmp_path):
    def run(experiment, **parameters):
        study = {"name": "latest", "experiment": experiment, "parameters": parameters}
        return tgpe.run(study, tmp_path, client=client).search(experiment=experiment).run_ids

    grid = {"resolution": 16, "projector": "single", "coherence_length": 0.3}
    (source,) = run("escape", **grid, temperature=0.2, counterflow=0, max_time=5, store_field=True)
    catalog = tgpe.open_catalog(tmp_path)
    field = catalog.open(source)["psi"].to_numpy()
    np.save(tmp_path / "psi.npy", np.asfortranarray(field).astype(">c16"))
    (first,) = run("evolve", initial_state=source[:10], duration=1.23, store_field=True)
    for same in (field, str(tmp_path / "psi.npy"), catalog.open(source).attrs["field_id"]):
        assert run("evolve", **grid, initial_state=same, duration=1.23, store_field=True) == [first]
    expected = TGPE(State.from_field(Model(**grid), field)).advance(1.23).to_field()
    np.testing.assert_allclose(catalog.open(first)["psi"], expected, atol=1e-12)

    run("evolve", initial_state=first, equation="sgle", duration=30)
    (cooled,) = catalog.search(equation="sgle").to_dataframe().to_dict("records")
    assert (cooled["energy"], cooled["condensate_fraction"]) == pytest.approx((0, 1), abs=1e-6)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"initial_state": "missing.npy"}, "neither a file"),
        ({"initial_state": __file__}, "is no row"),
        ({"initial_state": np.ones((8, 8, 8, 8))}, "must be ψ"),
        ({"initial_state": np.full((8, 8, 8), np.nan)}, "finite"),
        ({"initial_state": np.ones((8, 8, 8)), "temperature": 1}, "no temperature"),
    ],
)
def test_evolve_refuses_bad_starts(tmp_path, parameters, words):
    with pytest.raises(tgpe.StudyError, match=words):
        tgpe.run({"experiment": "evolve", "parameters": parameters | {"duration": 1}}, tmp_path)


def test_every_stored_variable_is_declared(compute, tmp_path):
    compute(tmp_path, "escape", **ESCAPE, after_escape=3, store_field=True)
    compute(tmp_path, "saddle", resolution=16, counterflow=1.2, store_field=True)
    warm = {"resolution": 16, "temperature": 0.1, "duration": 5, "store_field": True}
    compute(tmp_path, "ring", **warm, initial_radius=6)
    compute(tmp_path, "lattice", **warm)
    compute(
        tmp_path,
        "equilibrium",
        resolution=8,
        temperature=1,
        sampler="hmc",
        samples=20,
        store_field=True,
    )
    compute(
        tmp_path, "microcanonical", resolution=8, initial_energy=1, duration=5, store_field=True
    )
    catalog = tgpe.open_catalog(tmp_path)
    for run in map(catalog.open, catalog.search().run_ids):
        stored = {name.removesuffix("_error") for name in run.data_vars}
        text = {"field_id", "fate"}.intersection(run.attrs)
        # Those that `record` asks for, and those of other boxes, have tests of their own.
        others = {*described(IN_EQUILIBRIUM, averages=True), *POINT_RESULTS, "winding_series"}
        assert stored | text == EXPERIMENTS[run.attrs["experiment"]].results.keys() - others
