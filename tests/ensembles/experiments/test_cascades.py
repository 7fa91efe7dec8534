import numpy as np
import pytest

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments.taylor_green import TaylorGreen
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Supervision
from tgpe.solver import ConvergenceError, Model, ParameterError, State, measure

PARTS = ("incompressible", "compressible", "quantum", "internal")


def dataset(folder, row):
    return tgpe.open_catalog(folder).search(run_id=row["run_id"]).to_xarray().squeeze(drop=True)


def test_taylor_green_matches_an_independent_solver(compute, tmp_path):
    settings = {"resolution": 64, "projector": "double", "symmetric": True, "duration": 10}
    (row,) = compute(tmp_path, "taylor_green", **settings)
    run = dataset(tmp_path, row)
    assert (row["warnings"], row["density"]) == ("", pytest.approx(0.9667, abs=1e-4))
    start = [float(run[f"{part}_energy_series"][0]) for part in PARTS]
    assert start == pytest.approx([0.1259, 0.0022, 0.0154, 0.0229], abs=1e-4)
    decay = run["incompressible_energy_series"].sel(time=[2, 5, 10]).values
    assert decay == pytest.approx([0.1205, 0.076, 0.001], abs=5e-4)
    total = sum(run[f"{part}_spectrum"].sum("k") for part in PARTS).values
    assert total == pytest.approx(total[0], rel=2e-4)
    assert (run["vortex_length_series"][0] > 80, row["final_vortex_length"]) == (True, 0)


@pytest.mark.long
def test_the_general_solver_agrees_and_stores_snapshots(compute, tmp_path):
    settings = {"resolution": 48, "duration": 0.6, "snapshot_times": [0, 0.5], "store_field": True}
    settings |= {"coherence_length": 0.08}
    rows = compute(tmp_path, "taylor_green", symmetric=[False, True], **settings)
    general, symmetric = (dataset(tmp_path, row) for row in rows)
    assert list(general["time"]) == [0, 0.5, 0.6]
    assert list(general["snapshot_time"]) == [0, 0.5]
    for name in ("psi", "snapshots", "incompressible_spectrum", "internal_energy_series"):
        np.testing.assert_allclose(symmetric[name], general[name], atol=1e-11)
    assert general["vortex_length_series"][0] > 50
    assert abs(general["psi"] - general["snapshots"][0]).max() > 0.1
    first = abs(general["snapshots"].isel(snapshot_time=0, z=0)) ** 2
    np.testing.assert_allclose(general["density_slices"][0], first, atol=1e-6)


def test_a_start_that_loses_its_vortices_or_does_not_settle_fails(tmp_path, monkeypatch):
    coarse = TaylorGreen(resolution=16, coherence_length=0.07, symmetric=True)
    run = Run(coarse.model(), np.random.default_rng(0), Storage(tmp_path), Supervision())
    with pytest.raises(ParameterError, match="collapsed"):
        coarse.simulate(run)
    monkeypatch.setattr("tgpe.ensembles.experiments.taylor_green.MOST_RELAXATION_STEPS", 10)
    with pytest.raises(ConvergenceError, match="did not settle"):
        coarse.simulate(run)


def test_self_truncation_starts_thermal_below_its_cutoff(compute, tmp_path):
    settings = {"coherence_length": 0.5, "initial_kmax": 4, "initial_energy": 0.3, "duration": 3}
    (row,) = compute(tmp_path, "self_truncation", resolution=32, snapshot_times=0, **settings)
    run = dataset(tmp_path, row)
    model = Model(32, coherence_length=0.5)
    start = State.from_field(model, run["snapshots"].values)
    filled = abs(start.amplitudes) > 1e-12
    np.testing.assert_array_equal(filled, (model.wave_vectors**2).sum(axis=1) < 16)
    assert (measure(start).energy, measure(start).density) == pytest.approx((0.3, 1))
    # Each of the modes holds k_B·T, which makes the energy T.
    assert row["initial_temperature"] == pytest.approx(0.3, rel=0.15)
    assert run["cutoff_series"][0] == pytest.approx(4, rel=0.15)
    assert run["cutoff_series"][0] < row["final_cutoff"] < 7
    assert abs(row["energy_drift"]) < 1e-5


@pytest.mark.parametrize(
    ("study", "setting", "message"),
    [
        ("taylor-green-64", "resolution=32", "holds no vortex"),
        ("taylor-green-64", "resolution=66", "multiple of 4"),
        ("taylor-green-64", "snapshot_times=[1, 50]", "after the run's end"),
        ("taylor-green-64", "record_interval=1e-9", "raise record_interval"),
        ("self-truncation-sgle", "initial_kmax=30", "is above kmax"),
        ("self-truncation-sgle", "initial_energy=500", "too hot"),
    ],
)
def test_bad_settings_are_refused(cli, study, setting, message):
    status, _, messages = cli("run", study, "--set", setting)
    assert (status, message in messages) == (2, True), messages
