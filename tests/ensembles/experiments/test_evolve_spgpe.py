"""`evolve` under the SPGPE, in box units."""

import numpy as np
import pytest

import tgpe
from tgpe.solver import Model

RING = {"initial_state": np.full(64, 0.8 + 0j), "equation": "spgpe", "damping": 0.3}


def test_a_cold_bath_fills_a_uniform_fluid_along_the_logistic_curve(gas):
    run = gas(experiment="evolve", **RING, duration=0.1, record_interval=0.02)
    assert (run.attrs["hold"], run.attrs["hold_at"]) == ("chemical_potential", 4)
    rate = 2 * 0.3 * 4 / Model(64, dimension=1).hbar
    wanted = 1 / (1 + (1 / 0.64 - 1) * np.exp(-rate * run["time"]))
    np.testing.assert_allclose(run["density_series"], wanted, rtol=1e-6)


def test_a_warm_bath_brings_it_to_its_temperature(gas):
    run = gas(experiment="evolve", **RING, temperature=0.2, duration=400, record_interval=0.4)
    error = run["equipartition_temperature_error"]
    assert abs(run["equipartition_temperature"] - 0.2) < 4 * error < 0.04


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"damping": 0}, "go together"),
        ({"equation": "tgpe"}, "go together"),
        ({"hold": "density"}, "cannot hold the density"),
    ],
)
def test_what_it_cannot_do_is_refused(gas, change, words):
    with pytest.raises(tgpe.StudyError, match=words):
        gas(experiment="evolve", **RING | change, duration=1)
