import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

from tgpe.solver import Gas
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.whole_gas.camera import Lacking, total_column_density
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.damping import growth_sum
from tgpe.solver.whole_gas.hartree_fock import HartreeFock
from tgpe.solver.whole_gas.landscape import Landscape
from tgpe.solver.whole_gas.momenta import total_momentum_distribution
from tgpe.solver.whole_gas.transition import ideal_transition

ORDERS = np.arange(1.0, 3000)


def harmonic(frequencies):
    return " + ".join(f"0.5*({omega}*{x})**2" for omega, x in zip(frequencies, "xyz", strict=False))


def bose_sum(frequencies, heat, mu):
    levels = np.prod([-np.expm1(-ORDERS * x / heat) for x in frequencies], axis=0)
    return (np.exp(ORDERS * (mu - sum(frequencies) / 2) / heat) / levels).sum()


def ideal_total(gas, heat, mu, across=None):
    """The field's atoms are T·tr 1/(H − μ), from the matrix of its own equation."""
    columns = [gas.force(unit) for unit in np.eye(gas.mode_count, dtype=complex)]
    levels = np.linalg.eigvalsh(np.diag(gas.mode_energies()) + np.array(columns).T)
    census = Census(gas, heat, 0.0, across)
    empty = census.profile_of(np.zeros(gas.mode_count, complex))
    return (heat / (levels - mu)).sum() + census.lacking(mu, empty)


@pytest.mark.parametrize("gap", [0.05, 1.0])
@pytest.mark.parametrize(
    ("frequencies", "heat", "grid"),
    [
        ([1], 40, {"resolution": 96, "box_length": 18}),
        ([1], 40, {"resolution": 64, "box_length": 30}),
        ([1, 1], 12, {"resolution": 32, "box_length": 11}),
        ([1, 1, 1], 6, {"resolution": 20, "box_length": 8}),
        ([1], 40, {"basis": "oscillator", "cutoff_energy": 20}),
        ([1, 2], 12, {"basis": "oscillator", "cutoff_energy": 25}),
        ([1, 1, 9], 6, {"basis": "oscillator", "cutoff_energy": 12}),
    ],
)
def test_an_ideal_gas_has_its_exact_atoms(frequencies, heat, grid, gap):
    gas = Gas(**grid, dimension=len(frequencies), potential=harmonic(frequencies), interaction=0)
    mu = sum(frequencies) / 2 - gap * heat
    error = 1e-9 if gas.oscillator else 0.005  # plane waves are counted semiclassically
    assert ideal_total(gas, heat, mu) == pytest.approx(bose_sum(frequencies, heat, mu), rel=error)


@pytest.mark.parametrize("gap", [0.2, 2])
def test_an_ideal_gas_between_walls_has_its_exact_atoms(gap):
    """The square's levels are sums of a line's, which come from finite differences."""
    wall, x = "50*(1 + tanh((abs({0}) - 8)/0.4))", np.linspace(-10, 10, 2001)
    diagonal = 1e4 + 50 * (1 + np.tanh((abs(x) - 8) / 0.4))
    line = linalg.eigvalsh_tridiagonal(diagonal, np.full(2000, -5e3))[:100]
    mu = 2 * line[0] - gap
    wanted = (1 / np.expm1((line[:, None] + line - mu) / 4.5)).sum()
    walls = " + ".join(wall.format(axis) for axis in "xy")
    gas = Gas(40, dimension=2, box_length=20, potential=walls, interaction=0)
    assert ideal_total(gas, 4.5, mu) == pytest.approx(wanted, rel=0.015)


@pytest.mark.parametrize("half", [7.0, 7.15, 7.3])
def test_hard_walls_keep_their_volume(half):
    walls = f"1000*(maximum(maximum(abs(x), abs(y)), abs(z)) > {half})"
    census = Census(Gas(16, box_length=20, potential=walls, interaction=0), 2, 0)
    assert census.volumes[census.levels < 1].sum() == pytest.approx(8 * half**3, rel=0.017)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_levels_across_a_tight_trap_count(dimension):
    trap = {"dimension": dimension, "potential": harmonic([1] * dimension), "interaction": 0}
    gas, tight = Gas(basis="oscillator", cutoff_energy=22, **trap), [30] * (3 - dimension)
    wanted = bose_sum([1] * dimension + tight, 20, -2 + sum(tight) / 2)
    assert wanted > 1.1 * ideal_total(gas, 20, -2)
    assert ideal_total(gas, 20, -2, across=30) == pytest.approx(wanted, rel=0.003)


def test_a_double_well_holds_atoms_beyond_a_box_that_is_lower_than_its_barrier():
    wells = {"dimension": 1, "potential": "0.5*(abs(x) - 7)**2", "interaction": 0}
    small, large = (Gas(4 * side, box_length=side, **wells) for side in (24, 60))
    assert ideal_total(small, 20, -5) == pytest.approx(ideal_total(large, 20, -5), rel=0.005)


def test_nothing_lies_beyond_a_ring():
    levels = (2 * np.pi * np.arange(-999, 1000) / 50) ** 2 / 2
    wanted = (1 / np.expm1(np.minimum((levels + 0.1) / 2, 600))).sum()
    gas = Gas(64, dimension=1, box_length=50, interaction=0)
    assert ideal_total(gas, 2, -0.1) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("side", [24, 40, 80])
