"""A formula with no start values reaches the best minimum, or is refused."""

import lmfit
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from scipy.special import erf

import tgpe
from tgpe.analysis.fits.frequencies import highest_frequency

TIMES = np.linspace(0, 0.2, 80)
BREATHING = {
    "c + a*exp(-g*x)*cos(w*x + p)": {"w": 179.4, "g": 8, "a": 4e-7, "p": 1},
    "r0*(1 + eps*exp(-x/tau)*sin(2*pi*f*(x - t0)))": {"f": 179.4 / (2 * np.pi), "eps": 0.08},
    "exp(-x/tau)*(A*cos(2*pi*x/T) + B*sin(2*pi*x/T)) + c": {"T": 2 * np.pi / 179.4, "tau": 1 / 8},
}


def fitted(model, x, y, noise=0.0, seed=0, **starts):
    y = y + noise * np.random.default_rng(seed).normal(size=len(x))
    return tgpe.fit(model, pd.DataFrame({"x": x, "y": y}), x="x", y="y", **starts)


def assert_found(fit, **truth):
    for name, value in truth.items():
        found = fit.parameters[name]
        assert abs(found.value - value) < 4 * found.error < abs(value), name


def width(t, c=5e-6, a=4e-7, g=8.0, w=179.4, p=1.0):
    return c + a * np.exp(-g * t) * np.cos(w * t + p)


@pytest.mark.parametrize("formula", BREATHING)
def test_a_breathing_cloud_in_si(formula):
    assert_found(fitted(formula, TIMES, width(TIMES), 2e-8), **BREATHING[formula])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_random_clouds_at_random_times(seed):
    rng = np.random.default_rng(seed)
    span, periods = 10 ** rng.uniform(-3, 0), rng.uniform(3, 60)
    times, w = np.sort(rng.uniform(0, span, 70)), 2 * np.pi * periods / span
    widths = width(times, g=2 / span, w=w, p=rng.uniform(-3, 3))
    for formula, truth in zip(
        BREATHING, ({"w": w}, {"f": w / (2 * np.pi)}, {"T": 2 * np.pi / w}), strict=True
    ):
        assert_found(fitted(formula, times, widths, 2e-8, seed), **truth)


@pytest.mark.parametrize(
    ("formula", "frequency", "w"),
    [("a*cos(w*x + p)", 0.1, 0.1), ("a*sin(w*x + p)", 2.9, 2.9), ("c + a*cos(w*x)**2", 2, 1)],
)
def test_no_alias_is_taken(formula, frequency, w):
    x = np.arange(60.0)
    assert_found(fitted(formula, x, 5 * np.cos(frequency * x), 0.05), w=w)


def test_the_highest_frequency_is_that_of_the_grid():
    rng, grid = np.random.default_rng(0), 0.1 * np.arange(200)
    for times in (grid, rng.choice(grid, 60), grid + 1e-3 * rng.normal(size=200)):
        assert highest_frequency(times) == pytest.approx(np.pi / 0.1, rel=0.01)
    assert highest_frequency(rng.uniform(0, 20, 200)) > 5 * np.pi / 0.1


def test_the_frequency_is_positive_and_the_phase_small_at_any_scale():
    fit = fitted(next(iter(BREATHING)), 1e-9 * TIMES, 1e-9 * width(TIMES), 2e-17)
    assert_found(fit, w=179.4e9, a=4e-16, p=1)


def test_a_rough_frequency_leads_to_the_true_one():
    starts = {"c": 5e-6, "a": 4e-7, "g": 1, "w": 225, "p": 0}
    assert_found(fitted(next(iter(BREATHING)), TIMES, width(TIMES), 2e-8, **starts), w=179.4)


def test_an_endless_lifetime_does_not_cost_the_frequency():
    fit = fitted("a*exp(-x/tau)*cos(w*x)", TIMES, np.cos(179.4 * TIMES))
    assert fit.parameters["w"].value == pytest.approx(179.4)
    assert "tau is not determined" in fit.summary


