"""The whole gas as a camera sees it: in place, or after free flight."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.box import Box
from tgpe.solver.equation import Equation
from tgpe.solver.totals import occupations
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.occupations import SPHERES, beyond_equipartition

_SHOWN = 10.0  # times k_B·T: atoms up to that energy are in the picture
_MOST_EXCESS = 0.3
_MOST_PIXELS = {1: 8192, 2: 512}
_WAVENUMBERS, _DISTANCES = 1024, 4096  # of the tables


class Lacking(NamedTuple):
    """The atoms that a field lacks, in the equilibrium that has these `gaps`, times `scale`.

    The Bose gas's atoms are more by the share `excess`.
    """

    census: Census
    gaps: NDArray
    scale: float = 1.0
    excess: float = 0.0

    def holding(self, atoms: float) -> "Lacking":
        """With those few as well that a new cutoff has taken, or that only a trap's levels show."""
        census = self.census
        bose, field = (
            census.volumes @ x(self.gaps) for x in (census.bose_densities, census.field_densities)
        )
        excess = (atoms / self.scale + field) / bose - 1 if bose > 0 else 0.0
        return self._replace(excess=float(np.clip(excess, -_MOST_EXCESS, _MOST_EXCESS)))

    @property
    def is_faithful(self) -> bool:
        """Whether `holding` could make up the atoms that it was given."""
        return abs(self.excess) < _MOST_EXCESS

    def in_place(self) -> NDArray:
        """Their density in each shell."""
        census = self.census
        bose = (1 + self.excess) * census.bose_densities(self.gaps)
        return self.scale * (bose - census.field_densities(self.gaps))

    @property
    def highest_wavenumber(self) -> float:
        return max(math.sqrt(2 * _SHOWN * self.census.temperature), self.census.cutoffs.max())

    def densities(self, edges: NDArray) -> NDArray:
        """Over [shell of V, shell of k between these edges]."""
        census, axes = self.census, self.census.gas.dimension
        k, heat = (edges[1:] + edges[:-1]) / 2, census.temperature

        def modes_below(limits: NDArray) -> NDArray:
            balls = np.minimum(edges, limits[:, None]) ** axes * SPHERES[axes] / axes
            return np.diff(balls) / (2 * np.pi) ** axes

        energy, bound = k**2 / 2 + self.gaps[:, None], modes_below(census.fastest)
        across = census.occupations.transverse_occupation(energy)
        bose = (1 + self.excess) * (heat / energy + beyond_equipartition(energy / heat) + across)
        return self.scale * (bose * bound - heat / energy * modes_below(census.cutoffs))


def column_of(equation: Equation, amplitudes: NDArray) -> NDArray:
    """The field's density, summed along the last axis unless that is the only one."""
    density = occupations(equation.basis.to_grid(amplitudes))
    return density.sum(axis=-1, dtype=float) * equation.box.spacing if density.ndim > 1 else density


def total_column_density(
    box: Box, column: NDArray, lacking: Lacking, flight: float = 0.0
) -> tuple[list[NDArray], NDArray]:
    """The pixels' places, and the picture. It reaches beyond the box, as the thermal cloud does.

    `column` is the field's on that box. The lacking atoms have flown freely for the time `flight`.
    """
    census, spacing, points, sources = lacking.census, box.spacing, [], []
    for axis, count in enumerate(column.shape):
        bounds = np.array(census.bounds(axis, _SHOWN))
        is_open = census.confined[axis] or box.lengths[axis] > 1.001 * census.gas.lengths[axis]
        reach = abs(bounds).max() + flight * lacking.highest_wavenumber if is_open else 0.0
        half = max(count // 2, math.ceil(reach / spacing))
        binned = math.ceil(2 * half / _MOST_PIXELS[column.ndim]) if is_open else 1
        half += -half % binned
        points.append(x := (np.arange(-half, half) * spacing).reshape(-1, binned))
        sources.append(
            np.flatnonzero((x >= bounds[0] - spacing / 4) & (x < bounds[1] - spacing / 4))
        )

    shape, places = [len(x) for x in points], [x.mean(axis=1) for x in points]
    shares = 1 / math.prod(x.shape[1] for x in points)
    own = [
        (np.arange(n) + (x.size - n) // 2) // x.shape[1]
        for x, n in zip(points, column.shape, strict=True)
    ]
    picture = shares * np.bincount(_flat(own, shape), column.ravel(), math.prod(shape))

    pixels = _flat([at // x.shape[1] for at, x in zip(sources, points, strict=True)], shape)
    lines = [x.ravel()[at] for at, x in zip(sources, points, strict=True)]
    slices, widths = [lines], np.ones(1)
    if box.dimension > 1:
        depths, widths = census.cells(box.dimension - 1)
        slices = [[*lines, np.array([z])] for z in depths]
    shells = np.stack([census.shells_at(one).ravel().astype(np.int16) for one in slices], axis=1)
    if not flight:
        seen = lacking.in_place()[shells] @ widths
        return places, (picture + shares * np.bincount(pixels, seen, picture.size)).reshape(shape)

    waves = [2 * np.pi * np.fft.fftfreq(len(x), x.shape[1] * spacing) for x in points]
    distance = flight * np.sqrt(sum(k**2 for k in np.ix_(*waves)))
    table = np.linspace(0, np.max(distance), _DISTANCES)
    spectrum = np.zeros(shape, complex)
    for shell, coherence in enumerate(_coherences(lacking, table)):
        if (path := (shells == shell) @ widths).any():
            source = np.bincount(pixels, path, picture.size).reshape(shape)
            spectrum += np.fft.fftn(source) * np.interp(distance, table, coherence)
    return places, picture.reshape(shape) + shares * np.fft.ifftn(spectrum).real


def _flat(indices: list[NDArray], shape: list[int]) -> NDArray:
    return np.ravel_multi_index(np.ix_(*indices), shape).ravel()


def _coherences(lacking: Lacking, distances: NDArray) -> NDArray:
    """The Fourier transform over k of each shell's atoms. Flight multiplies their picture's."""
    edges = np.linspace(0, lacking.highest_wavenumber, _WAVENUMBERS + 1)
    phases = np.outer((edges[1:] + edges[:-1]) / 2, distances)
    waves = mean_wave(phases, lacking.census.gas.dimension)
    return lacking.densities(edges) @ (waves * (distances < np.pi / edges[1]))


def mean_wave(phases: NDArray, dimension: int) -> NDArray:
    """exp(ik·r), averaged over the directions of k, for these values of k·r along it."""
    from scipy.special import j0  # slow to import

    return np.sinc(phases / np.pi) if dimension == 3 else (np.cos, j0)[dimension - 1](phases)
