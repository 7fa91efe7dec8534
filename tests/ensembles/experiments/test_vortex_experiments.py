import numpy as np
import pytest

import tgpe
from tgpe.ensembles.records.motion import rate
from tgpe.solver import Model, steady_ring

PAPER = {"resolution": 32, "projector": "double"}


@pytest.mark.long
def test_the_saddle_matches_an_independent_solver(compute, tmp_path):
    (row,) = compute(tmp_path, "saddle", **PAPER, counterflow=-1.4)
    assert (row["barrier"], row["arrhenius_slope"]) == pytest.approx((0.466, 9.46), rel=0.01)
    assert row["residual"] < 1e-10 and row["free_directions"] == 3


def test_a_cold_ring_moves_at_its_steady_speed(compute, tmp_path):
    (row,) = compute(tmp_path, "ring", resolution=32, initial_radius=6, duration=12)
    speed = steady_ring(Model(32), radius=6 * Model(32).coherence_length).speed
    assert speed * 12 > 2 * np.pi  # so it has crossed a face of the box
    assert (row["velocity"], row["cold_speed"]) == pytest.approx((speed, speed), rel=1e-3)
    assert (row["fate"], row["warnings"]) == ("followed", "")
    assert abs(row["radius_rate"]) < 1e-4


def test_a_warm_ring_is_followed_and_its_steady_state_is_solved_once(
    compute, tmp_path, monkeypatch
):
    settings = PAPER | {"initial_radius": 10, "temperature": 1, "duration": 8}
    (first,) = compute(tmp_path, "ring", **settings)
    assert first["fate"] == "followed"
    assert first["slowdown"] > 5 * first["slowdown_error"]
    run = tgpe.open_catalog(tmp_path).open(first["run_id"])
    assert (
        run["length_series"][5:] > 2 * np.pi * run["radius_series"][5:] * first["coherence_length"]
    ).all()

    (tmp_path / first["path"]).unlink()
    monkeypatch.setattr("tgpe.solver.initial_states.newton.SteadyProblem.solve", None)
    (again,) = compute(tmp_path, "ring", **settings)
    assert again["slowdown"] == first["slowdown"]


def test_a_ring_that_collapses_says_so(compute, tmp_path):
    (row,) = compute(
        tmp_path, "ring", resolution=32, initial_radius=4.5, temperature=1, duration=100
    )
    assert (row["fate"], "collapsed" in row["warnings"]) == ("collapsed", True)
    assert row["followed_until"] < 50


def test_a_lattice_too_hot_to_follow_says_so(compute, tmp_path):
    (row,) = compute(tmp_path, "lattice", resolution=16, temperature=2.2)
    assert (row["fate"], "reconnected" in row["warnings"]) == ("reconnected", True)


@pytest.mark.long
def test_a_lattice_rests_when_cold_and_is_dragged_when_warm(compute, tmp_path):
    (cold,) = compute(tmp_path, "lattice", resolution=32, duration=4)
    assert abs(cold["parallel_velocity"]) + abs(cold["perpendicular_velocity"]) < 1e-6
    bath = {"temperature": 1, "counterflow": [-0.6, 0.6], "precision": "float32"}
    for row in compute(tmp_path, "lattice", **PAPER, **bath, duration=30):
        assert row["fate"] == "followed"
        assert (
            row["parallel_velocity"] * np.sign(row["counterflow"])
            > 3 * row["parallel_velocity_error"]
        )
        assert row["self_induced_velocity"] * row["counterflow"] > 0


def test_an_escape_records_its_ring_and_both_states(compute, tmp_path):
    settings = PAPER | {"temperature": 0.5, "counterflow": 1.4, "precision": "float32"}
    plain, row = compute(tmp_path, "escape", **settings, after_escape=[0, 6])
    assert row["escape_time"] == plain["escape_time"]
    run = tgpe.open_catalog(tmp_path).open(row["run_id"])
    end = run.isel(time=-1)
    assert end["time"] == pytest.approx(row["escape_time"] + 6, abs=0.5)
    assert end["first_mode_series"] > 0.3 > end["condensate_series"]
    assert row["momentum_after"] - row["momentum_before"] > 0.3  # a quantum is 2α = 0.4
    for state in ("before", "after"):
        mean = (run[f"momentum_histogram_{state}"] * run["local_momentum"]).integrate(
            "local_momentum"
        )
        assert mean == pytest.approx(row[f"momentum_{state}"], abs=1e-3)
    growing = (
        run["line_time"]
        .to_series()
        .loc[lambda t: t < row["escape_time"] - 1]
        .value_counts()
        .sort_index()
    )
    assert growing.iloc[-1] > 3 * growing.iloc[0]


def test_the_error_of_a_velocity_matches_its_scatter():
    rng, times = np.random.default_rng(0), np.arange(200) * 0.1
    walks = np.cumsum(rng.normal(size=(400, 200)), axis=1) + rng.normal(size=(400, 200))
    values, errors = np.array([rate(times, 3 * times + walk) for walk in walks]).T
    assert values.mean() == pytest.approx(3, abs=0.15)
    assert values.std() / np.sqrt((errors**2).mean()) == pytest.approx(1, abs=0.15)