def test_an_lmfit_function_is_searched_as_a_formula_is():
    model = lmfit.Model(lambda t, c, a, g, w, p: width(t, c, a, g, w, p))
    assert_found(fitted(model, TIMES, width(TIMES), 2e-8), w=179.4, g=8)


def test_two_exponentials_reach_the_minimum_that_the_truth_leads_to():
    def decay(x, a, b, c, d):
        return a * np.exp(-x / b) + c * np.exp(-x / d)

    x, truth = np.linspace(0, 4e-3, 40), [3e5, 2e-4, 1e5, 9e-4]
    y = decay(x, *truth) + 300 * np.random.default_rng(0).normal(size=40)
    values, covariance = curve_fit(decay, x, y, truth, method="trf", x_scale=truth, ftol=1e-14)
    found = fitted("a*exp(-x/b) + c*exp(-x/d)", x, y).parameters.values()
    wanted = sorted(zip(values, np.diag(covariance) ** 0.5, strict=True))
    np.testing.assert_allclose(sorted((one.value, one.error) for one in found), wanted, rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "curve", "truth"),
    [
        ("a*erf((x - m)/s)", lambda x: 2 * erf((x - 0.07) / 0.02), {"m": 0.07, "s": 0.02}),
        ("a*sech((x - m)/s)**2", lambda x: np.cosh((x - 0.13) / 0.01) ** -2, {"m": 0.13}),
        ("a*min(x, m)", lambda x: 9 * np.minimum(x, 0.12), {"a": 9, "m": 0.12}),
        ("where(x < m, a, b)", lambda x: 1.0 + (x > 0.06), {"m": 0.06, "b": 2}),
        ("a*(abs(x - m) < s)", lambda x: 2.0 * (abs(x - 0.08) < 0.03), {"m": 0.08, "a": 2}),
        ("heaviside(x - m)", lambda x: 1.0 * (x > 0.15), {"m": 0.15}),
    ],
)
def test_kinks_and_jumps_are_located(formula, curve, truth):
    assert_found(fitted(formula, TIMES, curve(TIMES), 0.02), **truth)


@pytest.mark.parametrize(
    ("formula", "y", "words"),
    [
        ("a*cos(w*x + p)", 0 * TIMES, "do not settle the frequency"),
        ("a*b*x + c", 9 * TIMES, "do not determine a, b:"),
    ],
)
def test_what_the_data_leave_open_is_refused(formula, y, words):
    with pytest.raises(tgpe.FitError, match=words):
        fitted(formula, TIMES, y, 0.1)


def test_a_few_repeated_x_do_not_set_the_errors():
    x = np.r_[np.linspace(1, 10, 30), 1, 10]
    y = 2 + 0.5 * x + 0.1 * np.random.default_rng(0).normal(size=32)
    (slope, _), covariance = np.polyfit(x, y, 1, cov=True)
    found = fitted("a + b*x", x, y).parameters["b"]
    assert (found.value, found.error) == pytest.approx((slope, covariance[0, 0] ** 0.5))


def test_the_rows_of_a_plain_table_weigh_alike():
    x = np.repeat([1.0, 2, 3, 4], [3, 9, 4, 6])
    y = x + 0.1 * x**2 * np.random.default_rng(0).normal(size=22)
    assert fitted("a + b*x", x, y).parameters["b"].value == pytest.approx(np.polyfit(x, y, 1)[0])


def test_only_a_parameter_that_presses_on_its_bound_has_no_error():
    def rate(true, **bounds):
        model = lmfit.Model(lambda t, rate: np.exp(-rate * t))
        params = model.make_params(rate={"value": 1, **bounds})
        return fitted(model, TIMES, np.exp(-true * TIMES), 0.01, params=params)

    free = vars(rate(0.7).parameters["rate"])
    assert vars(rate(0.7, min=0, max=1000).parameters["rate"]) == pytest.approx(free, rel=1e-4)
    pinned = rate(-0.7, min=0)
    assert pinned.parameters["rate"].error is None
    assert "rate is at its bound" in pinned.summary
