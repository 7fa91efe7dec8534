"""Taking the vacuum's noise off what is measured on a sample of a Wigner function."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray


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
