import numpy as np
import pytest

from tgpe.solver import ConvergenceError, Model, steady_ring
from tgpe.solver.initial_states.saddles import barrier_of, steady_saddle
from tgpe.solver.initial_states.steady_vortices import nucleus_dimension


def test_in_a_cube_two_straight_lines_are_the_saddle_where_a_ring_would_fill_the_box():
    cube, plane = Model(32), Model(32, dimension=2)
    saddle = steady_saddle(cube, 0.4)
    assert nucleus_dimension(saddle.state) == 2
    assert barrier_of(saddle) == pytest.approx(2 * np.pi * barrier_of(steady_saddle(plane, 0.4)))
    assert barrier_of(saddle) < 0.97 * barrier_of(steady_ring(cube, speed=0.4))


def test_a_ring_is_found_where_its_speed_changes_steeply_with_its_radius():
    barriers = [barrier_of(steady_ring(Model(32), speed=speed)) for speed in (1.55, 1.6, 1.65)]
    assert barriers[1] == pytest.approx((barriers[0] + barriers[2]) / 2, rel=0.01)


def test_a_soliton_does_not_pass_for_a_ring():
    with pytest.raises(ConvergenceError, match="spreads across the box"):
        steady_ring(Model(16), speed=1.8)
