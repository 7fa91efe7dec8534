"""Values on another even grid, over the same box or another."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_NODES = np.arange(-4, 6)  # of the polynomial between the points 0 and 1
_MARGIN = 10  # points beyond each end, for the polynomial and for the test of smoothness
# Tenth differences over second ones. A wave with four points to its period has 16, a barrier of
# two points 42, and a wall 126.
_ROUGHEST = 20
_ROUGHEST_AT_AN_END = 2  # the parabola beyond it would hide half of a wall
_POINTS_AT_ONCE = 2**18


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


def in_other_box(
    field: NDArray, lengths: Sequence[float], shape: Sequence[int], sides: Sequence[float]
) -> NDArray:
    """A field over a box of these `lengths`, on a grid over one of those `sides` around it.

    It is 0 beyond its own box. Its Fourier series is projected exactly on the new grid's waves.
    """
    from scipy import fft  # slow to import

    for axis, (old, count, new) in enumerate(zip(lengths, shape, sides, strict=True)):
        had, wanted = (np.fft.fftfreq(n, 1 / n) for n in (field.shape[axis], count))
        shared, signs = min(old, new), (-1.0) ** np.subtract.outer(wanted, had)
        overlaps = (
            signs * shared / new * np.sinc(shared * np.subtract.outer(wanted / new, had / old))
        )
        waves = np.moveaxis(fft.fft(field, axis=axis, norm="forward"), axis, -1)
        waves = np.einsum("...j,ij->...i", waves, overlaps)
        field = np.moveaxis(fft.ifft(waves, norm="forward"), -1, axis)
    return field


def regridded_potential(table: NDArray, shape: Sequence[int], shifts: Sequence[float]) -> NDArray:
    """V on a grid of that shape, which starts so many of the old one's spacings further on.

    Where V is smooth it is interpolated to tenth order. Near walls and narrow barriers each point
    gets the mean over its cell, which makes no new extremes and keeps a barrier's area.
    """
    if table.shape == tuple(shape) and not any(shifts):
        return table
    table = table.astype(float)
    is_mask = bool(np.isin(table, (table.min(), table.max())).all())
    for axis, (count, shift) in enumerate(zip(shape, shifts, strict=True)):
        if count == table.shape[axis] and not shift:
            continue
        moved = np.moveaxis(table, axis, -1)
        lines = moved.reshape(-1, moved.shape[-1])
        batches = np.array_split(lines, 1 + max(lines.size, len(lines) * count) // _POINTS_AT_ONCE)
        regrid = _cell_means if is_mask else _regridded_lines
        lines = np.concatenate([regrid(batch, count, shift) for batch in batches])
        table = np.moveaxis(lines.reshape(*moved.shape[:-1], count), -1, axis)
    return np.ascontiguousarray(table)


def _regridded_lines(lines: NDArray, count: int, shift: float) -> NDArray:
    values, _ = _interpolated(lines, count, shift)
    if count >= (old_count := lines.shape[1]):
        return values
    # What lies between the new points is added as its mean over their cells.
    seen, _ = _interpolated(values, old_count, -shift * count / old_count)
    _, is_resolved = _interpolated(values, count, 0.0)
    with_unseen = values + _cell_means(lines - seen, count, shift)
    return np.where(is_resolved, with_unseen, _cell_means(lines, count, shift))


def _interpolated(lines: NDArray, count: int, shift: float) -> tuple[NDArray, NDArray]:
    """The values at the new points, and at which of these the lines are smooth."""
    places = shift + np.arange(count) * lines.shape[1] / count
    left = np.floor(places).astype(int)
    weights = [
        np.prod([(places - left - other) / (node - other) for other in {*_NODES} - {node}], axis=0)
        for node in _NODES
    ]
    values = _cell_means(lines, count, shift)
    least = np.full(values.shape, np.inf)
    wrapped = np.pad(lines, ((0, 0), (_MARGIN, _MARGIN)), "wrap")
    for padded, roughest in ((wrapped, _ROUGHEST), (_continued(lines), _ROUGHEST_AT_AN_END)):
        roughness = _roughness(padded)[:, left + _MARGIN]
        is_better = roughness < np.minimum(least, roughest)
        terms = (w * padded[:, left + _MARGIN + n] for n, w in zip(_NODES, weights, strict=True))
        values = np.where(is_better, sum(terms), values)
        least = np.where(is_better, roughness, least)
    return values, np.isfinite(least)


def _roughness(lines: NDArray) -> NDArray:
    """Around each cell, the tenth differences over the second ones. Infinite beside a plateau."""
    from scipy.ndimage import correlate1d, maximum_filter1d, minimum_filter1d

    def differences(order: int) -> NDArray:
        return abs(correlate1d(lines, np.diff(np.eye(order + 1), order).ravel()))

    rounding = 1e-12 * abs(lines).max(axis=1, keepdims=True) + 1e-300
    second, tenth = (maximum_filter1d(differences(order), 6, origin=-1) for order in (2, 10))
    is_flat = minimum_filter1d(differences(1) + differences(2), 10, origin=-1) < rounding
    return np.where(is_flat, np.inf, tenth / (second + 1000 * rounding))


def _continued(lines: NDArray) -> NDArray:
    """With a parabola beyond each end, as a trap or a tilt does not join up across the box."""
    steps = np.arange(1, _MARGIN + 1)

    def beyond(inward: NDArray) -> NDArray:
        end, next_one, third = (inward[:, [min(n, lines.shape[1] - 1)]] for n in range(3))
        slope, curvature = end - next_one, end - 2 * next_one + third
        return end + slope * steps + curvature * steps * (steps + 1) / 2

    return np.hstack([beyond(lines)[:, ::-1], lines, beyond(lines[:, ::-1])])


def _cell_means(lines: NDArray, count: int, shift: float) -> NDArray:
    """Each old point fills its own cell, with a slope that reaches beyond neither neighbour."""
    rise_before, rise_after = lines - np.roll(lines, 1, 1), np.roll(lines, -1, 1) - lines
    steepest = 2 * np.minimum(abs(rise_before), abs(rise_after))
    slopes = np.clip((rise_before + rise_after) / 2, -steepest, steepest)
    slopes[np.sign(rise_before) != np.sign(rise_after)] = 0
    width = lines.shape[1] / count
    edges = shift + 0.5 + (np.arange(count + 1) - 0.5) * width
    turns, cells = np.divmod(np.floor(edges).astype(int), lines.shape[1])
    part, sums = edges - np.floor(edges), np.cumsum(lines, axis=1)
    within = (part - 1) * (lines[:, cells] + slopes[:, cells] * part / 2)
    return (np.diff(turns * sums[:, -1:] + sums[:, cells]) + np.diff(within)) / width
