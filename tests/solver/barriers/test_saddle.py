"""Against closed forms, the saddles of the uniform fluid, and dense matrices in plain NumPy."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from tgpe.solver import Gas, Model, ground_state, imprinted, winding_number
from tgpe.solver.barriers.grand_potential import GrandPotential
from tgpe.solver.barriers.langer import Stationary, langer
from tgpe.solver.barriers.progress import Progress, counterflow_progress
from tgpe.solver.barriers.saddle import NotMetastableError, SaddleFinder
from tgpe.solver.initial_states.relaxed import relaxed_state
from tgpe.solver.initial_states.saddles import barrier_of, steady_saddle
from tgpe.solver.state import State

VORTEX = "exp(1j*arctan2(y, x - 0.23))"


class Case:
    def __init__(self, gas, mu, imprint, target="1", speed=0.0):
        ground = ground_state(gas, chemical_potential=mu).state
        self.start = relaxed_state(imprinted(ground, imprint), mu, speed).state.amplitudes
        self.gas, self.potential = gas, GrandPotential(gas, mu, speed)
        self.finder = finder = SaddleFinder(self.potential, self.start)
        self.passes = finder.passes_toward(
            finder.minimum_near(imprinted(ground, target).amplitudes)
        )
        self.found = self.passes[0]
        self.barrier = self.potential(self.found.saddle) - self.potential(self.start)

    def langer(self, mobility):
        ends = (Stationary(self.potential, x) for x in (self.start, self.found.saddle))
        return langer(*ends, self.barrier, self.finder.symmetries, mobility)

    def heights(self):
        return [self.finder.height(found) / self.barrier for found in self.passes]


def ring(winding, potential=0.0, side=40, **grid):
    grid = {"resolution": 128, "interaction": 0.5} | grid
    gas = Gas(dimension=1, box_length=side, potential=potential, **grid)
    return Case(gas, 0.5, f"exp({2 * winding}j*pi*x/{side})")


def soliton_barrier(winding, side):
    """Of ∫|ψ′|² − |ψ|² + ½|ψ|⁴, for a long ring (Langer and Ambegaokar)."""

    def jump(k):
        return 2 * math.atan(math.sqrt((1 - 3 * k**2) / (2 * k**2)))

    k = brentq(lambda k: k * side + jump(k) - 2 * math.pi * winding, 1e-6, 3**-0.5 - 1e-9)
    excess = 4 * math.sqrt(2) / 3 * math.sqrt(1 - 3 * k**2)
    start = 2 * math.pi * winding / side
    return excess + side * ((1 - start**2) ** 2 - (1 - k**2) ** 2) / 2


@pytest.mark.parametrize("winding", [1, 2])
def test_a_ring_slips_once_over_a_grey_soliton(winding):
    case = ring(winding)
    assert 2 * case.barrier == pytest.approx(soliton_barrier(winding, 40), rel=1e-5)
    assert winding_number(State(case.gas, case.found.beyond)) == winding - 1


def test_the_prefactor_of_a_slip_is_that_of_another_solver():
    case = ring(1, resolution=256, kmax=10)
    found = case.langer(2.0)  # for ∂ψ/∂t = −δF/δψ*, with the F above
    assert found.growth_rate == pytest.approx(0.4822, abs=1e-4)
    assert found.prefactor / 40 == pytest.approx(0.0801, rel=3e-3)


def dense_hessian(case, amplitudes):
    """On the modes' real parts, and then their imaginary parts."""
    gas, x = case.gas, case.gas.coordinates["x"]
    k = gas.wave_vectors[:, 0]
    waves = np.exp(1j * np.outer(x - x[0], k))
    psi = waves @ amplitudes

    def matrix(values):
        return waves.conj().T @ (values[:, None] * waves) / len(x)

    a = np.diag(k**2 / 2 - 0.5) + matrix(gas.potential_at() + abs(psi) ** 2)
    b = matrix(0.5 * psi**2)[:, ::-1]
    return np.block([[(a + b).real, (b - a).imag], [(a + b).imag, (a - b).real]])


