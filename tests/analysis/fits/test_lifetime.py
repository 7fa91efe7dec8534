"""The fit of one setting's wait."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tgpe


def table_of(times, max_time=np.inf):
    return pd.DataFrame({"escape_time": np.minimum(times, max_time), "escaped": times < max_time})


def splitting_runs(rng, temperatures, reported=1.0):
    """Unbiased and skewed: means over 40 families. The slope is 7, and ln(prefactor) −11."""
    families = rng.lognormal(-0.32, 0.8, (len(temperatures), 40))
    families *= 2 * (rng.random(families.shape) < 0.5) * np.exp(11 - 7 / temperatures)[:, None]
    errors = reported * families.std(axis=1, ddof=1) / 40**0.5
    columns = {"temperature": temperatures, "rate": families.mean(axis=1), "rate_error": errors}
    return pd.DataFrame(columns).assign(population=40)


def assert_share(hits, level):
    assert np.mean(hits) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / len(hits)))


def test_censored_fits_agree_with_scipy():
    rng = np.random.default_rng(0)
    few = table_of(rng.exponential(5, 25), 6)
    censored = stats.CensoredData.right_censored(few["escape_time"], ~few["escaped"])
    wait = tgpe.fit("lifetime", few, lag=0).parameters["mean_wait"]
    assert wait.value == pytest.approx(stats.expon.fit(censored, floc=0)[1], rel=1e-4)
    assert wait.error == pytest.approx(wait.value / few["escaped"].sum() ** 0.5, rel=1e-3)

    many = table_of(rng.normal(7, 1.5, 300) + rng.exponential(5, 300), 16)
    censored = stats.CensoredData.right_censored(many["escape_time"], ~many["escaped"])
    ratio, lag, spread = stats.exponnorm.fit(censored, 3, loc=7, scale=1.5)
    fit = tgpe.fit("lifetime", many)
    found = [fit.parameters[name].value for name in ("mean_wait", "lag", "lag_spread")]
    assert found == pytest.approx([ratio * spread, lag, spread], rel=1e-3)
    steps = fit.panels[0].layers[0]
    assert steps.y[-1] == pytest.approx(stats.ecdf(censored).sf.probabilities[-1])


def test_no_escape_gives_a_bound_also_among_groups():
    times = np.random.default_rng(1).exponential(np.repeat([1, 1e9], 10))
    table = table_of(times, 4).assign(counterflow=np.repeat([1.4, 1.0], 10))
    fits = tgpe.fit("lifetime", table, by="counterflow")
    bound = fits[0].tables["intervals"][1]
    assert (bound["level"], bound["high"], fits[0].parameters) == (0.95, None, {})
    assert np.exp(-40 / bound["low"]) == pytest.approx(0.05)
    assert "over 13.4" in fits[0].summary
    assert "over 13.4" in str(fits)
    rows = fits.to_dataframe()
    assert rows["mean_wait_low"][1] < rows["mean_wait"][1] < rows["mean_wait_high"][1]
    assert [layer.label for layer in fits.panels[0].layers if layer.label] == ["w = 1", "w = 1.4"]
    with pytest.raises(tgpe.FitError, match="counterflow=1"):
        tgpe.fit("lifetime", table)


@pytest.mark.parametrize(("power", "trend"), [(3, "falls"), (0.2, "rises")])
def test_a_wrong_shape_is_noticed_in_28_runs(power, trend):
    times = stats.expon.ppf((np.arange(28) + 0.5) / 28)
    assert tgpe.fit("lifetime", table_of(times + 3)).goodness_of_fit["shape_p_value"] > 0.5
    fit = tgpe.fit("lifetime", table_of(times**power))
    assert "not exponential" in fit.summary
    assert f"rate {trend}" in " ".join(fit.notes)


@pytest.mark.long
def test_intervals_cover_for_few_escapes_and_the_shape_test_has_its_level():
    rng = np.random.default_rng(2)
    few = [tgpe.fit("lifetime", table_of(0.5 + rng.exponential(size=4), 3)) for _ in range(150)]
    for place, level in enumerate((0.683, 0.95)):
        ends = [fit.tables["intervals"][place] for fit in few]
        assert_share([one["low"] < 1 < (one["high"] or np.inf) for one in ends], level)
    some = [tgpe.fit("lifetime", table_of(0.5 + rng.exponential(size=25), 3)) for _ in range(150)]
    assert_share([fit.goodness_of_fit["shape_p_value"] < 0.2 for fit in some], 0.2)


def test_splitting_beside_direct_runs():
    rng, wait = np.random.default_rng(3), np.exp(-11 + 7 / 0.5)
    rates = splitting_runs(rng, np.full(3, 0.5))
    direct = table_of(rng.exponential(wait, 40)).assign(temperature=0.5)
    both = tgpe.fit("lifetime", pd.concat([direct, rates]), lag=0)
    waited, split = (row["mean_wait"] for row in both.tables["methods"])
    assert waited.value == pytest.approx(direct["escape_time"].mean(), rel=1e-4)
    assert split.value == pytest.approx(1 / rates["rate"].mean())
    joint = both.parameters["mean_wait"]
    assert min(waited.value, split.value) < joint.value < max(waited.value, split.value)
    assert joint.error < min(waited.error, split.error)
    assert both.goodness_of_fit["p_value"] > 0.01
    rates[["rate", "rate_error"]] *= 5
    for runs in (direct, direct.assign(escaped=False)):
        assert "methods disagree" in tgpe.fit("lifetime", pd.concat([runs, rates])).summary
    scan = pd.concat([direct, rates, splitting_runs(rng, np.array([0.4]))])
    assert "At T = 0.5 the two methods differ" in " ".join(tgpe.fit("arrhenius", scan).notes)


def test_replicas_weigh_alike_and_a_large_scatter_raises_their_error():
    rows = pd.DataFrame({"rate": [1.0, 1.2, 2.0], "rate_error": [0.25, 0.3, 0.9]})
    rate = tgpe.fit("lifetime", rows).parameters["rate"]
    assert (rate.value, rate.error) == pytest.approx(
        (1.4, np.hypot.reduce([0.25, 0.3, 0.9]) / 3), 1e-4
    )
    weighed = tgpe.fit("lifetime", rows.assign(population=[100, 100, 200])).parameters["rate"]
    assert weighed.value == pytest.approx(1.55, 1e-4)
    fit = tgpe.fit("lifetime", rows.assign(rate_error=0.05))
    assert fit.parameters["rate"].error == pytest.approx(rows["rate"].sem(), 1e-4)
    assert "errors are raised" in " ".join(fit.notes)
    given_means = rows.assign(rate_error=[0.01, 0.3, 0.9])
    assert tgpe.fit("lifetime", given_means).parameters["rate"].value == pytest.approx(1, 0.01)


def test_older_replicas_make_way_for_newer_and_fit_where_they_are_alone():
    rng = np.random.default_rng(4)
    new = splitting_runs(rng, np.array([0.4, 0.5])).assign(ancestors=14)
    old = splitting_runs(rng, np.repeat([0.5, 0.6], 4)).drop(columns="rate_error")
    fit = tgpe.fit("arrhenius", pd.concat([old.assign(ancestors=3), new]))
    waits = [(row["runs"], 1 / row["mean_wait"].value) for row in fit.tables["temperatures"]]
    assert np.allclose(
        waits, [(1, new["rate"][0]), (1, new["rate"][1]), (4, old["rate"][4:].mean())]
    )
    assert "Left out 4 of 10" in fit.notes[0]
    assert "In 4 of 4 replicas" in fit.notes[1]
    assert "Run them again" in fit.notes[1]


@pytest.mark.long
@pytest.mark.parametrize("each", [1, 3])
def test_skewed_replicas_give_a_law_that_covers(assert_covers, each):
    rng, temperatures = np.random.default_rng(5), np.repeat([0.55, 0.5, 0.46, 0.43, 0.4], each)
    fits = [tgpe.fit("arrhenius", splitting_runs(rng, temperatures)) for _ in range(100)]
    assert_covers([fit.parameters["slope"] for fit in fits], 7)
    assert_covers([fit.parameters["log_prefactor"] for fit in fits], -11)
    middles = [
        x.parameters["log_prefactor"].value + x.parameters["slope"].value / 0.46 for x in fits
    ]
    assert abs(np.mean(middles) - (7 / 0.46 - 11)) < 3 * stats.sem(middles)


def test_columns_of_other_names_and_missing_times():
    table = table_of(np.random.default_rng(6).exponential(5, 20), 6)
    expected = tgpe.fit("lifetime", table).parameters
    renamed = table.set_axis(["Life (ms)", "status"], axis=1)
    fit = tgpe.fit("lifetime", renamed, time="Life", escaped="status")
    assert (fit.parameters, fit.units["mean_wait"]) == (expected, "ms")
    with pytest.raises(tgpe.FitError, match="escaped=status"):
        tgpe.fit("lifetime", renamed, time="life")
    with pytest.raises(tgpe.FitError, match="Did you mean 'life'"):
        tgpe.fit("lifetime", renamed, time="lief")
    for never in (np.nan, np.inf, 6):
        times = table["escape_time"].where(table["escaped"], never)
        own = pd.DataFrame({"escape_time": times, "duration": 6, "temperature": 1})
        assert tgpe.fit("lifetime", own).parameters == expected
        with pytest.raises(tgpe.FitError, match="lifetime or arrhenius"):
            tgpe.fit("power-law", own, x="temperature", y="escape_time")
    with pytest.raises(tgpe.FitError, match="escape_time is empty"):
        tgpe.fit("lifetime", own.assign(escape_time=times.mask(times == 6), escaped=True))
