import json
from pathlib import Path

import lmfit
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tgpe
from tgpe.common.formulas import Formula

X = np.linspace(0.5, 4, 8)


def table(curve, noise=0.01, realizations=12, seed=0, x=X):
    u = np.tile(x, realizations)
    return pd.DataFrame(
        {"u": u, "v": curve(u) + noise * np.random.default_rng(seed).normal(size=u.size)}
    )


def assert_near(fit, **truth):
    for name, value in truth.items():
        assert abs(fit.parameters[name].value - value) < 4 * fit.parameters[name].error < abs(value)


@pytest.mark.parametrize(
    ("formula", "truth", "scale"),
    [
        ("a*exp(-x/length) + c", {"a": 3e4, "length": 2e-3, "c": 5e3}, 1e-3),
        ("y = A·exp(−(u−m)^2/w)", {"A": 2, "m": 2000, "w": 5e5}, 1e3),
        ("gamma/(1 + (x/E)**n)", {"gamma": -7, "E": 1.5, "n": 3}, 1),
    ],
)
def test_a_formula_finds_its_parameters_at_any_scale(formula, truth, scale):
    def curve(x):
        return Formula(formula.removeprefix("y ="), ValueError)(truth | {"x": x, "u": x})

    rows = table(curve, 0.003 * abs(curve(X * scale)).max(), x=X * scale)
    assert_near(tgpe.fit(formula, rows, x="u", y="v"), **truth)


def test_a_line_through_points_with_errors_is_the_closed_form():
    errors = 0.1 * X
    rows = pd.DataFrame(
        {"u": X, "v": 1 + 2 * X + 0.5 * errors * (-1) ** np.arange(8), "v_error": errors}
    )
    (slope, _), covariance = np.polyfit(X, rows["v"], 1, w=1 / errors, cov="unscaled")
    found = tgpe.fit("a + b*x", rows, x="u", y="v").parameters["b"]
    assert (found.value, found.error) == pytest.approx((slope, covariance[0, 0] ** 0.5), rel=1e-6)


def test_siblings_count_as_one_realization():
    """Each family has a slope of its own, so the error is that of the mean of these slopes."""
    slopes = 2 + 0.1 * np.random.default_rng(1).normal(size=10)
    family = np.repeat(np.arange(10), 5 * X.size)
    rows = pd.DataFrame({"u": np.tile(X, 50), "family_id": family, "stream_id": np.arange(400)})
    rows["v"] = slopes[family] * rows["u"]
    fit = tgpe.fit("b*x", rows, x="u", y="v")
    widened = stats.sem(slopes) * stats.t.ppf(stats.norm.cdf(1), 9)
    found = fit.parameters["b"]
    assert (found.value, found.error) == pytest.approx((slopes.mean(), widened), rel=1e-6)
    assert any("400 runs are 10 realizations" in note for note in fit.notes)
    naive = tgpe.fit("b*x", rows.drop(columns="family_id"), x="u", y="v")
    assert naive.parameters["b"].error < widened / 4


def test_errors_cover_the_truth():
    pulls, tables = [], 60
    for seed in range(tables):
        rows = table(lambda x: 2 * x, noise=0.1 * np.tile(X, 4), realizations=4, seed=seed)
        fit = tgpe.fit("b*x", rows, x="u", y="v", b=1)
        pulls.append(abs(fit.parameters["b"].value - 2) / fit.parameters["b"].error)
    assert abs(np.mean(np.less(pulls, 1)) - 0.683) < 3 * np.sqrt(0.683 * 0.317 / tables)
    # No point whose runs agree by chance has taken over. All points have 24 degrees of freedom.
    assert max(pulls) < stats.t.isf(0.003 / tables / 2, 24)
    assert "few realizations" in " ".join(fit.notes)


def test_lmfit_models_keep_their_guesses_bounds_and_constraints():
    rows = table(lambda x: 3 * stats.norm.pdf(x, 2, 0.7) + 0.2)
    model = lmfit.models.GaussianModel(prefix="g_") + lmfit.models.ConstantModel()
    fit = tgpe.fit(model, rows, x="u", y="v")
    assert_near(fit, g_amplitude=3, g_center=2, g_sigma=0.7, c=0.2, g_fwhm=0.7 * 2.35482)
    assert fit.parameters["g_fwhm"].error == pytest.approx(
        2.35482 * fit.parameters["g_sigma"].error
    )
    params = model.make_params(c={"value": 0.2, "vary": False}, g_center=2)
    held = tgpe.fit(model, rows, x="u", y="v", params=params)
    assert (held.conditions["c"], "c" in held.parameters) == (0.2, False)
    own = lmfit.Model(lambda t, rate: np.exp(-rate * t))
    assert_near(tgpe.fit(own, table(lambda x: np.exp(-x / 2)), x="u", y="v"), rate=0.5)


def test_a_wrong_model_is_told_from_a_right_one():
    rows = table(lambda x: 3 * x**-1.5)
    fit = tgpe.fit("power-law", rows, x="u", y="v")
    assert_near(fit, amplitude=3, exponent=-1.5)
    assert fit.goodness_of_fit["p_value"] > 0.01
    assert "does not fit" in " ".join(tgpe.fit("a*exp(-b*x)", rows, x="u", y="v").notes)


