"""The rate at which the atoms above the cutoff exchange atoms with the field."""

import math

import numpy as np

_SMALLEST_TERM, _MOST_TERMS = 1e-12, 4000


def growth_sum(chemical_potential: float, cutoff: float) -> float:
    """Σ_j exp[(j + 1)μ − 2jε]·Φ(exp(μ − ε), 1, j)², with Lerch's Φ and both energies over k_B·T."""
    gap = cutoff - chemical_potential
    count = min(_MOST_TERMS, 1 + math.ceil(-math.log(_SMALLEST_TERM) / min(gap, gap + cutoff)))
    # Φ(z, 1, j) = 1/j + z·Φ(z, 1, j + 1), which is stable downward.
    lerch = float((np.exp(-gap * np.arange(count)) / (count + 1 + np.arange(count))).sum())
    total = 0.0
    for j in range(count, 0, -1):
        lerch = 1 / j + math.exp(-gap) * lerch
        total += math.exp((j + 1) * chemical_potential - 2 * j * cutoff) * lerch**2
    return total


def theoretical_damping(
    scattering_length: float, temperature: float, chemical_potential: float, cutoff: float
) -> float:
    """γ after Rooney, Blakie and Bradley. Both energies count from the bottom of the potential."""
    scale = 4 * scattering_length**2 * temperature / math.pi
    return scale * growth_sum(chemical_potential / temperature, cutoff / temperature)
