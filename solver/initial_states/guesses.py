"""The fields from which the search for a ground state descends."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.local_density import (
    EquationOfState,
    blurred_potential,
    given_mean_field,
)
from tgpe.solver.state import State

_MOST_WELLS = 6
_NUDGE = 0.05
_OFF_CENTRE = np.array([-0.019, -0.011, -0.007])  # of the box's sides


class Guesses:
    def __init__(self, gas: Gas) -> None:
        self._gas, self._potential = gas, blurred_potential(gas)
        self.local_gas = EquationOfState(gas, self._potential)

    def thomas_fermi(self, chemical_potential: float) -> NDArray:
        """Their density, with tails that reach every well. It is 1 at most if nothing repels."""
        local_gas = self.local_gas
        zero_point = self._gas.box.smallest_wavenumber * math.sqrt(np.ptp(self._potential) / 2)
        depth = max(chemical_potential - local_gas.bottom, 0.0) + zero_point + 1e-300
        tails = np.exp((local_gas.bottom - self._potential) / depth)
        if not 0 < (peak := local_gas.density(depth)) < math.inf:
            return tails
        return local_gas.density(chemical_potential - self._potential) + 0.01 * peak * tails

    def of_atoms(self, atoms: float) -> Iterator[State]:
        """One over all wells. If the gas attracts, first one in each of the deepest."""
        gas, local_gas = self._gas, self.local_gas
        chemical_potential, peak = local_gas.cloud(atoms)
        density = self.thomas_fermi(chemical_potential)
        if local_gas.attracts:
            landscape = self._potential + (given_mean_field(gas, peak) - given_mean_field(gas, 0.0))
            wells = _wells(gas, landscape)
            for well in wells:
                if local_gas.liquid_density:
                    yield self._drop(landscape, well, atoms, peak)
                else:
                    yield self._holding(atoms, density * self._bell(wells, well))
        yield self._holding(atoms, density)
        if local_gas.liquid_density and np.ptp(self._potential):  # a trap may hold it as a gas too
            yield self._holding(atoms, self.thomas_fermi(-math.inf))

    def _holding(self, atoms: float, density: NDArray) -> State:
        state = State.from_field(self._gas, np.sqrt(density))
        return scaled(state, atoms)

    def _offsets(self, well: NDArray) -> list[NDArray]:
        along = zip(self._gas.coordinates.values(), well, self._gas.lengths, strict=True)
        return [_nearest(x - at, side) for x, at, side in along]

    def _bell(self, wells: NDArray, well: NDArray) -> NDArray:
        """Around that well, and clear of the others."""
        lengths = np.array(self._gas.lengths)
        gaps = np.linalg.norm(_nearest(wells - well, lengths), axis=1)
        widths = np.minimum(lengths / 4, gaps[gaps > 0].min(initial=np.inf) / 3)
        return np.exp(-sum((x / w) ** 2 for x, w in zip(self._offsets(well), widths, strict=True)))

    def _drop(self, landscape: NDArray, well: NDArray, atoms: float, density: float) -> State:
        """Of liquid, and so smaller than the droplet: a wider guess might evaporate."""
        gas, volume = self._gas, atoms / density
        squares = sum(x**2 for x in self._offsets(well))
        heights = landscape + self.local_gas.binding * squares / volume ** (2 / gas.dimension)
        count = min(int(gas.box.points * volume / gas.volume), gas.box.points - 1)
        rim = np.partition(heights, count, axis=None)[count]
        drop = State.from_field(gas, heights <= rim + 1e-9 * (rim - heights.min()))
        drop.amplitudes *= np.exp(-4 * gas.cutoff_shares())  # so that it does not ring
        return scaled(drop, atoms)


def nudged(state: State) -> State:
    """Times 1 plus a little of a real field with waves of all lengths, and no symmetry."""
    gas, waves = state.model, state.model.on_plane_waves
    k2 = waves.modes.k2
    noise = np.random.default_rng(0).standard_normal(2 * k2.size).view(complex)
    weights = (k2 + gas.box.smallest_wavenumber**2) ** (-gas.dimension / 4 - 0.25)
    ripples = State(waves, noise * weights).to_field().real
    moved = State.from_field(gas, state.to_field() * (1 + _NUDGE * ripples / ripples.std()))
    return scaled(moved, gas.volume * float(np.sum(abs(state.amplitudes) ** 2)))


def scaled(state: State, atoms: float) -> State:
    present = state.model.volume * np.sum(abs(state.amplitudes) ** 2)
    return State(state.model, state.amplitudes * math.sqrt(atoms / present))


def _nearest(offsets: NDArray, side: NDArray | float) -> NDArray:
    return (offsets + side / 2) % side - side / 2


def _wells(gas: Gas, potential: NDArray) -> NDArray:
    """Where the deepest lie, over [well, axis]. The first of equal ones will hold the gas.

    So they come in the order of their distance from a point just off the box's centre, which
    does not depend on the grid.
    """
    if not np.ptp(potential):
        return np.zeros((1, gas.dimension))
    from scipy import ndimage  # slow to import

    heights = np.round((potential - potential.min()) / np.ptp(potential), 9)
    is_floor = heights == ndimage.minimum_filter(heights, 5, mode="wrap")
    labels, _ = ndimage.label(is_floor & (heights < 0.99), np.ones([3] * gas.dimension))
    middles = []
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        points = np.argwhere(labels[part] == label) + [along.start for along in part]
        middle = points.mean(axis=0) + 0.01  # of two equally near, the box's centre is the later
        middles.append(points[np.argmin(((points - middle) ** 2).sum(axis=1))])
    # A well's true floor may lie this much lower, between the grid's points.
    floors = (heights - ndimage.laplace(heights, mode="wrap") / 6)[tuple(np.transpose(middles))]
    places = gas.box.corner + gas.box.spacing * np.array(middles)
    distances = np.linalg.norm(places - _OFF_CENTRE[: gas.dimension] * gas.lengths, axis=1)
    deepest = np.lexsort((distances, np.maximum(floors, 0.0)))[:_MOST_WELLS]
    return places[deepest[np.argsort(distances[deepest])]]
