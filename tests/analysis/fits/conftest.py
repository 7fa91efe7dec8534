import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def escapes():
    """Made-up escape times with slope 7, ln(prefactor) −11 and a lag of 7."""

    def escapes(seed=0, *, each=40, spread=0.0, max_time=600.0, curvature=0.0):
        rng = np.random.default_rng(seed)
        temperature = np.repeat([0.55, 0.5, 0.46, 0.43, 0.4], each)
        log_wait = -11 + 7 / temperature + curvature * (1 / temperature - 2.15) ** 2
        times = rng.normal(7, spread, temperature.size) + rng.exponential(np.exp(log_wait))
        return pd.DataFrame(
            {
                "temperature": temperature,
                "escape_time": np.minimum(times, max_time).round(4),
                "escaped": times < max_time,
            }
        )

    return escapes


@pytest.fixture
def assert_covers():
    """68% of the intervals hold the truth, within 3 binomial errors."""

    def assert_covers(parameters, truth):
        share = np.mean([abs(p.value - truth) < p.error for p in parameters])
        assert share == pytest.approx(0.683, abs=3 * np.sqrt(0.683 * 0.317 / len(parameters)))

    return assert_covers
