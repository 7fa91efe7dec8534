import numpy as np
import pytest

from tgpe.solver import (
    SGLE,
    TGPE,
    ConvergenceError,
    Model,
    ParameterError,
    State,
    VortexLine,
    measure,
    steady_lattice,
    steady_ring,
    vortex_lines,
)
from tgpe.solver.initial_states.newton import SteadyProblem
from tgpe.solver.theory import rings
from tgpe.solver.vortices.following import LatticeFollower, kelvin_amplitudes
from tgpe.solver.vortices.lines import nearest_image
from tgpe.solver.vortices.thin_ring import ring_momentum

MODEL = Model(32, projector="double")
SPACING = 2 * np.pi / 32


def moved(state, shift):
    return State(state.model, state.amplitudes * np.exp(-1j * state.model.wave_vectors @ shift))


@pytest.mark.parametrize(
    "find",
    [
        steady_lattice,
        lambda model: steady_ring(model, radius=1.0),
        lambda model: steady_ring(model, speed=-1.2),
    ],
)
def test_a_steady_state_only_moves_and_turns_under_the_tgpe(find):
    steady = find(MODEL)
    assert steady.residual < 1e-10
    assert measure(steady.state).density == pytest.approx(1, abs=1e-10)
    later = TGPE(steady.state, time_step=1 / 100).advance(1)
    turn = np.exp(-1j * steady.chemical_potential / (2 * MODEL.alpha))
    expected = turn * moved(steady.state, [0, 0, steady.speed]).amplitudes
    np.testing.assert_allclose(later.amplitudes, expected, atol=1e-9)


def test_a_ring_has_the_asked_momentum_and_the_speed_de_dp():
    small, middle, large = (steady_ring(MODEL, radius=r) for r in (0.999, 1.0, 1.001))
    low, high = measure(small.state), measure(large.state)
    assert (high.energy - low.energy) / (high.momentum - low.momentum) == pytest.approx(
        middle.speed, rel=1e-4
    )
    assert measure(middle.state).momentum * MODEL.volume == pytest.approx(ring_momentum(MODEL, 1))
    assert vortex_lines(middle.state)[0].radius == pytest.approx(1, rel=0.03)


def test_rings_that_do_not_exist():
    with pytest.raises(ParameterError, match="does not fit"):
        steady_ring(MODEL, radius=3)
    with pytest.raises(ParameterError, match="slower than sound"):
        steady_ring(MODEL, speed=2.5)
    with pytest.raises(ConvergenceError, match=r"ring of speed 1\.9"):
        steady_ring(MODEL, speed=1.9)


@pytest.mark.parametrize("shift", [[0, 0, 0], [0.3, 1.234, 2.9], [3.1, -3.0, 0.05]])
def test_a_translated_ring_is_found_to_a_twentieth_of_a_spacing(shift):
    state = moved(steady_ring(MODEL, radius=1.2).state, shift)
    (line,) = vortex_lines(state)
    assert abs(nearest_image(line.centre - np.pi - shift)).max() < 0.05 * SPACING
    assert (line.winding, line.area[2] > 0) == ((0, 0, 0), True)
    assert line.length == pytest.approx(2 * np.pi * line.radius, rel=0.01)
    # The distance of each point from the zero of the exact Fourier series.
    k = MODEL.wave_vectors
    terms = np.exp(1j * line.points @ k.T) * state.amplitudes
    for value, gradient in zip(terms.sum(axis=1), terms @ (1j * k), strict=True):
        step = np.linalg.pinv([gradient.real, gradient.imag]) @ [value.real, value.imag]
        assert np.linalg.norm(step) < 0.05 * SPACING


def test_slanted_lines_wind_through_the_faces():
    x, y, z = np.indices((32,) * 3) * SPACING
    lines = vortex_lines(State.from_field(MODEL, np.sin(y - x) + 1j * np.sin(z - 2 * x)))
    assert sorted(line.winding for line in lines) == [(-1, -1, -2)] * 2 + [(1, 1, 2)] * 2
    assert [line.length for line in lines] == pytest.approx([2 * np.pi * np.sqrt(6)] * 4, rel=1e-4)
    assert lines[0].radius is None
    assert vortex_lines(State.uniform(MODEL)) == []


def test_a_tangle_closes_and_has_the_density_of_a_gaussian_field():
    """Berry and Dennis: a random field has ⟨k²⟩/3π of line per volume."""
    model, rng = Model(32, kmax=5), np.random.default_rng(0)
    lengths = []
    for _ in range(8):
        state = State(model, rng.normal(size=(model.mode_count, 2)) @ [1, 1j])
        lines = vortex_lines(state, coarse_graining=0)
        assert np.sum([line.winding for line in lines], axis=0).tolist() == [0, 0, 0]
        assert (
            max(np.linalg.norm(np.diff(x.points, axis=0), axis=1).max() for x in lines)
            < 2 * SPACING
        )
        lengths.append(sum(line.length for line in lines) / MODEL.volume)
    expected = (model.wave_vectors**2).sum(axis=1).mean() / (3 * np.pi)
    assert np.mean(lengths) == pytest.approx(
        expected, abs=3.5 * np.std(lengths) / np.sqrt(7) + 0.01 * expected
    )


def test_a_hot_field_is_handled():
    hot = SGLE(State.uniform(Model(16)), temperature=5, rng=0).advance(10)
    lines = vortex_lines(hot, coarse_graining=0)
    assert sum(line.length for line in lines) > 100
    assert np.sum([line.winding for line in lines], axis=0).tolist() == [0, 0, 0]


def test_kelvin_amplitudes_of_a_known_wave():
    angle = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 600))
    r = 1.5 + 0.04 * np.cos(5 * angle)
    points = np.stack(
        [6 + r * np.cos(angle), r * np.sin(angle), 1 - 0.03 * np.sin(5 * angle)], axis=1
    )
    radial, axial = kelvin_amplitudes(VortexLine(points % (2 * np.pi)), 8)
    np.testing.assert_allclose(radial, [1.5, 0, 0, 0, 0, 0.02, 0, 0, 0], atol=2e-4)
    np.testing.assert_allclose(axial, [0, 0, 0, 0, 0, 0.015j, 0, 0, 0], atol=2e-4)


@pytest.mark.long
def test_a_sheared_lattice_moves_by_itself():
    # Well resolved, or the truncation's ripples add to it.
    model = Model(48, coherence_length=0.16, projector="double")
    problem = SteadyProblem(steady_lattice(model).state, momentum=0.01)
    problem.descend(1e-5, 200)
    steady, follower = problem.solve("sheared lattice"), LatticeFollower(model)
    origin = follower.positions
    assert follower.follow(steady.state.amplitudes)
    shear = np.mean(follower.signs * (follower.positions - origin)[:, 0])
    assert steady.speed == pytest.approx(rings.lattice_self_velocity(model, shear), rel=0.1)
