import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.fits.critical_point.reweighting import Chain, Mixture


def scaling_table(seed, correction=0.05):
    rng, rows = np.random.default_rng(seed), []
    for size in (16, 24, 32, 48, 64):
        for x in np.linspace(-1, 1, 7):
            temperature = 3.6 * (1 + x * size ** (-1 / 0.67))
            binder = 1.243 + 0.14 * x + 0.02 * x**2 + correction * size**-0.79
            rows.append((size, temperature, binder + 0.002 * rng.normal(), 0.002))
    return pd.DataFrame(rows, columns=["resolution", "temperature", "binder", "binder_error"])


@pytest.mark.long
def test_intervals_cover_the_truth(assert_covers):
    fits = [tgpe.fit("critical-point", scaling_table(seed)) for seed in range(60)]
    assert_covers([fit.parameters["critical_temperature"] for fit in fits], 3.6)
    assert_covers([fit.parameters["nu"] for fit in fits], 0.67)
    assert fits[0].parameters["nu"].error < 0.03


def test_refusals():
    table = scaling_table(0)
    with pytest.raises(tgpe.FitError, match="has left k = 0 in 7"):
        tgpe.fit("critical-point", table.assign(condensate_left_zero=table["resolution"] == 64))
    with pytest.raises(tgpe.FitError, match="two resolutions"):
        tgpe.fit("critical-point", table[table["resolution"] == 16])
    with pytest.raises(tgpe.FitError, match="does not cross"):
        tgpe.fit("critical-point", table[table["binder"] < 1.2])


MODES = 400


def toy_chain(rng, temperature, mu):
    """h = ρ²/2 + e, with ρ normal about μ and e a gas of 𝒩 terms. The "condensate" is e⁵."""
    theta = temperature / MODES
    density = rng.normal(mu, np.sqrt(theta), 20_000)
    gas = theta * rng.gamma(MODES, size=density.size)
    return Chain(temperature, mu, density**2 / 2 + gas, density, gas**5, density)


def test_reweighting_finds_exact_averages_between_the_runs():
    rng = np.random.default_rng(0)
    chains = [toy_chain(rng, *state) for state in ((1.0, 0.97), (1.1, 1.04), (1.2, 1.0))]
    mixture = Mixture(chains, MODES, hold_at=1.0)
    exact = np.prod((MODES + np.arange(5, 10)) / (MODES + np.arange(5)))
    for temperature in (1.05, 1.17):
        assert mixture.chemical_potential(temperature) == pytest.approx(1, abs=1.5e-3)
        assert mixture.binder(temperature) == pytest.approx(exact, abs=2e-3)
        gas = mixture._condensate ** (1 / 5)
        assert mixture._weights(temperature, 1.0) @ gas == pytest.approx(temperature, abs=1.5e-3)
    with pytest.raises(tgpe.FitError, match="do not all overlap"):
        Mixture([chains[0], toy_chain(rng, 2.0, 1.0)], MODES, hold_at=1.0)


@pytest.mark.long
def test_reweighted_curves_pass_through_a_run_that_they_did_not_use(compute, tmp_path):
    settings = {"projector": "single", "sampler": "hmc", "samples": 1500, "precision": "float32"}
    grids = {12: (0.536717, [3.1, 3.4]), 16: (0.385492, [3.3, 3.55])}
    for resolution, (length, temperatures) in grids.items():
        compute(
            tmp_path,
            "equilibrium",
            resolution=resolution,
            coherence_length=length,
            temperature=temperatures,
            **settings,
        )
    fit = tgpe.fit("critical-point", tgpe.open_catalog(tmp_path))
    crossing = fit.tables["grids"][1]["crossing"]
    (direct,) = compute(
        tmp_path,
        "equilibrium",
        resolution=16,
        coherence_length=0.385492,
        temperature=crossing.value,
        **settings,
    )
    # The slope along the held path is about 0.5 on this grid.
    assert (
        abs(direct["binder"] - 1.243)
        < 3.5 * np.hypot(direct["binder_error"], 0.5 * crossing.error)
        < 0.08
    )
    assert len(fit.plot()) == 4
