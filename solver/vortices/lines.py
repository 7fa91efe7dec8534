"""Vortex lines as oriented closed curves."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.transforms import Grid
from tgpe.solver.vortices import zeros

# The field is sampled this far off the grid, in spacings, because symmetric states put their
# zeros exactly on grid planes, where rounding would decide which face they pierce.
_OFFSET = np.array([0.2113, 0.3719, 0.4337])


def nearest_image(offsets: NDArray) -> NDArray:
    return (offsets + np.pi) % (2 * np.pi) - np.pi


class VortexLine:
    """A curve of zeros of ψ, which closes on itself or on one of its periodic images.

    `points` has shape (n, 3), runs along the vorticity, and goes on through the faces of the box
    without jumping back. `winding` counts the box lengths along x, y and z from the first point
    to its return: (0, 0, 0) for a loop.
    """

    def __init__(self, points: NDArray) -> None:
        self._steps = nearest_image(np.roll(points, -1, axis=0) - points)
        self.points = points[0] + np.cumsum(self._steps, axis=0) - self._steps
        self.winding = tuple(round(total / (2 * np.pi)) for total in self._steps.sum(axis=0))
        self._lengths = np.sqrt((self._steps**2).sum(axis=1))
        self.length = float(self._lengths.sum())

    @cached_property
    def centre(self) -> NDArray:
        """The mean position along the line, within the box."""
        middles = self.points + self._steps / 2
        weights = self._lengths if self.length else None
        return np.average(middles, axis=0, weights=weights) % (2 * np.pi)

    @cached_property
    def area(self) -> NDArray:
        """½∮r × dr of a loop: its area as a vector, which points where a ring moves."""
        return np.cross(self.points - self.points[0], self._steps).sum(axis=0) / 2

    @property
    def radius(self) -> float | None:
        """That of the circle with the loop's area. None for a line that winds around the box."""
        return None if any(self.winding) else math.sqrt(math.hypot(*self.area) / math.pi)

    def __repr__(self) -> str:
        centre = ", ".join(f"{value:.3f}" for value in self.centre)
        return f"<VortexLine of length {self.length:.4g} at ({centre}), winding {self.winding}>"


class LineFinder:
    """Work arrays for one model. Single precision is ample, and halves the cost."""

    def __init__(self, model: Model) -> None:
        self._size = model.resolution
        self._spacing = 2 * np.pi / model.resolution
        self._grid = Grid(model.resolution, model.modes, np.dtype(np.complex64))
        shift = (model.wave_vectors * _OFFSET * self._spacing).sum(axis=1)
        self._shift = np.exp(1j * shift).astype(model.complex_type)

    def find(self, amplitudes: NDArray, shortest: float = 0.0) -> list[VortexLine]:
        psi = self._grid.synthesize(amplitudes * self._shift)
        if not np.isfinite(psi[0, 0, 0]):
            raise ParameterError("The field holds NaN or infinite values.")
        faces = zeros.pierced_faces(psi)
        points = zeros.locate(psi, faces)
        order, ends = zeros.cycles(zeros.successors(faces, points, self._size))
        curves = np.split((points[order] + _OFFSET) * self._spacing, ends[:-1]) if len(ends) else []
        # No step is longer than two spacings, which rules most thermal loops out at a glance.
        lines = [
            VortexLine(curve) for curve in curves if 2 * self._spacing * len(curve) >= shortest
        ]
        return sorted((x for x in lines if x.length >= shortest), key=lambda line: -line.length)


def vortex_lines(state: State, shortest: float = 0.0) -> list[VortexLine]:
    """The state's vortex lines of at least that length, longest first."""
    state = state.unfolded()
    return LineFinder(state.model).find(state.amplitudes, shortest)
