"""A string of fields between two fixed ends, which sinks toward the lowest way across."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import GrandPotential, aligned, norm

_STEPS_OF_A_BEAD = 4


def respaced(beads: NDArray, count: int, weights: NDArray) -> NDArray:
    """So many beads along the same string, evenly spaced in the norm with these weights."""
    beads = np.array(beads)
    for place in range(1, len(beads)):  # a turn of the global phase is no way
        beads[place] = aligned(beads[place], beads[place - 1])
    lengths = np.sqrt(abs(np.diff(beads, axis=0)) ** 2 @ weights)
    along = np.append(0, np.cumsum(lengths))
    places = np.interp(np.linspace(0, along[-1], count), along, np.arange(len(beads)))
    before = np.minimum(places.astype(int), len(beads) - 2)
    shares = (places - before)[:, None]
    return (1 - shares) * beads[before] + shares * beads[before + 1]


def sunk(potential: GrandPotential, beads: NDArray, rounds: int) -> NDArray:
    """Each inner bead descends across the string, by no more than the way to its neighbours."""
    stiffness, beads = potential.stiffness, np.array(beads)
    for _ in range(rounds):
        heights = [potential(bead) for bead in beads]
        gaps = np.diff(beads, axis=0)
        for place in range(1, len(beads) - 1):
            before, here, after = heights[place - 1 : place + 2]
            # The way to the higher neighbour keeps the string from kinking.
            tangent = gaps[place - 1] * (before > here) + gaps[place] * (after > here)
            if (before > here) == (after > here):
                tangent = gaps[place - 1] + gaps[place]
            stride = 0.2 * min(norm(gaps[place - 1]), norm(gaps[place])) / norm(beads[place])
            found = potential.descended(
                beads[place], _STEPS_OF_A_BEAD, stride, [stiffness * tangent]
            )
            beads[place] = found.state.amplitudes
        beads = respaced(beads, len(beads), stiffness)
    return beads
