"""The density at fixed μ, laboratory tables, and the window around T_λ."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import tgpe
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.specific_heat import fit as specific_heat

OPTIONS = {"quantity": "density", "alpha": -0.0151, "equal_backgrounds": True, "exclude": 0.01}
LINEAR = OPTIONS | {"corrections": 0, "background": "linear", "critical_temperature": 3.6}


def densities(seed, correction=0.0, error=2e-5):
    def response(temperature):
        reduced = temperature / 3.6 - 1
        singular = 0.02 * (1.06 if reduced > 0 else 1) / -0.0151 * abs(reduced) ** 0.0151
        return singular * (1 + correction * abs(reduced) ** 0.529) + 1.45 + 0.05 * reduced

    temperatures = 3.6 * (1 + np.outer([-1, 1], np.geomspace(0.017, 0.2, 8)).ravel())
    exact = np.array([1 - quad(response, 3.6, one)[0] for one in temperatures])
    noisy = np.random.default_rng(seed).normal(exact, error)
    return pd.DataFrame({"temperature": temperatures, "density": noisy, "density_error": error})


def test_the_density_gives_the_ratio_and_its_background():
    fit = tgpe.fit("specific-heat", densities(0, error=2e-6), **LINEAR)
    truths = {"amplitude_ratio": 1.06, "ratio_over_alpha": 0.06 / 0.0151, "background_slope": 0.05}
    for name, truth in truths.items():
        assert abs(fit.parameters[name].value - truth) < 3 * fit.parameters[name].error < truth
    assert fit.goodness_of_fit["p_value"] > 0.01
    assert str(fit.parameters["amplitude_ratio"]) in str(fit).splitlines()[0]
    assert len(fit.plot()) == 2


def test_the_error_covers_a_wrong_choice_of_terms():
    fit = tgpe.fit("specific-heat", densities(0, correction=0.03, error=3e-6), **LINEAR)
    ratio, (budget,) = fit.parameters["amplitude_ratio"], fit.tables["ratio_error"]
    assert 2 * budget["statistics"] < abs(ratio.value - 1.06) < 2 * ratio.error


def test_a_held_density_or_pressure_cannot_settle_it():
    with pytest.raises(tgpe.FitError, match="needs a scan at fixed μ"):
        tgpe.fit("specific-heat", densities(0).assign(hold="pressure"), **LINEAR)
    fit = tgpe.fit("specific-heat", helium(1e-3).assign(hold="pressure"))
    assert "cannot settle A⁺/A⁻" in fit.summary
    assert any("singular part" in note for note in fit.notes)
    with pytest.raises(tgpe.FitError, match="takes no table"):
        tgpe.fit("specific-heat", densities(0), **OPTIONS, critical_temperature="binder")


@pytest.mark.long
def test_the_binder_crossing_comes_from_the_other_grids_of_the_catalog(compute, tmp_path):
    gas = {"projector": "single", "sampler": "hmc", "hold": "chemical_potential", "hold_at": 5.87}
    gas |= {"burn_in": 100, "precision": "float32"}
    for resolution, length in ((12, 2.43168 / 93 ** (1 / 3)), (16, 0.385492)):
        grid = {"resolution": resolution, "coherence_length": length}
        compute(tmp_path, "equilibrium", temperature=[3.3, 3.6, 3.9], samples=800, **gas, **grid)
    wide = [1.8, 2, 2.2, 2.4, 4.9, 5.2, 5.5, 5.8]
    compute(tmp_path, "equilibrium", temperature=wide, samples=300, **gas, **grid)
    catalog = tgpe.open_catalog(tmp_path)
    options = LINEAR | {"window": 0.9, "exclude": 0.2, "critical_temperature": "binder"}
    found = tgpe.fit("specific-heat", catalog.search(resolution=16), **options)
    critical = tgpe.fit("critical-point", catalog).parameters["critical_temperature"]
    assert vars(found.parameters["critical_temperature"]) == pytest.approx(vars(critical))
    assert found.runs == len(wide)


@pytest.mark.long
def test_the_error_of_the_binder_crossing_is_carried_through(monkeypatch):
    def fit(critical):
        return tgpe.fit(
            "specific-heat", densities(0), **LINEAR | {"critical_temperature": critical}
        )

    monkeypatch.setattr(specific_heat, "binder_temperature", lambda _: Parameter(3.6, 0.004))
    low, high = (fit(x).parameters["amplitude_ratio"].value for x in (3.596, 3.604))
    (budget,) = (found := fit("binder")).tables["ratio_error"]
    assert budget["held_critical_temperature"] == pytest.approx(abs(high - low) / 2, rel=0.05)
    whole = np.linalg.norm(list(budget.values()))
    assert found.parameters["amplitude_ratio"].error == pytest.approx(whole)


def helium(nearest, temperature_unit=1.0, heat_unit=1.0):
    reduced = np.outer([-1, 1], np.geomspace(nearest, 1e-2, 40)).ravel()
    heat = np.where(reduced < 0, 1, 1.053) * 5.65 / -0.0127 * abs(reduced) ** 0.0127 + 460
    return pd.DataFrame(
        {
            "temperature": temperature_unit * 2.1768 * (1 + reduced),
            "specific_heat": heat_unit * np.random.default_rng(0).normal(heat, 0.002 * heat),
            "specific_heat_error": heat_unit * 0.002 * heat,
        }
    )


def test_a_laboratory_table_is_used_whole_and_in_any_units():
    def relative(table, **options):
        fit = tgpe.fit("specific-heat", table, alpha=-0.0127, equal_backgrounds=True, **options)
        critical, ratio = (fit.parameters[x] for x in ("critical_temperature", "amplitude_ratio"))
        assert fit.runs == 80
        return (critical.error or 0) / critical.value, ratio.value, ratio.error

    plain = relative(helium(1e-8))
    assert plain[0] < 1e-9
    assert abs(plain[1] - 1.053) < 3.5 * plain[2] < 1e-3
    assert relative(helium(1e-8, 1e-7, 1e-9)) == pytest.approx(plain, rel=0.01, abs=0)
    named = helium(1e-8, 1e3).assign(specific_heat_error=0.2)
    named.columns = ["Temperature (mK)", "Specific heat (J/mol K)", "Specific heat error (%)"]
    assert relative(named) == pytest.approx(plain, rel=0.02, abs=0)
    assert relative(named, critical_temperature=2176.8)[1] == pytest.approx(plain[1], abs=1e-3)
    with pytest.raises(tgpe.FitError, match=r"lower exclude = 0\.01, which leaves out"):
        tgpe.fit("specific-heat", helium(1e-8), exclude=0.01)


@pytest.mark.long
def test_the_window_belongs_to_the_fitted_critical_temperature():
    temperatures, fitted = np.linspace(2.1, 3.1, 12), 0
    for seed in range(4):
        heat = 2 - np.hypot(temperatures - 2.6, 0.1) ** 0.5 - 0.3 * (temperatures > 2.6)
        noisy = np.random.default_rng(seed).normal(heat, 0.06)
        table = {"temperature": temperatures, "specific_heat": noisy, "specific_heat_error": 0.06}
        try:
            fit = tgpe.fit("specific-heat", pd.DataFrame(table), exclude=0.045, corrections=0)
        except tgpe.FitError:
            continue
        distance = abs(temperatures / fit.parameters["critical_temperature"].value - 1)
        assert fit.runs == ((distance > 0.045) & (distance <= 0.3)).sum()
        assert fit.parameters["amplitude_ratio"].error or "A⁺/A⁻ is not determined" in fit.summary
        fitted += 1
    assert fitted > 1


def test_an_alpha_of_zero_is_a_logarithm_and_one_is_refused():
    table = helium(1e-6)
    reduced = table["temperature"] / 2.1768 - 1
    table["specific_heat"] = -5 * np.log(abs(reduced)) + np.where(reduced > 0, -8, 12)
    for tied in (False, True):
        found = tgpe.fit("specific-heat", table, alpha=0, equal_backgrounds=tied).parameters
        names = "amplitude_ratio", "background_above", "background_below"
        assert [found[name].value for name in names] == pytest.approx([1, -8, 12], rel=1e-3)
    with pytest.raises(tgpe.FitError, match="alpha"):
        tgpe.fit("specific-heat", table, alpha=1)
