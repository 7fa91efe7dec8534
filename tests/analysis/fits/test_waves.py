"""`oscillation` and `sound` on signals whose frequencies and widths are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.signal import lfilter

import tgpe
from tgpe.analysis.fits.sound.lines import spectrum_of
from tgpe.solver.measurements.structure_factor import structure_factor


def fitted(times, values, **options):
    return tgpe.fit("oscillation", pd.DataFrame({"time": times, "y": values}), **options)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_weaker_mode_does_not_pull_the_frequency(is_even):
    times = np.linspace(0, 0.05, 300) ** (1 if is_even else 1.1)
    values = (
        7e-6 + 1e-7 * np.exp(-20 * times) * np.cos(900 * times + 1) + 3e-8 * np.cos(1400 * times)
    )
    fit = fitted(times, values)
    found = [
        fit.parameters[name].value for name in ("frequency", "damping_rate", "amplitude", "phase")
    ]
    assert found == pytest.approx([900, 20, 1e-7, 1], rel=1e-6, abs=0)
    assert fit.tables["modes"][1]["frequency"].value == pytest.approx(1400)


@pytest.mark.long
def test_the_error_of_a_frequency_is_its_scatter():
    rng, times, pulls = np.random.default_rng(0), np.linspace(0, 30, 150), []
    for _ in range(60):
        values = np.exp(-0.05 * times) * np.cos(2 * times) + 0.1 * rng.normal(size=150)
        found = fitted(times, values).parameters["frequency"]
        pulls.append((found.value - 2) / found.error)
    assert abs(np.std(pulls) - 1) < 3 / 120**0.5


TIMES, NOISE = np.linspace(0, 40, 201), np.random.default_rng(0).normal(size=(6, 201))
BEAT = np.cos(TIMES) + 0.8 * np.cos(1.03 * TIMES + 1)


def test_a_beat_is_two_modes():
    modes = fitted(TIMES, BEAT).tables["modes"]
    found = [(one["frequency"].value, one["damping_rate"].value) for one in modes]
    np.testing.assert_allclose(found, [(1, 0), (1.03, 0)], atol=1e-6)


def test_the_errors_cover_a_beat_that_noise_hides():
    found = fitted(TIMES, BEAT + 0.02 * NOISE[0]).parameters
    assert abs(found["damping_rate"].value) < 2 * found["damping_rate"].error
    assert abs(found["frequency"].value - 1) < 2 * found["frequency"].error < 0.1


def test_dephasing_is_one_mode():
    (mode,) = fitted(TIMES, np.exp(-((TIMES / 20) ** 2)) * np.cos(2 * TIMES)).tables["modes"]
    assert mode["frequency"].value == pytest.approx(2, abs=2e-3)


def test_a_drift_is_no_mode():
    found = fitted(TIMES, np.cos(2 * TIMES) + 0.3 * TIMES + 0.05 * NOISE[0]).parameters["frequency"]
    assert abs(found.value - 2) < 3 * found.error < 0.003


def test_random_times_show_frequencies_above_their_mean_nyquist():
    times = np.random.default_rng(1).uniform(0, 40, 60)
    found = fitted(times, np.cos(9 * times) + 0.05 * NOISE[0, :60]).parameters["frequency"]
    assert abs(found.value - 9) < 3 * found.error < 0.01


@pytest.mark.parametrize(
    ("values", "words"), [(NOISE[0], "No frequency stands out"), (TIMES**2, "less than one period")]
)
def test_a_series_with_no_mode_is_refused(values, words):
    with pytest.raises(tgpe.FitError, match=words):
        fitted(TIMES, values)


def test_a_tables_units_are_kept():
    table = pd.DataFrame({"Time (ms)": TIMES, "Width (um)": np.cos(2 * TIMES) + 0.01 * NOISE[0]})
    fit = tgpe.fit("oscillation", table, y="Width")
    assert fit.parameters["frequency"].value == pytest.approx(2, abs=1e-3)
    assert "1/ms" in fit.summary


def test_siblings_count_as_one_realization():
    frequencies = 2 + 0.002 * NOISE[0, :4]
    runs = [
        pd.DataFrame({"time": TIMES, "y": np.cos(w * TIMES), "family_id": w, "realization": w + n})
        for w in frequencies
        for n in range(5)
    ]
    found = tgpe.fit("oscillation", pd.concat(runs), modes=1).parameters["frequency"]
    wanted = stats.sem(frequencies) * stats.t.ppf(stats.norm.cdf(1), 3)
    assert found.error == pytest.approx(wanted, rel=0.02)


@pytest.mark.long
def test_one_warm_run_gives_no_error_and_sparse_records_no_frequency(compute, tmp_path):
    cloud = {"dimension": 1, "resolution": 64, "box_length": 20, "potential": "0.5*x**2"}
    warm = {"interaction": 0.02, "chemical_potential": 5, "start": "thermal", "temperature": 2}
    compute(tmp_path, "gas", **cloud, **warm, imprint="exp(0.5j*x)", duration=20)
    runs = tgpe.open_catalog(tmp_path)
    own = tgpe.fit("c + a*sin(w*x + p)", runs, x="time", y="centre_x_series").parameters["w"]
    for found in (own, tgpe.fit("oscillation", runs).parameters["frequency"]):
        assert (found.value, found.error) == (pytest.approx(1, abs=0.01), None)
    compute(tmp_path, "gas", **cloud, **warm, duration=80, record_interval=5)
    coarse = tgpe.open_catalog(tmp_path).search(duration=80)
    with pytest.raises(tgpe.FitError, match="false frequency"):
        tgpe.fit("a*sin(w*x + p)", coarse, x="time", y="centre_x_series")


def test_a_constant_does_not_oscillate():
    with pytest.raises(tgpe.FitError, match="does not oscillate"):
        fitted(np.arange(50.0), np.ones(50))


@pytest.mark.parametrize("frequency", [29.3, 65.2])
def test_a_sharp_line_over_a_weak_continuum_holds_nearly_all(frequency):
    rng, times = np.random.default_rng(0), 2 * np.pi * np.arange(512) / 512
    weak = np.exp(1j * np.outer(times, frequency * rng.uniform(1.1, 2.2, 40)))
    waves = np.exp(1j * frequency * times) + weak @ rng.normal(size=40) * 0.005
    (line,) = spectrum_of(structure_factor(waves[:, None, None], 1.0)[1][0], 1).lines
    assert line.frequency == pytest.approx(frequency, abs=0.1)
    assert 0.99 < line.weight <= 1


def oscillator(rng, count, frequency, width):
    """The position of a noisy damped oscillator, in steps of a quarter, at whole times."""
    step = expm(np.array([[0, 1], [-(frequency**2), -width]]) / 4)
    kicks = rng.normal(size=(4 * count + 4000, 2)) @ [1, 1j]
    series = lfilter([1], np.poly(step), kicks)[4000::4]
    return series / series.std()


@pytest.mark.long
@pytest.mark.parametrize("lines", [[(0.3, 0.03)], [(0.4, 0.04), (0.15, 0.02)]], ids=["one", "two"])
def test_lines_are_counted_and_their_errors_are_true(lines):
    rng, count, pulls = np.random.default_rng(0), 1024, []
    for _ in range(12):
        waves = [sum(oscillator(rng, count, *line) for line in lines) for _ in range(3)]
        power = structure_factor(np.transpose(waves)[:, None], 1.0)[1][0]
        found = spectrum_of(power, 2).lines
        assert len(found) == len(lines)
        for own, wanted in zip(found, np.multiply(lines, count / (2 * np.pi)), strict=True):
            pulls += [(own.frequency - wanted[0]) / own.frequency_error]
            pulls += [(own.width - wanted[1]) / own.width_error]
    assert abs(np.sqrt(np.mean(np.square(pulls))) - 1) < 3 / (2 * len(pulls)) ** 0.5