def test_a_trap_of_finite_depth_holds_the_atoms_below_its_rim(side):
    gas = Gas(
        4 * side, dimension=1, box_length=side, potential="minimum(0.5*x**2, 120)", interaction=0
    )
    wanted = integrate.quad(lambda energy: 1 / math.expm1((energy + 8) / 40), 0, 120)[0]
    assert ideal_total(gas, 40, -8) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize(
    ("formula", "side", "rim"),
    [
        ("-9*exp(-x**2/50)", None, 9),
        ("-9*exp(-x**2/50)", 12, 9),
        ("9*(abs(x) > 3)", 10, 9),
        ("9*sin(pi*x/10)**2", 10, 0),
        ("9*sin(x)**2", None, 0),
        ("9*exp(-x**2)", 20, 0),
        ("9*exp(-(abs(x) - 4)**2)", 20, 0),
        ("x", None, 0),
        ("0", 10, 0),
    ],
)
def test_what_holds_a_gas(formula, side, rim):
    (profile,) = Landscape(tree_of("V", formula, "x", {}), (side,)).profiles
    assert profile.rim == pytest.approx(rim, abs=1e-6)


def test_hartree_and_fock_match_a_radial_solution():
    """The shares are those of a program that iterates the densities on a radial grid."""
    gas = Gas(
        basis="oscillator", cutoff_energy=30, potential=harmonic([1, 1, 2]), interaction=0.04796
    )
    for nanokelvin, share in ((60, 0.556), (80, 0.150), (120, 0)):
        census = Census(gas, nanokelvin / 2.880, 12)
        count = HartreeFock(census, gas.interaction, like_the_field=False).with_atoms(2e4)
        assert count.condensate / 2e4 == pytest.approx(share, abs=0.003)


@pytest.mark.parametrize(
    ("potential", "dimension", "wanted"),
    [
        (harmonic([1, 1, 2]), 3, (2e4 * 2 / special.zeta(3)) ** (1 / 3)),
        (harmonic([1, 1, 2]) + " + 1e-9*exp(-x**2)", 3, (2e4 * 2 / special.zeta(3)) ** (1 / 3)),
        (harmonic([1, 3]), 2, (2e4 * 3 / special.zeta(2)) ** (1 / 2)),
        ("0", 3, 2 * math.pi * (2e4 / 16**3 / special.zeta(1.5)) ** (2 / 3)),
        ("0", 2, None),
    ],
)
def test_the_ideal_transition(potential, dimension, wanted):
    gas = Gas(16, box_length=16, dimension=dimension, potential=potential, interaction=0)
    assert ideal_transition(Census(gas, 8, 0), 2e4) == (wanted and pytest.approx(wanted, rel=0.003))


def test_the_sum_in_the_damping():
    found = [growth_sum(*pair) for pair in ((0, math.log(2)), (0, 1), (0.2, 1))]
    assert found == pytest.approx([0.523248, 0.219209, 0.375314], abs=1e-6)


@pytest.mark.parametrize("flight", [0.0, 0.3, 3.0])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_thermal_cloud_in_flight(dimension, flight):
    """With a cutoff so low, the field lacks nearly all of it."""
    gas = Gas(
        16,
        box_length=12,
        kmax=0.6,
        dimension=dimension,
        potential=harmonic([1] * dimension),
        interaction=0,
    )
    heat, mu = 30.0, -15.0
    census = Census(gas, heat, 0.0)
    census.cutoffs *= 0
    lacking = Lacking(census, census.levels - mu)
    places, picture = total_column_density(
        gas.box, np.zeros(gas.shape[:-1] or gas.shape), lacking, flight
    )
    squares = sum(x**2 for x in np.ix_(*places))[..., None]
    variances = heat / ORDERS[:40] * (1 + flight**2)
    atoms = np.exp(ORDERS[:40] * mu / heat) * (heat / ORDERS[:40]) ** dimension
    wanted = (
        np.exp(-squares / (2 * variances)) / (2 * np.pi * variances) ** (len(places) / 2) @ atoms
    )
    assert picture == pytest.approx(wanted, abs=0.015 * wanted.max())


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_momenta_of_a_condensate_and_its_cloud(dimension):
    gas = Gas(
        basis="oscillator",
        cutoff_energy=8,
        dimension=dimension,
        potential=harmonic([1] * dimension),
        interaction=0,
    )
    census, amplitudes = Census(gas, 10.0, 0.0), np.zeros(gas.mode_count, complex)
    census.cutoffs *= 0
    amplitudes[0] = math.sqrt(300 / gas.volume)
    k, found = total_momentum_distribution(gas, [amplitudes], Lacking(census, census.levels + 5))
    widths = 10 / ORDERS[:40]
    cloud = np.exp(-ORDERS[:40] / 2 - k[:, None] ** 2 / (2 * widths)) @ (widths / (2 * np.pi)) ** (
        dimension / 2
    )
    assert found == pytest.approx(
        cloud + 300 * np.exp(-(k**2)) / np.pi ** (dimension / 2), rel=0.02, abs=1e-3
    )
