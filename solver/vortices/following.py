"""Following one ring, or the four lines of the lattice, among short-lived thermal loops.

Positions are line integrals, so a wiggle or a small loop that joins for a moment hardly moves
them. A follower's `fate` is "followed" until it loses its vortex, and says why after that.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.model import Model
from tgpe.solver.resumable import Resumable
from tgpe.solver.vortices.lines import LineFinder, VortexLine, nearest_image

FOLLOWED, COLLAPSED, RECONNECTED = "followed", "collapsed", "reconnected"
_SMALLEST_RING = 2.0  # in ξ: thermal loops reach this size


def kelvin_amplitudes(ring: VortexLine, count: int) -> tuple[NDArray, NDArray]:
    """∮(r, z)·exp(−inφ)dφ/2π for n = 0 … count, around the ring's axis along z.

    So r(φ) = Σ r_n exp(inφ) over both signs of n, and a wave of amplitude A has |r_n| = A/2.
    """
    offsets = ring.points - ring.centre
    offsets -= 2 * np.pi * np.rint(offsets.mean(axis=0) / (2 * np.pi))
    across = offsets[:, 0] + 1j * offsets[:, 1]
    turns = np.angle(np.roll(across, -1) * across.conj())
    if turns.sum() < np.pi:  # a small, crumpled ring can miss its own centre for a moment
        turns = abs(turns)
    shares = (turns + np.roll(turns, 1)) / (2 * turns.sum())
    shape = np.stack([abs(across), offsets[:, 2]])
    # The mean goes first: the points are uneven, and it would leak into every mode.
    means = (shape * shares).sum(axis=1)
    waves = np.exp(-1j * np.outer(np.arange(count + 1), np.angle(across))) * shares
    radial, axial = np.einsum("nj,cj->cn", waves, shape - means[:, None])
    radial[0], axial[0] = means
    return radial, axial


class RingFollower(Resumable):
    """`position` starts at the box's centre, and goes on through its faces. `radius` is that of
    the area across z."""

    changing = ("position", "radius", "fate")

    def __init__(self, model: Model, radius: float) -> None:
        self._finder, self._core = LineFinder(model), model.coherence_length
        self.position, self.radius, self.fate = np.full(3, np.pi), radius, FOLLOWED
        self.lines: list[VortexLine] = []

    def follow(self, amplitudes: NDArray) -> bool:
        """Find the ring again. Returns whether it is still there."""
        if self.fate != FOLLOWED:
            return False
        for line in self._finder.find(amplitudes, shortest=np.pi * self.radius):
            radius = np.sqrt(max(0, line.area[2]) / np.pi)
            shift = nearest_image(line.centre - self.position)
            similar = abs(radius - self.radius) < 0.15 * self.radius + self._core
            if not any(line.winding) and similar and np.hypot(*shift[:2]) < self.radius:
                if radius < _SMALLEST_RING * self._core:
                    break
                self.lines, self.radius, self.position = [line], radius, self.position + shift
                return True
        self.fate = COLLAPSED if self.radius < 2 * _SMALLEST_RING * self._core else RECONNECTED
        return False


class LatticeFollower(Resumable):
    """`positions` are the (y, z) of each line, averaged over x, and `signs` their windings."""

    changing = ("positions", "fate")

    def __init__(self, model: Model) -> None:
        self._finder = LineFinder(model)
        self.positions = np.pi / 2 * np.array([[1.0, 1], [3, 3], [1, 3], [3, 1]])
        self.signs = np.array([1, 1, -1, -1])
        self.fate = FOLLOWED
        self.lines: list[VortexLine] = []

    def follow(self, amplitudes: NDArray) -> bool:
        """Find the four lines again. Returns whether they are still there."""
        if self.fate != FOLLOWED:
            return False
        lines = [line for line in self._finder.find(amplitudes, 2 * np.pi - 1) if any(line.winding)]
        shifts = []
        for sign, position in zip(self.signs, self.positions, strict=True):
            alike = [line for line in lines if line.winding == (sign, 0, 0)]
            offsets = [nearest_image(_across(line) - position) for line in alike]
            shifts += [offset for offset in offsets if np.hypot(*offset) < 1]
        if len(shifts) != 4 or len(lines) != 4:
            self.fate = RECONNECTED
            return False
        self.lines, self.positions = lines, self.positions + shifts
        return True


def _across(line: VortexLine) -> NDArray:
    """∮(y, z)dx/∮dx."""
    steps = nearest_image(np.roll(line.points, -1, axis=0) - line.points)
    middles = line.points + steps / 2
    return (middles[:, 1:] * steps[:, :1]).sum(axis=0) / steps[:, 0].sum()
