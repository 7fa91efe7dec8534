"""Taking the vacuum's noise off what is measured on a sample of a Wigner function."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.solver.equation import Equation
from tgpe.solver.formulas.calculus import derivative
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.terms.kinetic import Kinetic
from tgpe.solver.totals import Totals, occupations

_ORDERS = 3  # in the noise's density, which is exact up to an energy in |ψ|⁶


def vacuum_noise(mode_count: int, vacuum: float, rng: np.random.Generator) -> NDArray:
    """Amplitudes with random phases, and `vacuum` in each |A_k|²."""
    return math.sqrt(vacuum) * np.exp(2j * np.pi * rng.random(mode_count))


def normally_ordered(
    measure: Callable[[NDArray], NDArray], amplitudes: NDArray, noise: NDArray
) -> NDArray:
    """F(ψ), less what a second helping of the vacuum's noise adds to it.

    Noise of variance v turns F into exp(vΔ)F on average, where Δ = Σ ∂²/∂A∂A*. So 2F − exp(vΔ)F
    undoes it to first order in v. That is exact where F is quadratic in ψ, and in an empty region
    if F scales as |ψ|². Adding the noise with four phases cancels its terms of zero mean.
    """
    shifts = (noise.astype(amplitudes.dtype) * phase for phase in (1, 1j, -1, -1j))
    return 2 * measure(amplitudes) - np.mean([measure(amplitudes + x) for x in shifts], axis=0)


def without_vacuum(
    totals: Totals, equation: Equation, amplitudes: NDArray, vacuum: float, time: float
) -> Totals:
    """The normally ordered totals of these amplitudes. `vacuum` is the noise in each |A_k|²."""
    if not vacuum:
        return totals
    background, volume = vacuum * equation.mode_count, equation.reported_volume
    density = occupations(equation.basis.to_grid(amplitudes))
    changes = {Kinetic.name: -vacuum * float(equation.mode_energies().sum())}
    for name, energy in equation.local.energy_densities.items():
        changes[name] = _reordering(equation, energy, density, background, time)
    pull = "multiply", DENSITY, equation.local.mean_field
    kinetic, work = changes[Kinetic.name], _reordering(equation, pull, density, background, time)
    change, left = sum(changes.values()), totals.density - background
    return replace(
        totals,
        atoms=left * equation.volume,
        density=left,
        energy=totals.energy + volume * change,
        excitation_energy=totals.excitation_energy + volume * change,
        chemical_potential=(totals.chemical_potential * totals.density + kinetic + work) / left,
        pressure=totals.pressure + (1 + 2 / equation.dimension) * kinetic + work - change,
        energies={name: x + volume * changes[name] for name, x in totals.energies.items()},
        zero_mode=None if totals.zero_mode is None else totals.zero_mode - vacuum,
    )


def _reordering(
    equation: Equation, energy: Tree, density: NDArray, background: float, time: float
) -> float:
    """The mean of exp(−vΔ)e − e, for an energy density e(n) and noise of density v.

    For a fractional power the series ends before it diverges at the zeros of ψ.
    """
    change = 0.0
    for order in range(1, _ORDERS + 1):
        energy = _laplacian(energy)
        at_zero, in_noise = (
            abs(equation.on_grid(energy, share * background, time)).max() for share in (1e-12, 1)
        )
        if energy == 0 or not at_zero <= 100 * in_noise:
            break
        mean = float(equation.on_grid(energy, density, time).mean())
        change += (-background) ** order / math.factorial(order) * mean
    return change


@lru_cache(maxsize=32)
def _laplacian(energy: Tree) -> Tree:
    """∂²e/∂ψ∂ψ* = (n·e′)′."""
    return derivative(("multiply", DENSITY, derivative(energy, DENSITY)), DENSITY)
