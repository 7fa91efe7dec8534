"""Units, workbooks, DataFrames, copies and bad error bars."""

import lmfit
import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.fits.least_squares import solve

KELVIN = np.repeat([150, 170, 190, 220], 30) + 273.15
HOURS = np.random.default_rng(1).exponential(2e-6 * np.exp(9700 / KELVIN)).clip(max=8000)
LIVES = pd.DataFrame({"temperature": KELVIN, "escape_time": HOURS, "escaped": HOURS < 8000})


def assert_same_slope(source, words=""):
    fit, plain = tgpe.fit("arrhenius", source), tgpe.fit("arrhenius", LIVES)
    found, expected = (vars(one.parameters["slope"]) for one in (fit, plain))
    assert found == pytest.approx(expected, rel=1e-4)
    assert words in " ".join(fit.notes)
    assert fit.runs == len(LIVES)


@pytest.mark.parametrize(
    ("unit", "values"),
    [
        *((unit, KELVIN - 273.15) for unit in ("°C", "C", "deg C", "℃", "Celsius")),
        ("°F", KELVIN * 1.8 - 459.67),
        ("mK", KELVIN * 1e3),
    ],
)
def test_temperatures_are_converted(tmp_path, unit, values):
    table, path = LIVES.assign(temperature=values), tmp_path / "table.csv"
    assert_same_slope(table.rename(columns={"temperature": f"Temperature [{unit}]"}), "converted")
    header, *lines = table.to_csv(index=False).splitlines()
    path.write_text("\n".join([header, f"{unit},h,", *lines]), encoding="utf-8")
    assert_same_slope(path, "to K.")


@pytest.mark.parametrize(
    ("model", "old", "new"),
    [
        ("arrhenius", "temperature", "temperature (eV)"),
        ("arrhenius", "temperature", "temperature (9**9**9)"),
        ("arrhenius", "escape_time", "escape_time (1/s)"),
        ("arrhenius", "escape_time", "escape_time (log10 s)"),
        ("kelvin", "temperature", "temperature (nK)"),
    ],
)
def test_other_units_are_refused(model, old, new):
    with pytest.raises(tgpe.FitError, match=f"{old} is in '"):
        tgpe.fit(model, LIVES.rename(columns={old: new}))


def test_pasted_tables_must_share_their_units(tmp_path):
    parts = [LIVES.rename(columns={"temperature": f"temperature ({u})"}) for u in ("K", "°C")]
    (path := tmp_path / "t.csv").write_text("".join(x.to_csv(index=False) for x in parts), "utf-8")
    with pytest.raises(tgpe.FitError, match="line 122: temperature is in °C here, and K above"):
        tgpe.fit("arrhenius", path)


def test_times_in_any_unit_or_type():
    for factor in (1e-9, 1e9):
        assert_same_slope(LIVES.assign(escape_time=HOURS * factor))
    assert_same_slope(LIVES.assign(escape_time=pd.to_timedelta(HOURS, unit="h")), "to seconds")
    assert_same_slope(LIVES.rename(columns={"escape_time": "escape_time (cycles)"}))
    limited = {"temperature": KELVIN, "escape_time (h)": HOURS, "max_time (min)": 8000 * 60}
    assert_same_slope(pd.DataFrame(limited), "from min to h")
    with pytest.raises(tgpe.FitError, match="must be a number"):
        tgpe.fit("arrhenius", LIVES.assign(escape_time=pd.Timestamp("2026-01-01")))


def test_a_frame_is_read_as_a_file_is():
    words = LIVES.assign(
        escaped=np.where(LIVES["escaped"], "Yes", "no"), escape_time=HOURS.astype(str)
    )
    assert_same_slope(words.rename(columns=str.title))
    assert_same_slope(LIVES.set_index("temperature"))


