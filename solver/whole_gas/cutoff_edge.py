"""The atoms that plane waves hold beyond the semiclassical count, for their cutoff's sharp edge.

A potential scatters the waves next to the cutoff, and some have nowhere to go. Szegő's second
limit theorem gives what that does to log det(H − μ), and its derivative by μ gives the atoms.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.box import Box

_SECTIONS = {1: 1.0, 2: 2.0, 3: math.pi}  # through the unit ball's centre


def edge_atoms(energies: NDArray, box: Box, kmax: float, modes: int) -> float:
    """Fewer than none. `energies` are a wave's at the cutoff on the grid, above μ, over k_B·T."""
    axes = energies.ndim
    per_shift = _SECTIONS[axes] * kmax ** (axes - 1) * math.prod(box.lengths) / (2 * np.pi) ** axes
    pushed_out = np.minimum(per_shift * np.sqrt(box.squared_wavenumbers(box.shape)), modes)
    logarithm, inverse = (np.fft.fftn(x, norm="forward") for x in (np.log(energies), 1 / energies))
    return float((pushed_out * (logarithm * inverse.conj()).real).sum())
