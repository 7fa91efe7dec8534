"""A default length that is too short does not give a result."""

import contextlib
import itertools

import numpy as np
import pytest

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments.equilibrium import Equilibrium
from tgpe.ensembles.experiments.microcanonical import Microcanonical
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.solver import ConvergenceError

SLOW = {"resolution": 16, "coherence_length": 2.7, "temperature": 100}


@pytest.fixture
def simulate(tmp_path):
    def simulate(point):
        run = Run(point.model(), np.random.default_rng(0), Storage(tmp_path), Supervision())
        return point.simulate(run), run.warnings

    return simulate


def test_a_slow_chain_goes_on_until_it_agrees_with_monte_carlo(simulate):
    (found, warnings), (exact, _) = (
        simulate(Equilibrium(**SLOW, sampler=sampler)) for sampler in ("sgle", "hmc")
    )
    assert (found["lengthening"] > 1, found["equilibrated"], warnings) == (True, True, [])
    error = np.hypot(found["condensate_fraction_error"], exact["condensate_fraction_error"])
    assert abs(found["condensate_fraction"] - exact["condensate_fraction"]) < 4 * error


def test_a_lengthened_run_resumes_to_the_same_result(simulate, tmp_path):
    point, supervision = Equilibrium(**SLOW | {"temperature": 20}), Supervision()
    supervision.ending = supervision
    supervision.is_set = itertools.cycle([False] * 499 + [True]).__next__
    storage, found, attempts = Storage(tmp_path), None, 0
    while found is None:
        attempts += 1
        supervision.checkpoints = Checkpoints(storage, "a" * 32, Maker("1", "toy", 1, None))
        run = Run(point.model(), np.random.default_rng(0), storage, supervision)
        with contextlib.suppress(Stopped):
            found = point.simulate(run)
    assert (attempts > 3, found["lengthening"] > 1, run.warnings) == (True, True, [])
    assert found.equals(simulate(point)[0])


def test_a_given_length_is_kept(simulate):
    found, warnings = simulate(Equilibrium(**SLOW, duration=5))
    assert (found["lengthening"], found["equilibrated"]) == (1, False)
    assert warnings == ["Too short to have equilibrated: raise duration."]


def test_cold_phonons_have_their_energy_as_their_temperature(simulate):
    found, warnings = simulate(Microcanonical(resolution=16, initial_energy=0.01))
    assert (found["measured_temperature"], warnings) == (pytest.approx(0.01, rel=0.03), [])


@pytest.mark.long
def test_a_ring_that_does_not_thermalize_fails(simulate, monkeypatch):
    monkeypatch.setattr("tgpe.ensembles.protocols.lengthening.FACTORS", (1, 2))
    with pytest.raises(ConvergenceError, match="No equilibrium was reached"):
        simulate(Microcanonical(resolution=64, dimension=1, initial_energy=0.01))


def test_a_default_duration_that_cannot_do_is_refused():
    long_ring = {"resolution": 8192, "dimension": 1, "initial_energy": 1}
    with pytest.raises(ValueError, match=r"Set duration to 7\.7e\+03"):
        Microcanonical(**long_ring)
    assert Microcanonical(**long_ring, duration=7700).duration == 7700