def test_a_workbook(tmp_path):
    table = LIVES.assign(temperature=KELVIN - 273.15)
    table.columns = ["Temperature (°C)", "Escape time (h)", "Escaped"]
    with pd.ExcelWriter(path := tmp_path / "lives.xlsx") as book:
        pd.DataFrame({"about": ["a life test"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        table[:5].to_excel(book, sheet_name="Old")
    assert_same_slope(path, "Only the sheet 'Data' was read, and not 'Old'")
    LIVES.astype(object).replace(HOURS[100], "soon").to_excel(path, index=False)
    with pytest.raises(tgpe.FitError, match="row 102: escape_time is 'soon'"):
        tgpe.fit("arrhenius", path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(tgpe.FitError, match="no workbook"):
        tgpe.fit("arrhenius", path)


def test_copies_count_once_and_skipped_lines_are_told(tmp_path):
    assert_same_slope(pd.concat([LIVES, LIVES]).assign(run=range(240)), "120 of 240")
    assert_same_slope(pd.concat([LIVES, LIVES[-20:]]), "20 of 140")
    with pytest.raises(tgpe.FitError, match="Take the copies out"):
        tgpe.fit("arrhenius", pd.concat([LIVES, LIVES[:50]]))
    (path := tmp_path / "t.csv").write_text(LIVES.to_csv(index=False) + "#500,3,1\n# done\n")
    assert_same_slope(path, "Skipped 1 line of numbers")
    others = LIVES[:3].assign(experiment="ring")
    assert_same_slope(pd.concat([LIVES.assign(experiment="escape"), others]), "3 of 123")


def test_a_life_test_with_ties_keeps_its_rows():
    lives = {
        450: [1710, 2330, 2955, 4130, 5000, 5000, 5000],
        470: [410, 1290, 1290, 1733, 2400, 2400],
        500: [207, 207, 388, 611, 611, 900],
    }
    rows = pd.DataFrame(
        [(heat, time, time < max(times)) for heat, times in lives.items() for time in times],
        columns=["temperature", "escape_time", "escaped"],
    )
    fit, apart = (tgpe.fit("arrhenius", x, lag=0) for x in (rows, rows.assign(stream_id=range(19))))
    assert (fit.runs, fit.parameters) == (19, apart.parameters)
    with pytest.raises(tgpe.FitError, match="3 runs share the longest"):
        tgpe.fit("arrhenius", rows.drop(columns="escaped"))
    with pytest.raises(tgpe.FitError, match="name it escaped"):
        tgpe.fit("arrhenius", rows.rename(columns={"escaped": "status"}))


def test_a_unit_on_an_error_alone_is_not_its_columns():
    rows = pd.DataFrame({"x": [1, 2, 3], "y": [0.1, 0.2, 0.3], "y_error (mm)": 1})
    with pytest.raises(tgpe.FitError, match="y names no unit"):
        tgpe.fit("a*x", rows, x="x", y="y")
    found = tgpe.fit("a*x", rows.rename(columns={"y": "y (m)"}), x="x", y="y").parameters["a"]
    assert found.error == pytest.approx(1e-3 / 14**0.5)


@pytest.mark.parametrize("bad", [0, np.nan])
def test_one_bad_error_bar_costs_only_its_row(bad):
    speeds, errors = np.repeat([0.05, 0.1, 0.15, 0.2], 2), np.tile([1e-5, 1e-3], 4)
    momenta = np.random.default_rng(0).normal(0.05 * speeds, errors)
    table = pd.DataFrame({"counterflow": speeds, "momentum": momenta, "momentum_error": errors})
    table["temperature"] = 1
    spoilt = table.assign(momentum_error=np.append(errors[:-1], bad))
    fit = tgpe.fit("normal-density", spoilt)
    assert fit.parameters == tgpe.fit("normal-density", table[:-1]).parameters
    assert fit.runs == 7
    assert "no error for momentum (row 7)" in fit.notes[0]


def test_a_bound_and_a_failed_minimiser_give_no_error():
    start = lmfit.create_params(x={"value": 0.5, "min": 0, "max": 1})
    pinned = solve(lambda v: np.array([v["x"] - 2, v["x"] - 3]), start)
    assert pinned.parameter("x").error is None
    assert "x ran into a bound at 1" in pinned.notes()[0]
    valley = lmfit.create_params(x=-1.2, y=1.0)
    lost = solve(lambda v: np.array([1e7 * (v["y"] - v["x"] ** 2), 1e2 - v["x"]]), valley)
    assert lost.parameter("x").error is None
    assert "did not converge" in lost.notes()[0]
