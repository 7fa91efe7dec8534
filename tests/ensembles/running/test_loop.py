import contextlib
import itertools

import numpy as np
import pytest

import tgpe
from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.solver import SGLE, TGPE, Model, ParameterError, State, measure

MODEL = Model(16, projector="double")

pytestmark = pytest.mark.usefixtures("single_steps")


class Counting(Storage):
    def __init__(self, location):
        super().__init__(location)
        self.written = []

    def creating(self, path):
        self.written.append(path)
        return super().creating(path)


def start(storage, stop_every=None):
    supervision = Supervision()
    if stop_every:
        supervision.checkpoints = Checkpoints(storage, "a" * 32, Maker("1", "toy", 1, None))
        supervision.ending = supervision
        supervision.is_set = itertools.cycle([False] * (stop_every - 1) + [True]).__next__
    run = Run(MODEL, np.random.default_rng(0), storage, supervision)
    return run, SGLE(State.uniform(MODEL), temperature=1, rng=run.rng)


def attempts(simulate, storage, stop_every):
    """Yields after each interruption, and at last the result."""
    while True:
        try:
            yield simulate(*start(storage, stop_every))
            return
        except Stopped:
            yield None


def reads_totals(run, sgle):
    found = []
    for call in range(60):
        sgle.temperature = 1 + call / 60
        run.advance(sgle, 0.003 if call % 2 else 0.11)
        found.append((sgle.totals.energy, sgle.time, sgle.chemical_potential, run.rng.random()))
    return found


def reads_fields_now_and_then(run, sgle):
    found = []
    for call in range(60):
        run.advance(sgle, 2 * sgle.time_step)
        found += [measure(sgle.state).energy] if call % 7 == 0 else []
    return found


def holds_a_view(run, sgle):
    view = sgle.amplitudes[:2]
    return [(run.advance(sgle, 2 * sgle.time_step), *view) for _ in range(60)]


def steps_by_hand_and_changes_stepper(run, sgle):
    for _ in range(12):
        run.advance(sgle, 2 * sgle.time_step), sgle.step(), run.advance(sgle, 2 * sgle.time_step)
        run.advance(tgpe_ := TGPE(sgle.state), 0.1)
    return [*tgpe_.amplitudes, run.evaluations]


def records_and_ramps(run, sgle):
    def look():
        sgle.temperature = 1 + sgle.time / 10
        if 1 < sgle.time < 1.2:
            run.warn(f"at {sgle.time}")
        return {"field": sgle.amplitudes[:50]}

    whole, last = tgpe.Tracker(look, 0.01), tgpe.Tracker(look, 0.01, keep=5)
    found = []
    for _ in range(4):
        run.advance(sgle, 2.5, whole, last)
        found += [[*x.times, *x.series()["field"].flat] for x in (whole, last)]
    return found, run.warnings


@pytest.mark.parametrize(
    "simulate",
    [
        reads_totals,
        reads_fields_now_and_then,
        holds_a_view,
        steps_by_hand_and_changes_stepper,
        records_and_ramps,
    ],
)
def test_the_code_between_calls_sees_the_same_after_any_number_of_resumes(tmp_path, simulate):
    *stops, result = attempts(simulate, Storage(tmp_path), stop_every=13)
    assert len(stops) > 4
    assert result == simulate(*start(Storage(tmp_path)))


@pytest.mark.parametrize("growing", ["calls", "records"])
def test_a_checkpoints_cost_does_not_grow(tmp_path, growing):
    def simulate(run, sgle):
        tracker = tgpe.Tracker(lambda: {"low": sgle.amplitudes[:9]}, sgle.time_step)
        if growing == "records":
            run.advance(sgle, 1001 * sgle.time_step, tracker)
        else:
            for _ in range(1001):
                run.advance(sgle, sgle.time_step), sgle.totals

    storage, costs = Counting(tmp_path), []
    for _ in itertools.islice(attempts(simulate, storage, stop_every=200), 5):
        costs.append(sum((tmp_path / path).stat().st_size for path in storage.written))
        storage.written.clear()
    assert max(costs) < 1.05 * costs[0]
    one_state = MODEL.mode_count * 16
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.*")) < 50 * one_state


