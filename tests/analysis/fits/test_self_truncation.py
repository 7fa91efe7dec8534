import json

import numpy as np
import pandas as pd
import pytest

import tgpe

WIDTH = (9 * np.pi / 16) ** (1 / 3)


def table(spectrum, *, realizations=1, noise=0.0, seed=0, exponent_scatter=0.0):
    """k_c = 5·t^0.15, with an exponent that may differ between realizations."""
    rng = np.random.default_rng(seed)
    grid = np.meshgrid(range(realizations), np.arange(1, 41), np.arange(1, 51), indexing="ij")
    realization, time, k = (axis.ravel() for axis in grid)
    exponents = 0.15 + exponent_scatter * rng.normal(size=realizations)
    energy = spectrum(k, 5 * time ** exponents[realization]) * rng.lognormal(0, noise, k.size)
    return pd.DataFrame(
        {"realization": realization, "time": time, "k": k, "kinetic_spectrum": energy}
    )


def gaussian(k, cutoff):
    return 3 * k**2 * np.exp(-WIDTH * (k / cutoff) ** 2) / cutoff**3


def forms(fit):
    return {row["form"]: row for row in fit.tables["last_spectra"]}


def test_a_gaussian_tail_gives_back_its_cutoff_and_growth():
    fit = tgpe.fit("self-truncation", table(gaussian))
    last = 5 * 38**0.15
    assert fit.parameters["growth_exponent"].value == pytest.approx(0.15, abs=1e-6)
    assert fit.parameters["gaussian_cutoff"].value == pytest.approx(last, rel=1e-3)
    # ⟨k²⟩ of k²·exp(−ak²) is 3/2a.
    expected = last * np.sqrt(2.5 / WIDTH)
    assert fit.parameters["integral_cutoff"].value == pytest.approx(expected, rel=1e-3)
    for row in fit.tables["cutoffs"]:
        assert row["gaussian"] == pytest.approx(5 * row["time"] ** 0.15)
    second = forms(fit)["trial II"]
    assert (second["n"].value, second["energy_ratio"]) == pytest.approx((-2, 1), abs=0.01)
    assert second["gamma"].value == pytest.approx(WIDTH / last**2, rel=3e-3)
    assert forms(fit)["trial I"]["log_misfit"] > 100 * second["log_misfit"]


def test_an_exponential_tail_prefers_the_first_trial():
    fit = tgpe.fit("self-truncation", table(lambda k, _: k**1.5 * np.exp(-0.6 * k), noise=0.05))
    first = forms(fit)["trial I"]
    assert first["n"].value == pytest.approx(-1.5, abs=3 * first["n"].error)
    assert first["delta"].value == pytest.approx(0.3, abs=3 * first["delta"].error)
    assert forms(fit)["trial II"]["log_misfit"] > 5 * first["log_misfit"]


def test_the_exponent_error_covers_the_scatter_between_realizations():
    settings = {"realizations": 12, "noise": 0.05, "exponent_scatter": 0.02}
    fits = [tgpe.fit("self-truncation", table(gaussian, seed=n, **settings)) for n in range(30)]
    found = [fit.parameters["growth_exponent"] for fit in fits]
    values, errors = np.array([(one.value, one.error) for one in found]).T
    true_error = 0.02 / np.sqrt(12)
    assert np.sqrt((errors**2).mean()) == pytest.approx(true_error, rel=3 / np.sqrt(2 * 30 * 11))
    assert values.mean() == pytest.approx(0.15, abs=3 * true_error / np.sqrt(30))


def test_a_spectrum_that_reaches_kmax_has_no_gaussian_cutoff():
    fit = tgpe.fit("self-truncation", table(lambda k, _: k**2.1))
    assert "gaussian_cutoff" not in fit.parameters
    assert any("the grid limits its growth" in note for note in fit.notes)
    json.dumps(fit.to_dict(), allow_nan=False)


def test_stored_runs_become_numbered_curves(cli, compute):
    settings = {"coherence_length": 0.6, "initial_kmax": 3, "duration": 6, "resolution": 24}
    compute("results", "self_truncation", realizations=2, initial_energy=[0.1, 1], **settings)
    status, output, _ = cli("fit", "self-truncation", "--format", "json", "--plot", "fit.png")
    found = json.loads(output)
    assert (status, found["runs"]) == (0, 4)
    cold, hot = (found["parameters"][f"integral_cutoff_{n}"] for n in (1, 2))
    assert 2.5 < cold["value"] < hot["value"] < 8
    status, output, _ = cli("fit", "self-truncation", "initial_energy=1", "--format", "json")
    assert json.loads(output)["parameters"]["integral_cutoff"] == hot


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (table(gaussian).iloc[1:], {}, "one row for each time and k"),
        (table(gaussian), {"max_time": 2}, "under three records"),
        (table(gaussian), {"min_wavenumber": 49}, "too few shells"),
    ],
)
def test_too_little_is_refused(rows, options, message):
    with pytest.raises(ValueError, match=message):
        tgpe.fit("self-truncation", rows, **options)
