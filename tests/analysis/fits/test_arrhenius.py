import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tgpe
from tgpe.analysis.fits.waits.survival import Escapes


@pytest.mark.long
@pytest.mark.parametrize(("spread", "max_time"), [(0, 25), (1.5, 25)])
def test_the_68_percent_interval_covers_under_heavy_censoring(
    escapes, assert_covers, spread, max_time
):
    tables = [escapes(seed, spread=spread, max_time=max_time) for seed in range(150)]
    assert pd.concat(tables)["escaped"].mean() < 0.5
    fits = [tgpe.fit("arrhenius", table) for table in tables]
    assert_covers([fit.parameters["slope"] for fit in fits], 7)
    assert_covers([fit.parameters["log_prefactor"] for fit in fits], -11)
    for test in ("p_value", "shape_p_value"):
        assert np.mean([fit.goodness_of_fit[test] < 0.05 for fit in fits]) < 0.05 + 3 * 0.018


def test_the_likelihood_is_that_of_a_normal_plus_an_exponential():
    times, law = np.array([3.0, 8, 30, 5, 40]), stats.exponnorm(4 / 1.5, loc=7, scale=1.5)
    expected = law.logpdf(times[:3]).sum() + law.logsf(times[3:]).sum()
    found = Escapes(times, np.arange(5) < 3).deviance(np.full(5, np.log(4)), 7, 1.5)
    assert found == pytest.approx(-2 * expected)


def test_the_lag_and_its_spread_are_found(escapes):
    found = tgpe.fit("arrhenius", escapes(each=1000, spread=1.5)).parameters
    for name, truth in {"slope": 7, "lag": 7, "lag_spread": 1.5}.items():
        assert abs(found[name].value - truth) < 3.5 * found[name].error < 0.25 * truth


def test_a_curved_law_and_a_wrong_shape_are_noticed(escapes):
    curved = tgpe.fit("arrhenius", escapes(curvature=8))
    assert any("one straight line" in note for note in curved.notes)
    table = escapes(each=200, max_time=1e9)
    table["escape_time"] *= np.random.default_rng(1).choice([1, 30], len(table))
    assert tgpe.fit("arrhenius", table).goodness_of_fit["shape_p_value"] < 1e-3


@pytest.mark.parametrize(
    ("column", "values"), [("resolution", [32, 64]), ("counterflow", [1.2, 1.4])]
)
def test_unlike_runs_are_not_pooled(escapes, column, values):
    with pytest.raises(tgpe.FitError, match=f"{column}={values[0]}"):
        tgpe.fit("arrhenius", escapes().assign(**{column: values * 100}))


def test_runs_that_share_a_stream_count_once(escapes):
    short, long = (escapes(max_time=t).assign(max_time=t, stream_id=range(200)) for t in (20, 600))
    both = tgpe.fit("arrhenius", pd.concat([long, short]))
    assert both.parameters == tgpe.fit("arrhenius", long).parameters
    assert "200 of 400" in both.notes[0]


def test_what_cannot_be_estimated_is_said(escapes):
    table = escapes()
    with pytest.raises(tgpe.FitError, match="two temperatures"):
        tgpe.fit("arrhenius", table.assign(escaped=table["temperature"] > 0.52))
    two = tgpe.fit("arrhenius", table[table["temperature"] > 0.47])
    assert two.goodness_of_fit["p_value"] is None
    tiny = tgpe.fit("arrhenius", table.iloc[[0, 50]])
    assert all(p.error is None or p.error > 0 for p in tiny.parameters.values())
    assert tiny.parameters["slope"].error is None
    assert "cannot be estimated" in str(tiny)


def test_max_time_stands_in_for_escaped(escapes):
    table = escapes(max_time=50)
    found = tgpe.fit("arrhenius", table.drop(columns="escaped").assign(max_time=50))
    assert found.parameters == tgpe.fit("arrhenius", table).parameters


def test_figures(escapes, tmp_path):
    import holoviews as hv

    fit = tgpe.fit(
        "arrhenius", escapes().assign(resolution=32, counterflow=1.4, projector="double")
    )
    assert fit.comparison["thin_ring_slope"] == pytest.approx(3.32, abs=0.01)
    for suffix, start in {"png": b"\x89PNG", "pdf": b"%PDF", "html": b"<!DOCTYPE"}.items():
        fit.save_plot(tmp_path / f"fit.{suffix}")
        assert (tmp_path / f"fit.{suffix}").read_bytes().startswith(start)
    assert hv.Store.current_backend == "bokeh"
    labels = fit.plot().traverse(lambda curve: curve.label, [hv.Curve])
    assert "thin ring, slope 3.32" in labels