class Decay(tgpe.Experiment):
    name = "decay"
    heat: float
    wind: float = 0.0

    def simulate(self, run):
        r, height = np.linspace(0, 3, 30), 1 + 0.1 * run.rng.normal()
        curve = height * np.exp(-r * self.heat)
        return xr.Dataset({"height": height * self.heat**2, "curve": ("r", curve)}, {"r": r})


@pytest.fixture(scope="module")
def decays(compute, tmp_path_factory):
    folder = tmp_path_factory.mktemp("decays")
    compute(folder, Decay, realizations=5, resolution=8, heat=[1, 2, 3], wind=[0, 1])
    return tgpe.open_catalog(folder)


def test_the_points_of_a_curve_move_together(decays):
    runs = decays.search(heat=2, wind=0)
    fit = tgpe.fit("a*exp(-2*x)", runs, x="r", y="curve", x_max=2)
    heights = runs.to_dataframe()["height"] / 4
    widened = heights.sem() * stats.t.ppf(stats.norm.cdf(1), 4)
    assert (fit.runs, len(fit.tables["points"])) == (5, 20)
    assert vars(fit.parameters["a"]) == pytest.approx({"value": heights.mean(), "error": widened})


def test_one_curve_that_strays_from_the_fit_gives_no_errors(decays):
    fit = tgpe.fit("a + b*x", decays.search(heat=1, wind=0, realization=0), x="r", y="curve")
    assert fit.parameters["b"].error is None
    assert "with no known error" in fit.summary


def test_by_gives_one_table_and_one_figure(cli, decays):
    command = "fit", "power-law", "--catalog", decays.url, "--set", "x=heat", "--set", "y=height"
    status, _, messages = cli(*command)
    assert (status, "differ in wind" in messages) == (2, True)
    status, output, _ = cli(*command, "--by", "wind", "--format", "json", "--plot", "by.png")
    assert [(fit["group"], fit["runs"]) for fit in json.loads(output)] == [
        ({"wind": w}, 15) for w in (0, 1)
    ]
    assert Path("by.png").stat().st_size
    fits = tgpe.fit("a*exp(-x*rate)", decays, x="r", y="curve", by=["heat", "wind"])
    rows = fits.to_dataframe()
    np.testing.assert_allclose(rows["rate"], rows["heat"], rtol=1e-6)
    assert [panel.key for panel in fits.panels] == ["curve", "a", "rate"]
    assert fits[-1].conditions["heat"] == 3
    assert "<img" in fits._repr_html_()


def test_a_group_with_no_fit_does_not_cost_the_others():
    rng, cold = np.random.default_rng(0), np.repeat([0.4, 0.5, 0.4], 40)
    rows = pd.DataFrame({"temperature": cold, "counterflow": [1.0] * 80 + [1.2] * 40})
    rows["escape_time"] = rng.exponential(np.exp(2 / cold))
    with pytest.warns(UserWarning, match="No fit for counterflow = 1.2"):
        found = tgpe.fit("arrhenius", rows, by="counterflow").to_dataframe()
    alone = tgpe.fit("arrhenius", rows[:80]).to_dataframe()
    assert found["slope"][0] == alone["slope"][0]
    assert np.isnan(found["slope"][1])


def test_a_tables_own_header_and_units_are_kept(cli):
    Path("mine.csv").write_text("Hold Time (ms);Width (um)\n1;2,1\n2;3,9\n3;6,05\n")
    settings = ("formula=Speed*x", "x=Hold Time", "y=Width (um)", "Speed=1")
    status, output, _ = cli(
        "fit", "formula", "--table", "mine.csv", *(f"--set={x}" for x in settings)
    )
    assert status == 0
    assert "Speed is 2.00" in output
    assert "hold_time_unit ms" in " ".join(output.split())


def test_fortrans_numbers_and_flags_are_read(tmp_path):
    lines = [
        "temperature escape_time escaped",
        "4.0D-01 2.2D+02 T",
        "5.0D-01 3.0D+01 T",
        "0.4 300 F",
    ]
    (tmp_path / "f.dat").write_text("\n".join(lines))
    plain = {"temperature": [0.4, 0.5, 0.4], "escape_time": [220, 30, 300], "escaped": [1, 1, 0]}
    fits = [tgpe.fit("arrhenius", source) for source in (tmp_path / "f.dat", pd.DataFrame(plain))]
    assert fits[0].parameters == fits[1].parameters


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("a*x + __import__('os').mkdir('ran')", "Use numbers"),
        ("a*x + open('ran', 'w')", "no function"),
        ("a*x.real", "Use numbers"),
        ("a*[x][0]", "Use numbers"),
        ("a*x if x else 0", "reserved word"),
        ("a*e**x", "write exp"),
        ("2 x*a", "cannot be read"),
        ("a*Exp(x)", "Did you mean 'exp'"),
        ("a*t + b", "has no x"),
        ("2*x", "no parameter"),
        ("a*x + " + "-" * 1500 + "1", "nested|cannot be read"),
        ("a*x*9**9**9**9", "not finite"),
        ("a*log(x - 1)", "not finite at x = 0.5"),
    ],
)
def test_a_formula_is_never_run_and_a_slip_is_named(cli, formula, words):
    with pytest.raises(tgpe.FitError, match=words):
        tgpe.fit("formula", table(np.sin), formula=formula, x="u", y="v")
    assert not Path("ran").exists()
