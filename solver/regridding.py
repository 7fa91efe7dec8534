"""Periodic values on another even grid over the same box."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def by_fourier(field: NDArray, shape: Sequence[int], shifts: Sequence[float]) -> NDArray:
    """The new grid starts so many of the old one's spacings further on."""
    if field.shape == tuple(shape) and not any(shifts):
        return field
    from scipy import ndimage, signal  # slow to import

    if any(shifts):
        field = np.fft.ifftn(ndimage.fourier_shift(np.fft.fftn(field), np.negative(shifts)))
    for axis, count in enumerate(shape):
        if count != field.shape[axis]:
            field = signal.resample(field, count, axis=axis)
    return field


def by_splines(table: NDArray, shape: Sequence[int], shifts: Sequence[float]) -> NDArray:
    """For a potential, whose walls and edges would make a Fourier series ring everywhere."""
    from scipy.ndimage import affine_transform

    if table.shape == tuple(shape) and not any(shifts):
        return table
    steps = np.divide(table.shape, shape)
    return affine_transform(table.astype(float), steps, shifts, shape, order=5, mode="grid-wrap")
