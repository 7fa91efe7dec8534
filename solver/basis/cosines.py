"""From the modes of a symmetric field to any points and back, as products of small matrices.

Arrays have the shape (2, ·, ·, ·): the parts E and O, or with `sheets` the values E + O and E − O.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


def wavenumbers(side: int) -> NDArray:
    """k at [parity, k // 2]."""
    return 2 * np.arange(side) + np.arange(2)[:, None]


def cosines(points: NDArray, side: int, wave: np.ufunc = np.cos) -> NDArray:
    """The orthonormal basis at [parity, point, k // 2]; or its sines."""
    k = wavenumbers(side)[:, None, :]
    return wave(k * points[:, None]) * np.where(k, np.sqrt(2), 1)


def quarter_points(resolution: int) -> NDArray:
    """The points of the grid from 0 to π/2."""
    return 2 * np.pi / resolution * np.arange(resolution // 4 + 1)


def projections(resolution: int, side: int, wave: np.ufunc = np.cos) -> NDArray:
    """The inverse of `cosines` on `quarter_points`, by the trapezoidal rule, which is exact."""
    points, k = quarter_points(resolution), wavenumbers(side)[:, :, None]
    weights = np.r_[0.5, np.ones(len(points) - 2), 0.5] / (len(points) - 1)
    # The grid's last cosine is ±1 at every point, and so needs no √2.
    scale = (2 * k < resolution) + np.sqrt(0.5) * (2 * k == resolution)
    return cosines(points, side, wave).transpose(0, 2, 1) * weights * scale


def transformed(parts: NDArray, matrices: Sequence[NDArray]) -> NDArray:
    """Multiply each part along x, y and z by that axis's matrix of its parity."""
    along_x, along_y, along_z = (m.astype(parts.real.dtype)[:, None] for m in matrices)
    if np.iscomplexobj(parts):
        return transformed(parts.real, matrices) + 1j * transformed(parts.imag, matrices)
    with _libraries().limit(limits=1):  # sums then have one order
        parts = along_y @ (np.ascontiguousarray(parts) @ along_z.swapaxes(2, 3))
        whole = along_x[:, 0] @ parts.reshape(2, parts.shape[1], -1)
    return whole.reshape(2, -1, *parts.shape[2:])


def sheets(parts: NDArray) -> NDArray:
    """Applied twice, it doubles its input."""
    return np.stack([parts[0] + parts[1], parts[0] - parts[1]])


def values_at(cube: NDArray, *axes: NDArray) -> NDArray:
    """ψ[x, y, z] at the points of three axes, anywhere in the box."""
    even, odd = transformed(cube, [cosines(points, cube.shape[1]) for points in axes])
    return even + odd


def whole_field(cube: NDArray, resolution: int) -> NDArray:
    """ψ on the whole grid, mirrored from one octant."""
    half = 2 * np.pi / resolution * np.arange(resolution // 2 + 1)
    mirror = np.minimum(np.arange(resolution), np.arange(resolution, 0, -1))
    return values_at(cube, half, half, half)[np.ix_(mirror, mirror, mirror)]
