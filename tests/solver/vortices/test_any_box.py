import numpy as np
import pytest

from tgpe.solver import (
    Model,
    State,
    measure,
    point_vortices,
    steady_ring,
    vortex_length,
    vortex_lines,
    winding_number,
)
from tgpe.solver.initial_states.saddles import barrier_of, nucleus_dimension, steady_saddle
from tgpe.solver.vortices.barriers import open_fluid_barrier


def positions(model):
    return np.indices(model.shape) * 2 * np.pi / model.resolution


def test_point_vortices_have_their_signs_and_places():
    model = Model(32, dimension=2, aspect_y=2)
    x, y = positions(model)
    found = point_vortices(State.from_field(model, np.sin(x - 0.31) + 1j * np.sin((y - 1.07) / 2)))
    wanted = [
        (0.31 + np.pi * i, 1.07 + 2 * np.pi * j, (-1) ** (i + j)) for i in (0, 1) for j in (0, 1)
    ]
    np.testing.assert_allclose(np.c_[found.positions, found.signs], wanted, atol=1e-5)


def test_thermal_vortices_are_zeros_and_come_in_pairs(rough_state):
    model = Model(64, dimension=2, projector="single")
    state = State(model, rough_state(model).amplitudes * (model.wave_vectors.any(axis=1) + 0.3))
    found = point_vortices(state, coarse_graining=0)
    values = np.exp(1j * found.positions @ model.wave_vectors.T) @ state.amplitudes
    assert len(found) > 50
    assert found.signs.sum() == 0
    assert np.median(abs(values)) < 2e-3 * abs(state.to_field()).mean()


def test_coarse_graining_leaves_out_only_close_pairs():
    model = Model(128, dimension=2, projector="single")
    x, y = positions(model)

    def pair(centre, half):
        zeros = (x - centre) ** 2 + (y - np.pi) ** 2 - half**2 - 2j * half * np.sin(y - np.pi)
        return zeros / np.sqrt(abs(zeros) ** 2 + (0.1 * half) ** 2)

    state = State.from_field(model, pair(2, 1) * pair(5, 0.1))
    assert len(point_vortices(state)) == 4
    np.testing.assert_allclose(point_vortices(state, 0.2).positions[:, 0], [1, 3], atol=0.03)


def test_the_winding_counts_the_roots_inside_the_circle():
    model = Model(32, dimension=1, aspect_x=1.5)
    for amplitudes in np.random.default_rng(0).normal(size=(500, model.mode_count, 2)) @ [1, 1j]:
        radii, found = abs(np.roots(amplitudes[::-1])), winding_number(State(model, amplitudes), 0)
        # A root on the circle is a zero of the density, where the winding has no value.
        assert (radii < 1 - 1e-5).sum() <= found + model.mode_count // 2 <= (radii < 1 + 1e-5).sum()


def test_a_cigar_winds_along_its_last_axis():
    x, _, z = positions(model := Model(8, aspect_z=3))
    assert winding_number(State.from_field(model, np.exp(-2j * z / 3) + 0.5 * np.exp(1j * x))) == -2


def test_lines_in_a_long_box_have_its_length():
    x, y, _ = positions(model := Model(16, aspect_x=0.5, aspect_z=3))
    state = State.from_field(model, np.cos(2 * x) + 1j * np.cos(y))
    assert vortex_length(state) == pytest.approx(4 * 6 * np.pi)
    assert sorted(line.winding[2] for line in vortex_lines(state)) == [-1, -1, 1, 1]


def test_a_ring_in_a_long_box_is_round_and_can_be_smoothed_away():
    state = steady_ring(Model(32, aspect_z=1.5), radius=0.8).state
    (line,) = vortex_lines(state)
    np.testing.assert_allclose(line.centre, [np.pi, np.pi, 1.5 * np.pi], atol=0.02)
    assert vortex_length(state) == pytest.approx(2 * np.pi * line.radius, rel=0.01)
    assert vortex_length(state, coarse_graining=1.2) == 0


@pytest.mark.parametrize("speed", [0.3, -1.2])
def test_the_saddle_of_a_long_ring_is_the_dark_soliton(speed):
    """Its backflow adds to the barrier as 1/L."""
    excess = []
    for aspect in (4, 8):
        model = Model(128, dimension=1, aspect_x=aspect, coherence_length=0.1)
        saddle = steady_saddle(model, speed)
        excess.append(barrier_of(saddle) / open_fluid_barrier(model, speed, 1) - 1)
    assert 2 * excess[1] - excess[0] == pytest.approx(0, abs=2e-3)
    assert min(abs(saddle.state.to_field())) == pytest.approx(abs(speed) / 2, abs=0.02)


@pytest.mark.long
def test_the_saddle_of_a_plane_is_a_pair_whose_barrier_falls_with_its_momentum():
    model = Model(96, dimension=2, coherence_length=0.07)
    slow, middle, fast = (steady_saddle(model, speed) for speed in (0.39, 0.4, 0.41))
    slope = (barrier_of(slow) - barrier_of(fast)) / 0.02
    assert slope == pytest.approx(measure(middle.state).momentum * model.volume, rel=1e-3)
    first, second = point_vortices(middle.state).positions
    assert abs(first - second) == pytest.approx([2 * model.alpha / 0.4, 0], rel=0.05, abs=1e-3)


def test_a_thin_box_has_the_saddle_of_the_dimension_below():
    ring, strip = Model(32, dimension=1), Model(32, dimension=2, aspect_x=0.125)
    saddle = steady_saddle(strip, 1)
    assert nucleus_dimension(saddle.state) == 1
    assert barrier_of(saddle) == pytest.approx(barrier_of(steady_saddle(ring, 1)) * np.pi / 4)


@pytest.mark.long
def test_a_strip_of_many_healing_lengths_has_the_pair_of_the_open_plane():
    strip, plane = (Model(32, dimension=2, aspect_x=x, aspect_y=y) for x, y in ((2, 12), (4, 4)))
    barriers = [barrier_of(steady_saddle(model, 1.3)) for model in (strip, plane)]
    assert barriers[0] == pytest.approx(barriers[1], rel=0.03)
