import threading

import numpy as np
import pytest

from tgpe.solver import TGPE, Model, State
from tgpe.solver.threads import share_out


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


def test_shares_run_at_once_and_cover_the_range():
    meeting, spans = threading.Barrier(3, timeout=60), []

    def work(share, start, stop):
        meeting.wait()
        spans.append((share, start, stop))

    share_out(work, 10, 3)
    assert sorted(spans) == [(0, 0, 3), (1, 3, 6), (2, 6, 10)]


def test_an_error_in_another_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        share_out(lambda share, *_: 1 / (share - 1), 2, 2)
