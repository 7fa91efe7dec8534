"""Small tables, tied times, means and rates."""

import numpy as np
import pandas as pd
import pytest

import tgpe

TEMPERATURES = np.array([0.4, 0.45, 0.5, 0.6])


def wait(temperature):
    return 0.01 * np.exp(4 / temperature)


def made_up(rng, each, lag=0.0, step=0.0):
    temperature = np.repeat(TEMPERATURES, each)
    times = lag + rng.exponential(wait(temperature))
    times = np.ceil(times / step) * step if step else times
    return pd.DataFrame({"temperature": temperature, "escape_time": times, "escaped": True})


@pytest.mark.long
@pytest.mark.parametrize("design", [(3, 0, 0), (3, 8, 0), (30, 0, 10), (30, 15, 10)])
def test_small_and_tied_tables_are_unbiased(assert_covers, design):
    rng = np.random.default_rng(1)
    fits = [tgpe.fit("arrhenius", made_up(rng, *design)) for _ in range(150)]
    slopes = [fit.parameters["slope"] for fit in fits]
    values, errors = np.array([(one.value, one.error) for one in slopes]).T
    assert abs(values.mean() - 4) < errors.mean() / 3 + 2 * values.std() / 150**0.5
    assert_covers(slopes, 4)
    assert np.mean([fit.goodness_of_fit["p_value"] < 0.05 for fit in fits]) < 0.05 + 3 * 0.018


def test_ties_are_named_and_hardly_move_the_slope():
    exact, tied = (
        tgpe.fit("arrhenius", made_up(np.random.default_rng(0), 200, step=step)) for step in (0, 10)
    )
    slope = exact.parameters["slope"]
    assert abs(tied.parameters["slope"].value - slope.value) < slope.error / 2
    assert any("tied, on steps of 10" in note for note in tied.notes)
    assert tied.goodness_of_fit["shape_p_value"] > 0.001


@pytest.mark.parametrize("rows", [2, 4])
def test_one_row_for_each_temperature_gives_the_slope_and_no_lag(rows):
    table = pd.DataFrame({"temperature": TEMPERATURES, "escape_time": wait(TEMPERATURES)})[:rows]
    fit = tgpe.fit("arrhenius", table)
    assert fit.parameters["slope"].value == pytest.approx(4)
    assert any("lag is not determined" in note for note in fit.notes)


@pytest.mark.parametrize(("column", "power"), [("escape_time", 1), ("rate", -1)])
def test_means_are_weighed_by_their_errors(column, power):
    values = wait(TEMPERATURES) ** power
    table = {"temperature": TEMPERATURES, column: values, f"{column}_error": 0.05 * values}
    slope = tgpe.fit("arrhenius", pd.DataFrame(table)).parameters["slope"]
    assert slope.value == pytest.approx(4)
    assert slope.error == pytest.approx(0.05 / (2 * (1 / TEMPERATURES).std()), rel=1e-3)


def test_a_held_lag_is_taken_off_every_time():
    table = made_up(np.random.default_rng(2), 3)
    plain = tgpe.fit("arrhenius", table, lag=0).parameters["slope"]
    late = table.assign(escape_time=table["escape_time"] + 50)
    assert str(tgpe.fit("arrhenius", late, lag=50).parameters["slope"]) == str(plain)
    with pytest.raises(tgpe.FitError, match="not before the first escape"):
        tgpe.fit("arrhenius", table, lag=50)


def replicas(rng, slope=9.0, dead=0.1):
    temperature = np.repeat([0.4, 0.35, 0.3, 0.25, 0.21], 8)
    spread = np.sqrt(0.12 / temperature)
    noise = rng.lognormal(-(spread**2) / 2, spread) * (rng.random(40) > dead) / (1 - dead)
    return pd.DataFrame(
        {"temperature": temperature, "rate": np.exp(16 - slope / temperature) * noise}
    )


@pytest.mark.long
def test_replicas_give_honest_errors_and_dead_ones_count(assert_covers):
    rng = np.random.default_rng(3)
    tables = [replicas(rng) for _ in range(80)]
    fits = [tgpe.fit("arrhenius", table) for table in tables]
    for name, truth in {"slope": 9, "cold_slope": 9, "log_prefactor": -16}.items():
        assert_covers([fit.parameters[name] for fit in fits], truth)
    coldest = fits[0].tables["temperatures"][0]
    assert (tables[0]["rate"] == 0).any()
    assert coldest["mean_wait"].value == pytest.approx(1 / tables[0]["rate"][-8:].mean())
    with pytest.raises(tgpe.FitError, match="scatter between replicas"):
        tgpe.fit("arrhenius", tables[0][tables[0]["rate"] > 0].drop_duplicates("temperature"))


def test_a_curved_law_leads_with_its_cold_slope(escapes):
    fit = tgpe.fit(
        "arrhenius", pd.concat([escapes(each=100), replicas(np.random.default_rng(4), 10)])
    )
    name, cold = next(iter(fit.parameters.items()))
    assert name == "cold_slope"
    assert abs(cold.value - 10) < 3 * cold.error
    assert str(cold) in str(fit).splitlines()[0]
    warm = fit.tables["local_slopes"][-1]["slope"]
    assert abs(warm.value - 7) < 3 * warm.error
    assert abs(fit.parameters["lag"].value - 7) < 0.5
    assert len(fit.plot()) == 4
