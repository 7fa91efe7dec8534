"""A lattice must be coarser than the cutoff.

A finer one would scatter atoms straight past the kept modes. It would then have no effect, and
leave no trace in the field by which that could be noticed.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, substituted, value_of
from tgpe.solver.basis import Basis
from tgpe.solver.basis.box import Box
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.features import is_even
from tgpe.solver.formulas.sums import summands_of, varies_in_space

_SHARES = np.array([[-0.31, 0.07, 0.23, 0.41, -0.13], [0.17, -0.37, 0.29, -0.11, 0.43]])


def require_coarse_waves(potential: Tree, basis: Basis) -> None:
    """Of the sines and cosines in a formula, at t = 0."""
    _require_below_cutoff(lattice_wavenumber(potential, basis.box), basis)


def lattice_wavenumber(potential: Tree, box: Box) -> float:
    """The highest of its sines and cosines, at t = 0."""
    acting = (one for one in summands_of(potential) if substituted(one.amplitude, {}) != 0)
    vectors = (_wave_vector(("multiply", one.still, one.moving), box) for one in acting)
    return max((float(np.linalg.norm(vector)) for vector in vectors), default=0.0)


def require_coarse_table(table: NDArray, basis: Basis) -> None:
    """Of a table over the box. A lattice stands out from its spectrum, and a wall does not."""
    lines = (
        2 * np.pi * np.fft.fftfreq(n, side / n)
        for n, side in zip(table.shape, basis.box.lengths, strict=True)
    )
    k = np.sqrt(sum(line**2 for line in np.ix_(*lines)))
    sizes, cutoff = abs(np.fft.fftn(table)) / table.size, basis.kmax
    beyond = np.where(k >= cutoff, sizes, 0.0)
    below = sizes.max(where=(k > cutoff / 2) & (k < cutoff), initial=0.0)
    if beyond.max() > max(3 * below, 1e-4 * np.ptp(table), 1e-12 * sizes.max()):
        _require_below_cutoff(float(k.flat[beyond.argmax()]), basis)


def _require_below_cutoff(wavenumber: float, basis: Basis) -> None:
    if wavenumber >= basis.kmax * (1 - 1e-6):
        box = basis.box
        resolution = 2 ** math.ceil(
            math.log2(4 * box.resolution * wavenumber / box.nyquist_wavenumber)
        )
        cure = f"Take resolution = {resolution} or more, with no kmax"
        raise ParameterError(
            "The potential or another term has a lattice that is finer than the cutoff, so the gas "
            f"could not feel it. {cure if isinstance(basis, PlaneWaves) else 'Raise cutoff_energy'}"
            ", or check its wavenumber."
        )


@lru_cache(maxsize=1024)
def _wave_vector(tree: Tree, box: Box) -> NDArray:
    """The highest wavenumber along each axis, without the harmonics of a sharpened wave."""
    if not (isinstance(tree, tuple) and varies_in_space(tree)):
        return np.zeros(box.dimension)
    name, *parts = tree
    inner = [_wave_vector(part, box) for part in parts]
    if name in ("sin", "cos") and not inner[0].any():
        return _slopes(parts[0], box)
    if name == "multiply":
        return inner[0] + inner[1]
    return np.max(inner, axis=0) * (2 if is_even(tree) else 1)


def _slopes(phase: Tree, box: Box) -> NDArray:
    """The median over a few places, as an angle's is infinite on its axis."""
    shares, step = [*_SHARES, _SHARES[0][::-1]], 1e-3 * box.spacing
    places = {axis: side * x for axis, side, x in zip(box.axes, box.lengths, shares, strict=False)}
    with np.errstate(all="ignore"):
        here, *moved = (
            value_of(phase, places | {"t": np.float64(0)} | shift)
            for shift in ({}, *({axis: x + step} for axis, x in places.items()))
        )
        return np.nan_to_num([np.median(abs(there - here)) / step for there in moved], posinf=0)
