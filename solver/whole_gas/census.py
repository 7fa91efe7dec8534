"""The atoms that a classical field lacks.

A field holds no atoms above its cutoff or beyond its box, and too many where a mode holds about
one. So at each place it lacks the difference between a Bose gas and a classical one, both in the
mean field Δ = max(0, V + 2g⟨n⟩ − μ). Places of like V are taken together, as a shell. That also
averages the noise out of a single field's density.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.basis.box import AXES
from tgpe.solver.formulas.calculus import derivative, varying_part
from tgpe.solver.formulas.sums import varies_in_space
from tgpe.solver.gas import Gas
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations
from tgpe.solver.whole_gas.cutoff_edge import edge_atoms
from tgpe.solver.whole_gas.landscape import landscape_of
from tgpe.solver.whole_gas.occupations import SPHERES, Occupations, beyond_equipartition

_POINTS = {1: (4096, 1024), 2: (256, 64), 3: (48, 16)}  # along an axis: in the box, and each side
_FURTHEST = 14.0  # times k_B·T above μ: no atom gets higher
_SHELLS_OF_A_FOLD, _SHELLS = 24, 360  # V grows by a factor e over so many of them
_COARSER = 4  # shells, over which the field's density is averaged
_LEAST_GAP = 1e-9  # times k_B·T
_HIGHEST_WALL = 1e9  # times k_B·T
_MOST_TERMS, _PLACES, _MOST_WALLS = 2000, 1000, 16


class Census:
    """Of a gas at that temperature, under its terms at that `time`. `depth` is about μ − V's least.

    Along a `confined` axis the atoms beyond the box count too. Along any other the box is the
    system. A trap of finite depth has no equilibrium above its `rim`, so only the atoms below that
    energy count. One that is shallower than k_B·T confines nothing.

    Each shell has its `levels` of V, its `volumes`, and the `cutoffs` of the field's k there.
    """

    def __init__(
        self,
        gas: Gas,
        temperature: float,
        depth: float,
        transverse_frequency: float | None = None,
        time: float = 0.0,
    ) -> None:
        self.gas, self.temperature, self.depth, self._time = gas, temperature, max(depth, 0.0), time
        self.occupations = Occupations(temperature, gas.dimension, transverse_frequency)
        self.landscape = landscape = landscape_of(gas, time)
        self.bottom, self._scale = landscape.bottom, 0.05 * (temperature + self.depth)
        self.confined = [one.rim > self.depth + temperature for one in landscape.profiles]
        rims = (
            one.rim for one, held in zip(landscape.profiles, self.confined, strict=True) if held
        )
        self.rim = min(rims, default=math.inf)
        self.least_gap = _LEAST_GAP * temperature

        lines, widths = zip(*map(self.cells, range(gas.dimension)), strict=True)
        keys, potential, trapped = (x.ravel() for x in self._sorted(lines))
        volumes = np.asarray(math.prod(np.ix_(*widths))).ravel()
        sums = np.bincount(keys, volumes)
        self._keys = np.flatnonzero(sums)
        self.volumes, self.is_inside = sums[self._keys], self._keys % 2 == 1
        self.levels, trapped = (
            np.bincount(keys, volumes * x)[self._keys] / self.volumes for x in (potential, trapped)
        )
        self.cutoffs = self.is_inside * np.sqrt(2 * np.maximum(self._cutoff_energy - trapped, 0))
        self.fastest = np.sqrt(2 * np.maximum(self.bottom + self.rim - self.levels, 0))

    @property
    def has_rim(self) -> bool:
        """Whether the trap is so shallow that its rim matters."""
        return self.rim < self.depth + 0.7 * _FURTHEST * self.temperature

    def bounds(self, axis: int, heat: float = _FURTHEST) -> tuple[float, float]:
        """Of the box, and of the atoms up to so many k_B·T above μ."""
        half = self.gas.lengths[axis] / 2
        if not self.confined[axis]:
            return -half, half
        low, high = self.landscape.profiles[axis].bounds(self.depth + heat * self.temperature)
        return min(low, -half), max(high, half)

    def cells(self, axis: int) -> tuple[NDArray, NDArray]:
        """The middles and the widths of those that cover the gas along an axis."""
        half, (within, beside) = self.gas.lengths[axis] / 2, _POINTS[self.gas.dimension]
        low, high = self.bounds(axis)
        if self.gas.potential_table is not None:  # its cells are those around its points
            return self.gas.box.positions()[AXES[axis]], np.full(
                self.gas.shape[axis], self.gas.box.spacing
            )
        within = within if self.landscape.depends_on(axis) else 1
        spans = (low, -half, beside), (-half, half, within), (half, high, beside)
        even = [np.linspace(a, b, n + 1) for a, b, n in spans]
        rinds = np.clip([-1.01 * half, 1.01 * half], low, high)  # shells for pixels next to the box
        edges = np.unique(np.concatenate([*even, rinds, self._walls(axis)]))
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges)

    def _walls(self, axis: int) -> NDArray:
        """Where V leaps within the box. A cell across such a place would misjudge the volume."""
        places, heights, _ = self.landscape.profiles[axis]
        leaps = abs(np.diff(np.minimum(heights, self.depth + 4 * self.temperature)))
        middles = ((places[1:] + places[:-1]) / 2)[leaps > self.temperature]
        return middles[abs(middles) < self.gas.lengths[axis] / 2][:_MOST_WALLS]

    def _shell_of(self, height: NDArray) -> NDArray:
        """They crowd towards a rim, where the atoms run out. The level ground beyond is apart."""
        height = np.maximum(height, 0)
        folds = np.minimum(_SHELLS_OF_A_FOLD * np.arcsinh(height / self._scale), _SHELLS - 60)
        left = np.maximum(1 - height / self.rim, 1e-3) if self.has_rim else 1.0
        return (folds - 8 * np.log(left)).astype(int) + (height >= 0.999 * self.rim)

    def _sorted(self, lines: Sequence[NDArray]) -> list[NDArray]:
        """For each point of that grid: its shell's key, V, and the energy of the basis's trap."""
        gas, potential, trapped = self.gas, self.landscape.values(lines), np.zeros(1)
        along = zip(np.ix_(*lines), gas.lengths, strict=True)
        # A periodic grid has a point on its first face, and none on its last.
        is_inside = math.prod(abs(x + 1e-9 * side) < side / 2 for x, side in along)
        if gas.trap:
            places = dict(zip(AXES, np.ix_(*lines), strict=False))
            trapped = value_of(gas.trap.tree, places) - gas.trap.bottom
        keys = self._shell_of(trapped) // _COARSER * _SHELLS + self._shell_of(
            potential - self.bottom
        )
        return list(np.broadcast_arrays(2 * keys + is_inside, potential, trapped))

    def shells_at(self, lines: Sequence[NDArray]) -> NDArray:
        """The nearest shell to each point of that grid."""
        keys, found = self._sorted(lines)[0], np.zeros([len(x) for x in lines], np.int32)
        for parity in (0, 1):
            own = np.flatnonzero(self.is_inside == parity)
            own = own if own.size else np.arange(self._keys.size)
            middles = (self._keys[own][1:] + self._keys[own][:-1]) / 2
            nearest = own[np.searchsorted(middles, np.arange(keys.max() + 1))]
            found = np.where(keys % 2 == parity, nearest[keys], found)
        return found

    @cached_property
    def _cutoff_energy(self) -> float:
        """That below which phase space has room for just as many modes as the field has."""
        gas, axes = self.gas, self.gas.dimension
        if gas.trap:
            return (gas.mode_count * math.factorial(axes) * math.prod(gas.trap.frequencies)) ** (
                1 / axes
            )
        ball = gas.mode_count * (2 * math.pi) ** axes / gas.volume
        return (ball * axes / SPHERES[axes]) ** (2 / axes) / 2

    # The field's density.

    @cached_property
    def _groups(self) -> tuple[NDArray, NDArray, NDArray]:
        """The field's points by their V: each one's group, its weight there, and the groups' V."""
        basis, box = self.gas.oscillator, self.gas.box
        lines = [x.ravel() for x in (basis.nodes if basis else box.positions()).values()]
        potential = np.broadcast_to(self.landscape.values(lines), [len(x) for x in lines]).ravel()
        weights = basis.weights.ravel() if basis else np.ones(potential.size)
        shells = self._shell_of(potential - self.bottom) // _COARSER
        groups = (np.cumsum(np.bincount(shells) > 0) - 1)[shells]
        shares = weights / np.bincount(groups, weights)[groups]
        return groups, shares, np.bincount(groups, shares * potential)

    def profile_of(self, amplitudes: NDArray) -> NDArray:
        """The field's mean density at rising values of V. Several fields' may be averaged."""
        if self.gas.is_uniform:
            return np.array([occupations(amplitudes).sum(dtype=float)])
        (groups, shares, _), basis = self._groups, self.gas.oscillator
        psi = basis.to_nodes(amplitudes) if basis else self.gas.basis.to_grid(amplitudes)
        return np.bincount(groups, shares * occupations(psi).ravel())

    def shift(self, density: NDArray) -> NDArray:
        """What it adds to the energy of a thermal atom: U + n·∂U/∂n, which is 2gn."""
        work = "multiply", DENSITY, varying_part(self.gas.given_mean_field, DENSITY)
        own = {DENSITY: density[:, None] + LEAST_DENSITY["float64"], "t": np.float64(self._time)}
        with np.errstate(all="ignore"):
            shifts = value_of(derivative(work, DENSITY), self._lowest_places | own)
        return np.nan_to_num(shifts + 0 * own[DENSITY]).mean(axis=1)

    @cached_property
    def _lowest_places(self) -> dict[str, NDArray]:
        """A sample of those where the gas is dense, for an interaction that varies in space."""
        if not varies_in_space(varying_part(self.gas.given_mean_field, DENSITY)):
            return {}
        lines = [self.cells(axis)[0] for axis in range(self.gas.dimension)]
        along = zip(lines, self.gas.box.positions().values(), strict=True)
        lines = [own if len(own) > 1 else grid[:: 1 + len(grid) // 64] for own, grid in along]
        heights = self.landscape.values(lines) - self.bottom + np.zeros([len(x) for x in lines])
        places = np.argwhere(heights <= max(self.depth + self.temperature, heights.min()))
        places = np.random.default_rng(0).choice(places, _PLACES)
        return {axis: x[at] for axis, x, at in zip(AXES, lines, places.T, strict=False)}

    def gaps(self, chemical_potential: float, profile: NDArray) -> NDArray:
        """Δ in each shell."""
        levels = self.levels[:1] if len(profile) == 1 else self._groups[2]
        density = self.is_inside * np.interp(self.levels, levels, profile)
        return np.maximum(self.levels + self.shift(density) - chemical_potential, self.least_gap)

    # The atoms.

    def bose_densities(self, gaps: NDArray) -> NDArray:
        across = self.occupations.transverse_density(gaps, self.fastest)
        return self.occupations.bose_density(gaps, self.fastest) + across

    def field_densities(self, gaps: NDArray) -> NDArray:
        return self.occupations.classical_density(gaps, self.cutoffs)

    def lacking_densities(self, gaps: NDArray) -> NDArray:
        return self.bose_densities(gaps) - self.field_densities(gaps)

    def lacking(self, chemical_potential: float, profile: NDArray) -> float:
        """The atoms that a field with this `profile_of` lacks. They may be fewer than none."""
        gaps = self.gaps(chemical_potential, profile)
        atoms = float(self.volumes @ self.lacking_densities(gaps))
        if not self.gas.trap:
            return atoms - self._edge_atoms(chemical_potential, profile)
        if self.gas.trap.has_rest or self.gas.potential_table is not None:
            return atoms
        # A trap's levels are known, so an ideal gas of the same least gap shows what they change.
        density = np.interp(self.levels, self._groups[2], profile)
        height = (self.levels + self.shift(density)).min() - self.levels.min()
        level = min(chemical_potential - height - self.bottom, self.gas.trap.zero_point)
        ideal = np.maximum(self.levels - self.bottom - level, self.least_gap)
        smooth = self.occupations.bose_density(ideal, self.fastest) - self.field_densities(ideal)
        return atoms + self._lacking_in_levels(level) - float(self.volumes @ smooth)

    def _edge_atoms(self, chemical_potential: float, profile: NDArray) -> float:
        if len(profile) == 1:
            return 0.0
        gas, potential, levels = self.gas, self._potential_on_grid, self._groups[2]
        gaps = potential + np.interp(potential, levels, self.shift(profile)) - chemical_potential
        energies = (self._cutoff_energy + np.maximum(gaps, 0)) / self.temperature
        kmax = math.sqrt(2 * self._cutoff_energy)
        return edge_atoms(np.minimum(energies, _HIGHEST_WALL), gas.box, kmax, gas.mode_count)

    @cached_property
    def _potential_on_grid(self) -> NDArray:
        lines = [x.ravel() for x in self.gas.box.positions().values()]
        return np.broadcast_to(self.landscape.values(lines), self.gas.shape)

    def _lacking_in_levels(self, level: float) -> float:
        """Of an ideal gas in the trap of the basis, whose μ is that far above its bottom."""
        energies, counts, orders, above = self._levels
        kept = counts @ beyond_equipartition((energies - level) / self.temperature)
        return float(kept + above @ np.exp(orders * (level - energies[0]) / self.temperature))

    @cached_property
    def _levels(self) -> tuple[NDArray, ...]:
        """The kept energies and their counts; and for each j, Σ exp(−jε/k_B·T) over the others."""
        assert self.gas.trap
        heat, trap = self.temperature, self.gas.trap
        energies, counts = np.unique(self.gas.modes.energies.round(9), return_counts=True)
        orders = np.arange(1, min(_MOST_TERMS, 2 + 25 * heat / np.ptp(energies)))
        whole = 1 / np.prod(-np.expm1(-np.outer(orders, trap.frequencies) / heat), axis=1)
        kept = [counts @ np.exp(-j * (energies - energies[0]) / heat) for j in orders]
        return energies, counts, orders, whole - kept
