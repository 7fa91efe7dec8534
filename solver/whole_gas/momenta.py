"""The whole gas over momentum, as after a long flight without collisions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.state import State
from tgpe.solver.totals import occupations
from tgpe.solver.whole_gas.camera import Lacking, mean_wave
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.occupations import SPHERES

_FINEST = 1024  # shells of k, over which the lacking atoms are integrated at a time


def total_momentum_distribution(
    gas: Equation, samples: Sequence[NDArray], lacking: Lacking
) -> tuple[NDArray, NDArray]:
    """k, and the atoms per volume of k there: the mean over directions and these amplitudes."""
    is_cloud, axes = all(lacking.census.confined), gas.dimension
    width = gas.box.smallest_wavenumber / (4 if is_cloud else 1)
    count = math.ceil(max(lacking.highest_wavenumber, gas.kmax) / width) + 2
    parts = max(1, _FINEST // count)
    edges = np.maximum(np.arange(count * parts + 1) / parts - 0.5, 0) * width
    pieces = np.array_split(np.arange(count * parts), 1 + count // _FINEST)
    atoms = [lacking.census.volumes @ lacking.densities(edges[x[0] : x[-1] + 2]) for x in pieces]
    spaces = np.diff(edges[::parts] ** axes) * SPHERES[axes] / axes
    density, k = (
        np.concatenate(atoms).reshape(count, parts).sum(axis=1) / spaces,
        np.arange(count) * width,
    )
    field = _of_cloud(gas, samples, k) if is_cloud else _of_box(gas, samples, width)
    density[: len(field)] += field[:count]
    return k, density if lacking.census.gas.trap else _bridged(k, density, lacking.census)


def _bridged(k: NDArray, density: NDArray, census: Census) -> NDArray:
    """The box blurs the field's cutoff, but not the census's. This spans the ripple between."""
    cutoff, blur = census.cutoffs.max(), 3 * math.pi / min(census.gas.lengths)
    is_near = abs(k - cutoff) < blur
    if cutoff < 3 * blur or is_near[-1] or not is_near.any():
        return density
    ends = np.flatnonzero(is_near)[[0, -1]] + (-1, 1)
    if (density[ends] > 0).all():
        density[is_near] = np.exp(np.interp(k[is_near], k[ends], np.log(density[ends])))
    return density


def _of_cloud(gas: Equation, samples: Sequence[NDArray], k: NDArray) -> NDArray:
    """From its autocorrelation with no periodic images, which gives any k."""
    from scipy import fft  # slow to import

    stride = 2 if gas.basis.is_dealiased else 1  # such a grid has twice the points that ψ needs
    shape, spacing = [2 * n // stride for n in gas.shape], stride * gas.box.spacing
    thinned = (slice(None, None, stride),) * gas.dimension
    fields = (gas.basis.to_grid(amplitudes)[thinned] for amplitudes in samples)
    power = sum(
        occupations(fft.fftn(psi.astype(np.complex64), shape)).astype(float) for psi in fields
    )
    overlaps = fft.ifftn(power).real.ravel() / len(samples)
    squares = sum(np.ix_(*(np.fft.fftfreq(n, 1 / n).astype(int) ** 2 for n in shape)))
    distinct, places = np.unique(squares, return_inverse=True)
    sums, distances = np.bincount(places.ravel(), overlaps), spacing * np.sqrt(distinct)
    means = [mean_wave(one * distances, gas.dimension) @ sums for one in k[k * spacing < np.pi]]
    return np.array(means) * (spacing**2 / (2 * np.pi)) ** gas.dimension


def _of_box(gas: Equation, samples: Sequence[NDArray], width: float) -> NDArray:
    """The mean over all the wave vectors of each shell, also those beyond the cutoff."""
    waves = gas.on_plane_waves
    filled = sum(occupations(State(gas, x).unfolded().amplitudes) for x in samples) / len(samples)
    sums = np.bincount(np.rint(np.sqrt(waves.modes.k2) / width).astype(int), filled)
    shells = np.rint(np.sqrt(gas.box.squared_wavenumbers(gas.shape)) / width).astype(int)
    counts = np.bincount(shells.ravel())[: len(sums)]
    return sums / counts * gas.volume**2 / (2 * np.pi) ** gas.dimension
