"""Which zeros of ψ are the cores of vortices.

A vortex has fluid all around it: a loop on which |ψ| stays above the noise, and along which the
phase winds. So in each plane of the grid, cells are joined wherever |ψ| on their common edge dips
below a threshold. A patch of joined cells holds as many vortices as the phase winds around it. The
zeros of noise, and those of a nodal line, cancel within their patch or are joined to the vacuum.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels.jit import jit
from tgpe.solver.vortices.noise import Noise

_WIDEST_PATCH = 12  # in healing lengths: a larger one is a lack of fluid, and no core
_FEWEST_CELLS = 25  # that a patch may always have
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))


def are_cores(
    psi: NDArray, faces: NDArray, cloud: NDArray | None, noise: Noise, spacing: float
) -> NDArray[np.bool_]:
    """For each pierced face. Of a patch's zeros, those nearest to their middle stand for it."""
    most = _FEWEST_CELLS + math.ceil((_WIDEST_PATCH * noise.core / spacing) ** 2)
    cloud = np.ones(psi.shape, bool) if cloud is None else cloud
    patches, seeds = np.full(len(faces), -1), np.empty(psi.shape, np.int32)
    queue = np.empty((min(most, psi.size) + len(_SIDES), 2), np.int64)
    for axis in np.unique(faces[:, 3]):
        seeds[:] = -1
        _number_patches(psi, faces, axis, cloud, noise.threshold, seeds, queue, patches)
    chosen, found = np.flatnonzero(patches >= 0), np.zeros(len(faces), bool)
    _, first, patch = np.unique(patches[chosen], return_index=True, return_inverse=True)
    places, signs, shape = faces[chosen, :3], faces[chosen, 4], np.array(psi.shape)
    offsets = (places - places[first][patch] + shape // 2) % shape - shape // 2
    middles = np.transpose([np.bincount(patch, x) / np.bincount(patch) for x in offsets.T])
    winding = np.bincount(patch, signs)[patch]
    order = np.lexsort((((offsets - middles[patch]) ** 2).sum(axis=1), signs * winding < 0, patch))
    rank = np.arange(len(order)) - np.searchsorted(patch[order], patch[order])
    found[chosen[order]] = rank < abs(winding[order])
    return found


@jit
def _point(shape: tuple[int, ...], axis: int, layer: int, u: int, v: int) -> tuple[int, int, int]:
    """The point (u, v) of a plane at right angles to `axis`."""
    x, y, z = (layer, u, v) if axis == 0 else (v, layer, u) if axis == 1 else (u, v, layer)
    return x % shape[0], y % shape[1], z % shape[2]


@jit
def _passes_within(start: complex, end: complex, radius: float) -> bool:
    """Whether the straight path comes that near to 0."""
    step = end - start
    square = step.real**2 + step.imag**2
    share = -(start.real * step.real + start.imag * step.imag) / square if square else 0.0
    nearest = start + (1.0 if share > 1 else share if share > 0 else 0.0) * step
    return nearest.real**2 + nearest.imag**2 <= radius**2


@jit
def _dips(before: complex, start: complex, end: complex, after: complex, threshold: float) -> bool:
    """On the edge between the middle two of four points in a row."""
    if _passes_within(start, end, threshold):
        return True
    # Across a node in a flow, the straight path misses the zero that the cubic one finds.
    last = start
    for t in (0.25, 0.5, 0.75, 1.0):
        inner = (t + 1) * (t - 2) / 2 * ((t - 1) * start - t * end)
        value = inner + t * (t - 1) / 6 * ((t + 1) * after - (t - 2) * before)
        if _passes_within(last, value, threshold):
            return True
        last = value
    return False


@jit
def _side_dips(
    psi: NDArray, axis: int, layer: int, u: int, v: int, side: tuple[int, int], threshold: float
) -> bool:
    """On that side of the cell whose first corner is (u, v)."""
    u, v, du, dv = u + (side[0] > 0), v + (side[1] > 0), abs(side[1]), abs(side[0])
    return _dips(
        np.complex128(psi[_point(psi.shape, axis, layer, u - du, v - dv)]),
        np.complex128(psi[_point(psi.shape, axis, layer, u, v)]),
        np.complex128(psi[_point(psi.shape, axis, layer, u + du, v + dv)]),
        np.complex128(psi[_point(psi.shape, axis, layer, u + 2 * du, v + 2 * dv)]),
        threshold,
    )


@jit
def _number_patches(
    psi: NDArray,
    faces: NDArray,
    axis: int,
    cloud: NDArray,
    threshold: float,
    seeds: NDArray,
    queue: NDArray,
    patches: NDArray,
) -> None:
    """Of the faces across that axis. One that leaves the cloud or overfills the queue gets −1.

    `seeds` gets, for each cell, the face from which it was reached.
    """
    most = len(queue) - len(_SIDES)
    for seed in range(len(faces)):
        if faces[seed, 3] != axis:
            continue
        cell, layer = (faces[seed, 0], faces[seed, 1], faces[seed, 2]), faces[seed, axis]
        if seeds[cell] >= 0:
            patches[seed] = patches[seeds[cell]]
            continue
        queue[0, 0], queue[0, 1] = faces[seed, (axis + 1) % 3], faces[seed, (axis + 2) % 3]
        seeds[cell], done, count, is_enclosed = seed, 0, 1, True
        while is_enclosed and done < count:
            u, v = queue[done, 0], queue[done, 1]
            done += 1
            for step in range(2):
                is_enclosed &= cloud[_point(psi.shape, axis, layer, u + step, v + step)]
            for side in _SIDES:
                beside = _point(psi.shape, axis, layer, u + side[0], v + side[1])
                if seeds[beside] == seed:
                    continue
                if not _side_dips(psi, axis, layer, u, v, side, threshold):
                    continue
                if seeds[beside] >= 0:  # only a search that was given up leaves such a side
                    is_enclosed = False
                else:
                    seeds[beside] = seed
                    queue[count, 0], queue[count, 1] = u + side[0], v + side[1]
                    count += 1
            is_enclosed &= count <= most
        patches[seed] = seed if is_enclosed else -1
