import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import tgpe

CRITICAL = 3.31
TEMPERATURES = CRITICAL * (1 + np.outer([-1, 1], np.geomspace(0.004, 0.28, 16)).ravel())


def heat(temperature, ratio=1.06, alpha=-0.01126, jump=0.0):
    """The paper's formula, as printed."""
    reduced = temperature / CRITICAL - 1
    amplitude, correction = (0.1 * ratio, 0.02) if reduced > 0 else (0.1, 0.03)
    singular = amplitude / alpha * abs(reduced) ** -alpha * (1 + correction * abs(reduced) ** 0.529)
    return singular + 10.6 + jump * (reduced > 0)


def scan(seed, error, **truth):
    values = [heat(temperature, **truth) for temperature in TEMPERATURES]
    noise = error * np.random.default_rng(seed).normal(size=TEMPERATURES.size)
    return pd.DataFrame(
        {"temperature": TEMPERATURES, "specific_heat": values + noise, "specific_heat_error": error}
    )


def assert_near(parameter, truth, within):
    assert abs(parameter.value - truth) < 3.5 * parameter.error < within


@pytest.mark.long
def test_intervals_cover_the_truth(assert_covers):
    fits = [tgpe.fit("specific-heat", scan(seed, 1e-3), corrections=1) for seed in range(40)]
    assert_covers([fit.parameters["critical_temperature"] for fit in fits], CRITICAL)
    assert_covers([fit.parameters["amplitude_ratio"] for fit in fits], 1.06)


def test_the_papers_ratio_would_be_found_if_it_were_true():
    fit = tgpe.fit("specific-heat", scan(0, 1e-4, ratio=1.42, jump=3.2))
    assert_near(fit.parameters["amplitude_ratio"], 1.42, 0.2)
    assert_near(fit.parameters["background_below"], 10.6, 1)
    assert_near(fit.parameters["correction_a_below"], 0.03, 0.02)
    variants = {row["variant"]: row for row in fit.tables["variants"]}
    assert variants["window=0.15"]["temperatures"] < variants["as above"]["temperatures"]
    assert variants["equal_backgrounds=true"]["p_value"] < 1e-3


def test_equal_backgrounds_tighten_the_ratio_and_loose_data_are_called_loose():
    free, tied = (
        tgpe.fit("specific-heat", scan(1, 0.01), equal_backgrounds=b) for b in (False, True)
    )
    assert any("do not determine" in note and "amplitude_ratio" in note for note in free.notes)
    assert free.parameters["amplitude_ratio"].error is None
    assert_near(tied.parameters["amplitude_ratio"], 1.06, 0.5)
    assert tied.parameters["background_above"].value == pytest.approx(
        tied.parameters["background_below"].value
    )


def test_an_exponent_can_be_freed():
    table = scan(2, 1e-4, alpha=0.11)
    fit = tgpe.fit(
        "specific-heat",
        table,
        alpha="free",
        corrections=1,
        exclude=0,
        critical_temperature=CRITICAL,
    )
    assert_near(fit.parameters["alpha"], 0.11, 0.02)


@pytest.mark.long
def test_energies_sharpen_the_fit_and_serve_the_papers_recipe():
    temperatures = CRITICAL + 0.02 + 0.05 * np.arange(-16, 16)
    rng = np.random.default_rng(3)
    energies = [quad(heat, CRITICAL, temperature)[0] for temperature in temperatures]
    table = pd.DataFrame(
        {"temperature": temperatures, "specific_heat_error": 0.05, "energy_error": 1e-5}
    )
    table["specific_heat"] = [heat(t) for t in temperatures] + 0.05 * rng.normal(size=32)
    table["energy"] = energies + 1e-5 * rng.normal(size=32)
    table["condensate_fraction"] = np.maximum(1 - temperatures / CRITICAL, 0) ** 0.7
    fit = tgpe.fit("specific-heat", table, corrections=1)
    assert_near(fit.parameters["critical_temperature"], CRITICAL, 0.002)
    assert_near(fit.parameters["amplitude_ratio"], 1.06, 0.1)
    recipe = tgpe.fit("specific-heat", table, critical_temperature="paper")
    assert recipe.parameters["critical_temperature"].value == pytest.approx(CRITICAL, abs=0.1)
    assert len(fit.plot()) == 2


def test_too_few_points_and_unknown_options_are_refused():
    with pytest.raises(tgpe.FitError, match="Too few"):
        tgpe.fit("specific-heat", scan(0, 0.01)[::6])
    with pytest.raises(tgpe.FitError, match="Did you mean 'window'"):
        tgpe.fit("specific-heat", scan(0, 0.01), widow=0.1)
