"""A potential's table on other grids."""

import numpy as np
import pytest

from tgpe.solver.basis.regridding import regridded_potential

GRIDS = [(96, 0), (384, 0), (72, 0), (48, 0.5), (48, -0.5), (32, 0), (24, 0), (20, 1)]


def points(count, shift=0.0):
    """In a box of 12, shifted by spacings of the table's 48 points."""
    return np.arange(count) * 12 / count - 6 + shift / 4


@pytest.mark.parametrize(("count", "shift"), GRIDS)
def test_walls_make_no_wells(count, shift):
    x, y = np.meshgrid(points(48), points(48), indexing="ij")
    rng = np.random.default_rng(0)
    disc = 200.0 * (x**2 + y**2 > 16)
    steps = disc + 70 * (abs(x - 1.1) < 0.25) * (disc == 0)
    for table in (disc, steps, 200.0 * (rng.random(x.shape) > 0.5)):
        new = regridded_potential(table, (count, count), (shift, shift))
        assert new.min() > -1e-9
        assert new.max() < 200 + 1e-9
        assert new.mean() == pytest.approx(table.mean(), rel=1e-9)


@pytest.mark.parametrize(("count", "shift"), GRIDS)
def test_a_trap_with_a_tilt_is_exact_up_to_its_corners(count, shift):
    def trap(line):
        x, y = np.meshgrid(line, line, indexing="ij")
        return (x - 1) ** 2 / 2 + 3 * y + x * y / 5

    new = regridded_potential(trap(points(48)), (count, count), (shift, shift))
    assert new == pytest.approx(trap(points(count, shift)), abs=1e-9)


@pytest.mark.parametrize(("count", "shift"), GRIDS)
def test_a_lattice_keeps_its_depth_between_the_points(count, shift):
    def lattice(x):
        return np.cos(2 * np.pi * x / 4 + 0.2)

    new = regridded_potential(lattice(points(48)), (count,), (shift,))
    assert new == pytest.approx(lattice(points(count, shift)), abs=1e-4 if count < 48 else 1e-7)


@pytest.mark.parametrize("count", [32, 50, 64, 384, 1024])
@pytest.mark.parametrize("width", [0.001, 0.05])
def test_a_narrow_barrier_keeps_its_area_wherever_it_stands(count, width):
    x = points(512)
    for centre in x[250:266:3]:
        barrier = 100 * np.exp(-(((x - centre) / width) ** 2))
        new = regridded_potential(x**2 / 2 + barrier, (count,), (0,)) - points(count) ** 2 / 2
        assert new.mean() == pytest.approx(barrier.mean(), rel=0.02)
        assert new.min() > -0.01
