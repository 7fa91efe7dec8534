import numpy as np
import pandas as pd
import pytest

import tgpe


def momenta(seed, temperatures, speeds):
    table = pd.MultiIndex.from_product(
        [temperatures, speeds], names=["temperature", "counterflow"]
    ).to_frame(index=False)
    t, w = table.to_numpy().T
    noise = 1e-5 * np.random.default_rng(seed).normal(size=len(table))
    return table.assign(
        momentum=(0.06 * t + 0.01 * t**2) * w + 0.02 * t * w**3 + noise, momentum_error=1e-5
    )


@pytest.mark.long
def test_normal_density_intervals_cover_the_truth(assert_covers):
    speeds = [0, 0.2, 0.4, -0.6, 0.8, 1]
    fits = [tgpe.fit("normal-density", momenta(seed, [0.2], speeds)) for seed in range(100)]
    assert_covers([fit.parameters["normal_density"] for fit in fits], 0.0124)
    fits = [
        tgpe.fit("normal-density", momenta(seed, [0.2, 0.5, 0.8, 1], speeds)) for seed in range(60)
    ]
    assert_covers([fit.parameters["temperature_slope"] for fit in fits], 0.06)


def test_fast_speeds_do_not_overstate_the_normal_density():
    found = tgpe.fit("normal-density", momenta(0, [0.2], [0.4, 0.8])).parameters["normal_density"]
    assert abs(found.value - 0.0124) < 3 * found.error < 2e-4
    with pytest.raises(tgpe.FitError, match="add a slower one"):
        tgpe.fit("normal-density", momenta(0, [0.2], [0.8]))


@pytest.fixture(scope="module")
def cold_runs(compute, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cold")
    bath = {"temperature": [0, 0.05, 0.1, 0.2], "counterflow": [0, 0.15]}
    compute(folder, "equilibrium", resolution=16, **bath, duration=600)
    return tgpe.open_catalog(folder)


def test_normal_density_of_real_runs_is_that_of_phonons(cold_runs):
    fit = tgpe.fit("normal-density", cold_runs)
    for row in fit.tables["temperatures"]:
        found = row["normal_density"]
        assert abs(found.value - row["theory"]) < 3.5 * found.error < 0.5 * row["theory"]
    assert len(fit.plot()) == 3


def test_slopes_of_a_real_scan_are_those_of_phonons(cold_runs):
    fit = tgpe.fit("low-temperature", cold_runs.search(counterflow=0))
    assert len(fit.tables["slopes"]) == 4
    for row in fit.tables["slopes"]:
        assert (
            abs(row["slope"].value - row["lattice"])
            < 3.5 * row["slope"].error
            < 0.2 * abs(row["lattice"])
        )
    assert len(fit.plot()) == 6
