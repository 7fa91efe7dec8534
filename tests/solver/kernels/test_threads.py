import threading

import numpy as np
import pytest

from tgpe.solver import TGPE, Model, State
from tgpe.solver.kernels.threads import share_out


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("projector", ["double", "single"])
def test_any_number_of_threads_gives_the_same_bits(monkeypatch, projector, symmetric):
    monkeypatch.setattr(Model, "useful_threads", property(lambda model: model.threads))
    model = Model(48, projector=projector, symmetric=symmetric)
    draws = np.random.default_rng(0).normal(size=(2, model.mode_count))
    start = State(model, (draws[0] + 1j * draws[1]) / np.sqrt(2 * model.mode_count))
    ends = []
    for model.threads in (1, 2, 5):
        ends.append(TGPE(start).advance(0.02).amplitudes)
    assert np.linalg.norm(ends[0] - start.amplitudes) > 0.1
    np.testing.assert_array_equal(ends[0], ends[1])
    np.testing.assert_array_equal(ends[0], ends[2])


def test_threads_run_at_once_and_cover_the_range():
    meeting, started, covered = threading.Barrier(3, timeout=60), set(), []

    def work(share, start, stop):
        if share not in started:
            started.add(share)
            meeting.wait()
        covered.extend(range(start, stop))

    share_out(work, 50, 3)
    assert started == {0, 1, 2}
    assert sorted(covered) == list(range(50))


def test_a_stalled_thread_leaves_the_rest_to_the_others():
    rest_done, done = threading.Event(), []

    def work(share, start, stop):
        if start == 0:
            assert rest_done.wait(60)
        done.append(start)
        if len(done) == 7:
            rest_done.set()

    share_out(work, 8, 2)
    assert done == [1, 2, 3, 4, 5, 6, 7, 0]


def test_an_error_in_another_thread_is_raised():
    meeting = threading.Barrier(2, timeout=60)

    def work(share, start, stop):
        meeting.wait()
        return 1 / (share - 1)

    with pytest.raises(ZeroDivisionError):
        share_out(work, 2, 2)
