"""`oscillation` and `sound` on signals whose frequencies and widths are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

import tgpe
from tgpe.analysis.fits.sound.lines import spectrum_of
from tgpe.solver.correlations.sound import structure_factor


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


def test_the_error_of_a_frequency_is_its_scatter():
    rng, times, pulls = np.random.default_rng(0), np.linspace(0, 30, 150), []
    for _ in range(60):
        values = np.exp(-0.05 * times) * np.cos(2 * times) + 0.1 * rng.normal(size=150)
        found = fitted(times, values).parameters["frequency"]
        pulls.append((found.value - 2) / found.error)
    assert abs(np.std(pulls) - 1) < 3 / 120**0.5


def test_a_constant_does_not_oscillate():
    with pytest.raises(tgpe.FitError, match="does not oscillate"):
        fitted(np.arange(50.0), np.ones(50))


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
