"""The dynamic structure factor."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.box import Box


def density_waves(box: Box, density: NDArray, count: int) -> NDArray:
    """∫ρ·exp(−ikx) of the longest waves, over [k, each of the longest axes]."""
    axes = range(density.ndim)
    longest = [axis for axis in axes if box.shape[axis] == max(box.shape)]
    lines = [density.sum(axis=tuple({*axes} - {axis}), dtype=float) for axis in longest]
    return np.fft.rfft(lines)[:, 1 : count + 1].T * box.spacing**box.dimension


def window(count: int) -> NDArray:
    """Hann's, with a sum of squares of 1."""
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return weights / np.sqrt((weights**2).sum())


def structure_factor(waves: NDArray, interval: float) -> tuple[NDArray, NDArray]:
    """ω, and N·S over [k, ω], from a series of `density_waves`. Waves toward +x have ω > 0."""
    changes = (waves - waves.mean(axis=0)) * window(len(waves))[:, None, None]
    power = (abs(np.fft.ifft(changes, axis=0, norm="forward")) ** 2).mean(axis=2)
    frequencies = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(len(waves), interval))
    return frequencies, np.fft.fftshift(power.T, axes=1) * interval / (2 * np.pi)
