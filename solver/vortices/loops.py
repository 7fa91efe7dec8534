"""The loops along which a fluid's winding is taken, and the turns of its phase on them."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.vortices.cloud import cloud_of
from tgpe.solver.vortices.noise import NODE, Noise

_WIDEST_GAP = 0.1  # of a loop: room for a barrier, beyond which the fluid is cut
_SECTORS, _FINER, _ITERATIONS = 16, 8, 6


def goes_around_box(model: Equation, psi: NDArray, noise: Noise) -> bool:
    """Whether the fluid fills the last axis, rather than ends within it."""
    cloud = cloud_of(model, psi, 2 * noise.threshold**2 if noise.leaves_a_fluid else 0.0)
    if cloud is None:
        return True
    sections = np.count_nonzero(cloud.reshape(-1, cloud.shape[-1]), axis=0)
    filled = sections > 0.05 * sections.max()  # more than a stray peak of the noise
    # The cloud has its cores filled in, and so may bridge a wall at the face.
    line = (abs(psi.reshape(-1, cloud.shape[-1])) ** 2).sum(axis=0)
    reaches_face = filled[0] and line[0] > 0.05 * line.mean()
    return bool(filled.mean() > 1 - _WIDEST_GAP and (reaches_face or model.dimension == 1))


def _common_part(rows: NDArray) -> NDArray:
    """The mean of the rows, each with the weight and the phase that it has in the fullest mode.

    A plain mean would add the noise of the vacuum, and cancel across a node or a vortex.
    """
    rows = rows.astype(complex)
    common = rows[np.linalg.norm(rows, axis=1).argmax()]
    for _ in range(_ITERATIONS if len(rows) > 1 and common.any() else 0):
        weights = np.einsum("ij,j", rows, common.conj())  # BLAS would wake threads
        common = np.einsum("i,ij", weights.conj(), rows) / abs(weights).sum()
    return common


def along_box(psi: NDArray) -> NDArray:
    """ψ along the last axis, at more points than the grid has."""
    spectrum = np.fft.fft(_common_part(psi.reshape(-1, psi.shape[-1])), norm="forward")
    padded = np.insert(spectrum, len(spectrum) // 2, np.zeros((_FINER - 1) * len(spectrum)))
    return np.fft.ifft(padded, norm="forward")


def around_axis(psi: NDArray, axis: NDArray, threshold: float) -> NDArray:
    """ψ around the z axis, at the atoms' mean distance from it in each direction.

    `axis` is its place on the grid. Atoms count where |ψ| is above the threshold.
    """
    from scipy.ndimage import map_coordinates

    shape = psi.shape[:2]
    plane = _common_part(psi.reshape(np.prod(shape), -1).T)
    x, y = np.indices(shape).reshape(2, -1) - axis[:, None]
    atoms = abs(plane) ** 2 * (abs(plane) > threshold)
    sector = (np.arctan2(y, x) / (2 * np.pi) * _SECTORS // 1 % _SECTORS).astype(int)
    sums, moments = (np.bincount(sector, w, _SECTORS) for w in (atoms, atoms * np.hypot(x, y)))
    if not (filled := np.flatnonzero(sums > 0.1 * sums.mean())).size:
        return np.zeros(_SECTORS, complex)
    turns = np.linspace(0, 1, 16 * max(shape), endpoint=False)
    radii = np.interp(turns, (filled + 0.5) / _SECTORS, moments[filled] / sums[filled], period=1)
    loop = radii * np.exp(2j * np.pi * turns)
    places = axis[:, None] + [loop.real, loop.imag]
    return map_coordinates(plane.reshape(shape), places, mode="grid-wrap")


def _distances(start: NDArray, end: NDArray) -> NDArray:
    """Of straight paths from 0."""
    step = end - start
    share = -(start * step.conj()).real / np.where(step == 0, 1, abs(step) ** 2)
    return abs(start + np.clip(share, 0, 1) * step)


def turns_of_fluid(loop: NDArray, threshold: float) -> int:
    """Where |ψ| is below the threshold the phase is noise, and is taken the shorter way across.

    A node turns it by ±π, which is neither way, so a real field has no winding. Nor has a loop
    that the fluid does not close.
    """
    fluid = np.flatnonzero(abs(loop) > threshold)
    if 2 * len(fluid) < len(loop):
        return 0
    if np.diff(fluid, append=fluid[0] + len(loop)).max() > _WIDEST_GAP * len(loop):
        return 0
    start, end = loop[fluid], np.roll(loop[fluid], -1)
    steps = np.angle(end * start.conj())
    is_node = (abs(steps) > np.pi / 2) & (_distances(start, end) < NODE * abs(loop).mean())
    steps[is_node] = np.angle(-end * start.conj())[is_node]
    return int(round(steps.sum() / np.pi) / 2)


def turns_of_phase(loop: NDArray) -> int:
    return round(np.angle(np.roll(loop, -1) * loop.conj()).sum() / (2 * np.pi))
