"""The energy in shells of wavenumber."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.box import Box
from tgpe.solver.equation import Equation


@dataclass(frozen=True)
class EnergySpectra:
    """Energies per volume in the shells k − ½ ≤ |k| < k + ½; each sums to its total.

    k counts the waves along the longest side, and so is the wavenumber if that side is 2π.

    With ħ = 2α and √ρ·v = ħ Im(ψ*∇ψ)/|ψ|, the kinetic energy ½⟨|√ρ·v|²⟩ is split by Helmholtz
    projection into `incompressible` (with the mean flow) and `compressible`. `quantum` is
    ½ħ²⟨|∇√ρ|²⟩.

    `internal` is (c²/2)⟨(Pρ − 1)²⟩ for a `Model`. A `Gas` has no density at rest, so its own is
    ½g⟨ρ²⟩, with g at t = 0. The energies of its other terms have no spectrum here.
    """

    incompressible: NDArray
    compressible: NDArray
    quantum: NDArray
    internal: NDArray


def shell_count(box: Box) -> int:
    """Up to the corner of the grid: √ρ·v is not confined to the kept modes."""
    return round(math.sqrt(box.dimension) * max(box.shape) / 2) + 1


def spectra_of_sums(
    model: Equation, quantum: NDArray, kinetic: NDArray, compressible: NDArray, internal: NDArray
) -> EnergySpectra:
    """From shell sums of the squared amplitudes of ħ∇√ρ, √ρ·v, its curl-free part and δρ."""
    return EnergySpectra(
        incompressible=np.maximum(kinetic - compressible, 0) / 2,
        compressible=compressible / 2,
        quantum=quantum / 2,
        internal=internal * model.interaction / 2,
    )


def integral_cutoff(kinetic: NDArray, kmax: float) -> NDArray:
    """k_c = √(5⟨k²⟩/3) over the shells up to kmax, along the last axis.

    A spectrum that rises as k² and ends abruptly has its end there.
    """
    kept = kinetic[..., : math.floor(kmax) + 1]
    total = kept.sum(axis=-1)
    return np.sqrt(
        5 / 3 * (kept * np.arange(kept.shape[-1]) ** 2).sum(axis=-1) / (total + (total == 0))
    )