@pytest.mark.parametrize("damping", [1.0, 0.02])
def test_a_weak_link_has_one_unstable_direction_and_the_rate_of_dense_matrices(damping):
    case = ring(1, "0.25*exp(-x**2/4)", resolution=96)
    rest, top = (dense_hessian(case, x) for x in (case.start, case.found.saddle))
    at_rest, at_top = np.linalg.eigvalsh(rest), np.linalg.eigvalsh(top)
    assert at_top[0] < -1e-2 and abs(at_top[1]) < 1e-6 < at_top[2]
    motion = np.kron([[damping, -1], [1, damping]], np.eye(len(top) // 2))
    growth = np.linalg.eigvals(-motion @ top).real.max()
    logs = np.log(at_rest[1:]).sum() - np.log(abs(np.delete(at_top, 1))).sum()
    circles = np.linalg.norm(case.found.saddle) / np.linalg.norm(case.start)
    found = case.langer(damping + 1j)
    assert found.growth_rate == pytest.approx(growth, rel=1e-4)
    assert found.prefactor == pytest.approx(
        growth / 2 / np.pi * circles * np.exp(logs / 2), rel=1e-4
    )


def test_the_weaker_of_two_links_comes_first_and_equal_ones_are_all_found():
    def links(left, right):
        return ring(1, f"{left}*exp(-(x + 10)**2/4) + {right}*exp(-(x - 10)**2/4)")

    for case, place in ((links(0.25, 0.2), -10), (links(0.2, 0.25), 10)):
        density = abs(State(case.gas, case.found.saddle).to_field())
        assert case.gas.coordinates["x"][density.argmin()] == pytest.approx(place, abs=0.4)
        assert len(case.passes) == 2 and case.heights()[1] > 1.05
    assert ring(1, "0.1*cos(6*pi*x/40 + 0.3)").heights() == pytest.approx([1, 1, 1])


def test_a_faint_link_is_found_from_many_turns():
    case = ring(4, "0.05*exp(-(x - 7)**2)", side=80, resolution=192)
    density = abs(State(case.gas, case.found.saddle).to_field())
    assert case.gas.coordinates["x"][density.argmin()] == pytest.approx(7, abs=0.5)
    assert winding_number(State(case.gas, case.found.beyond)) == 3


@pytest.mark.long
def test_a_plane_in_counterflow_finds_the_vortex_pair_of_box_units():
    model = Model(48, dimension=2, coherence_length=0.2)
    hbar = model.hbar  # in a gas it is 1, so lengths are over it
    gas = Gas(48, dimension=2, box_length=2 * np.pi / hbar, interaction=4)
    pair = steady_saddle(model, 1.0)
    case = Case(gas, pair.chemical_potential, "1", f"exp({hbar}j*y)", speed=1.0)
    # The box holds its atoms. At the pair's μ, the fluid at rest has more and lies lower.
    lower = (pair.chemical_potential - 4) ** 2 / 8 * model.volume
    assert case.barrier * hbar**2 == pytest.approx(barrier_of(pair) + lower, rel=1e-6)
    assert len(case.finder.symmetries.broken_by(case.found.saddle)) == 2


def cloud(pin=8, squeeze=1.0, **grid):
    """It sits off the middle of its box."""
    x = "(x - 0.23)"
    potential = f"0.5*({x}**2 + {squeeze}*y**2) + {pin}*exp(-{x}**2 - y**2)"
    grid = grid or {"resolution": 64, "box_length": 13}
    return Case(Gas(dimension=2, interaction=1, potential=potential, **grid), 8.0, VORTEX)


@pytest.mark.long
def test_a_pinned_vortex_may_leave_any_way_in_both_bases_or_two_ways_from_an_ellipse():
    waves, levels = cloud(), cloud(basis="oscillator", cutoff_energy=36)
    assert levels.barrier == pytest.approx(waves.barrier, rel=3e-3)
    for case in (waves, levels):
        (turn,) = case.finder.symmetries.broken_by(case.found.saddle)
        assert turn.axes == (0, 1)
    assert levels.langer(1 + 1j).growth_rate == pytest.approx(
        waves.langer(1 + 1j).growth_rate, 0.01
    )
    ellipse = cloud(squeeze=1.2)
    assert not ellipse.finder.symmetries.broken_by(ellipse.found.saddle)
    assert ellipse.heights() == pytest.approx([1, 1])
    progress, symmetries = Progress(waves.finder, waves.found, 0.5), waves.finder.symmetries
    for angle in (0.4, 2.0):
        assert progress.of(symmetries.turned(waves.found.saddle, turn, angle)) > 0.9


def test_a_free_vortex_is_not_metastable():
    with pytest.raises(NotMetastableError, match="not metastable"):
        cloud(pin=0, resolution=40, box_length=12)


def test_the_progress_knows_the_saddle_wherever_it_sits():
    case = ring(1)
    progress, k = Progress(case.finder, case.found, 1.0), case.gas.wave_vectors[:, 0]
    moved = case.found.saddle * np.exp(1j * (k * 7.3 + 0.7))
    assert abs(progress.of(case.start)) < 0.1
    assert progress.of(moved) == pytest.approx(1, abs=0.05)
    assert progress.of(case.found.beyond) == pytest.approx(2)


@pytest.mark.parametrize("speed", [1.4, -1.4])
def test_the_progress_of_a_ring_in_the_cube_is_one_wherever_it_sits(speed):
    model = Model(16)
    saddle = steady_saddle(model, speed)
    progress = counterflow_progress(saddle)
    moved = saddle.state.amplitudes * np.exp(1j * (model.wave_vectors @ [0.3, 1.0, 2.1] + 0.7))
    assert progress.of(moved) == pytest.approx(1, abs=0.1)
    assert abs(progress.of(State.uniform(model).amplitudes)) < 0.1


def test_a_long_ring_that_has_just_slipped_is_not_taken_for_one_at_rest():
    """Its core has healed, but most of its phase is still that of the start."""
    model = Model(64, dimension=1)
    progress, x = counterflow_progress(steady_saddle(model, 0.6)), model.box.positions()["x"]
    slipped = State.from_field(model, np.exp(1j * (x + 1.5 * np.sin(x) + 0.5 * np.sin(2 * x))))
    assert winding_number(slipped) == 1
    assert progress.of(slipped.amplitudes) < 0.5 <= progress.of(slipped.amplitudes, 0.9)
    assert progress.of(State.uniform(model).amplitudes, 1.1) < 0.1
