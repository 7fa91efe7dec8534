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
    """The totals of these amplitudes, with normally ordered atoms, density and energies.

    `vacuum` is the noise in each |A_k|².
    """
    if not vacuum:
        return totals
    background, volume = vacuum * equation.mode_count, equation.reported_volume
    density = occupations(equation.basis.to_grid(amplitudes))
    changes = {Kinetic.name: -vacuum * float(equation.mode_energies().sum())}
    for name, energy in equation.local.energy_densities.items():
        changes[name] = _reordering(equation, energy, density, background, time)
    return replace(
        totals,
        atoms=totals.atoms - background * equation.volume,
        density=totals.density - background,
        energy=totals.energy + volume * sum(changes.values()),
        energies={name: x + volume * changes[name] for name, x in totals.energies.items()},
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
