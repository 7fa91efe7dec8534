"""The frequency and energy of each Kelvin mode of a ring, from its amplitudes in time.

r and z are conjugate, with the weight M = 2πρκR. An oscillator of frequency ω then has the mean
energy M·ω·√(⟨|r_n|²⟩⟨|z_n|²⟩), which equipartition would make k_B·T. ω is measured from how r_n
turns into z_n, because no formula holds from the longest waves down to the core.

Phonons shake the zeros too, by as much as a short Kelvin wave does, but they do not turn with it.
So a damped rotation is fitted to the correlations at lags above zero, and continued back to zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.model import Model

LAGS = 8


class Spectrum(NamedTuple):
    frequency: NDArray
    energy: NDArray  # of the Kelvin wave alone
    total_energy: NDArray  # if all motion of the line is taken for a Kelvin wave


def correlations(radial: NDArray, axial: NDArray) -> NDArray:
    """⟨a(t + lag)·b*(t)⟩ as [a, b, lag, mode], with a and b each r or z."""
    waves, count = np.stack([radial, axial]), len(radial)
    products = [
        np.einsum("atn,btn->abn", waves[:, lag:], waves[:, : count - lag].conj()).real
        / (count - lag)
        for lag in range(LAGS + 1)
    ]
    return np.stack(products, axis=2)


def spectrum(model: Model, radius: float, interval: float, correlation: NDArray) -> Spectrum:
    (rr, rz), (zr, zz) = correlation
    variance = np.sqrt(rr[0] * zz[0])
    rotation = ((rr / rr[0] + zz / zz[0] + 1j * (rz - zr) / variance) / 2)[1:]
    # Prony's method: the factor from each lag to the next, and then the size at lag zero.
    factor = (rotation[1:] * rotation[:-1].conj()).sum(axis=0) / (abs(rotation[:-1]) ** 2).sum(
        axis=0
    )
    powers = factor ** np.arange(1, LAGS + 1)[:, None]
    share = abs((rotation * powers.conj()).sum(axis=0)) / (abs(powers) ** 2).sum(axis=0)
    # A short wave can turn by more than π between records, so go on from the longer ones.
    angles = np.unwrap(np.angle(factor))
    frequency = angles * np.sign(angles.sum()) / interval
    total = 2 * np.pi * (4 * np.pi * model.alpha) * radius * frequency * variance
    return Spectrum(frequency, np.minimum(share, 1) * total, total)