def test_a_run_that_goes_on_after_an_error_is_not_resumed_past_it(tmp_path):
    def simulate(run, sgle):
        with contextlib.suppress(ZeroDivisionError):
            run.advance(sgle, 9, until=lambda: sgle.time > 1 and 1 / 0)
        run.advance(sgle, 2)
        return sgle.time, sgle.totals

    storage = Storage(tmp_path)
    for stop_every in (10, 20):  # before the error, and after it
        assert next(attempts(simulate, storage, stop_every)) is None
    assert next(attempts(simulate, storage, 1000)) == simulate(*start(storage))


def test_a_damaged_part_of_the_history_costs_only_time(tmp_path):
    tries = attempts(records_and_ramps, Storage(tmp_path), stop_every=30)
    next(tries), next(tries)
    for path in tmp_path.glob("checkpoints/*.??*"):
        path.write_bytes(b"torn")
    assert list(tries)[-1] == records_and_ramps(*start(Storage(tmp_path)))


def test_records_are_copies_evenly_spaced_on_request_and_change_nothing(tmp_path):
    (run, sgle), (plain_run, plain) = start(Storage(tmp_path)), start(Storage(tmp_path))
    buffer = [0.0]

    def look():
        buffer[0] = sgle.time
        return {"view": sgle.amplitudes[:2], "copy": sgle.amplitudes[:2].copy(), "list": buffer}

    uneven, even = tgpe.Tracker(look, 0.1), tgpe.Tracker(look, 0.1, even=True)
    run.advance(sgle, 2, uneven, even), plain_run.advance(plain, 2)
    np.testing.assert_array_equal(sgle.amplitudes, plain.amplitudes)
    np.testing.assert_array_equal(even.series()["view"], even.series()["copy"])
    np.testing.assert_allclose(even.series()["list"][:, 0], even.times)
    assert np.ptp(np.diff(uneven.times)) > 0.9 * sgle.time_step
    np.testing.assert_allclose(np.diff(even.times), round(0.1 / sgle.time_step) * sgle.time_step)

    run.advance(sgle, 1)
    with pytest.raises(ParameterError, match="cannot stay"):
        run.advance(sgle, 2, even)


def test_even_records_stay_even_over_calls_of_any_length(tmp_path):
    run, sgle = start(Storage(tmp_path))
    sgle.time_step = 0.03
    even = tgpe.Tracker(lambda: {"time": sgle.time}, 0.1, even=True)
    for duration in (1, 0.05, 0.05, 0.7):
        run.advance(sgle, duration, even)
    np.testing.assert_allclose(even.series()["time"], 0.09 * np.arange(21))
    np.testing.assert_allclose(even.times, 0.09 * np.arange(21))


@pytest.mark.parametrize("options", [{}, {"exact": True}], ids=str)
def test_short_advances_land_on_their_times(tmp_path, options):
    run, sgle = start(Storage(tmp_path))
    tracker = tgpe.Tracker(dict, 0.25)
    for _ in range(100):
        run.advance(sgle, 0.05, tracker, **options)
    assert (sgle.time, run.warnings) == (5, [])
    np.testing.assert_array_equal(tracker.times, np.arange(21) / 4)


@pytest.mark.parametrize("duration", [1e300, np.inf, np.nan])
def test_an_endless_advance_is_refused_unless_it_may_stop(tmp_path, duration):
    run, sgle = start(Storage(tmp_path))
    with pytest.raises(ParameterError, match="beyond the limit"):
        run.advance(sgle, duration)
    assert run.advance(sgle, np.inf, until=lambda: sgle.time > 1)


def test_each_model_has_its_own_entry_in_the_cache(tmp_path):
    run, _ = start(Storage(tmp_path))
    changes = {"resolution": 18, "projector": "single", "kmax": 3, "coherence_length": 0.2}
    changes |= {"sound_speed": 1, "precision": "float32", "symmetric": True}
    changes |= {"dimension": 2, "aspect_x": 2, "aspect_y": 2, "aspect_z": 2}
    base = Model(16, projector="double", kmax=4)
    assert changes.keys() == base.settings.keys()
    models = [base, *(base.changed(**{name: value}) for name, value in changes.items())]
    for number in (*range(len(models)), 0):
        fresh = {"number": np.array(number if len(list(tmp_path.rglob("*.npz"))) < 12 else -1)}
        assert run.shared("key", fresh.copy, models[number])["number"] == number
