"""Vortex lines as oriented closed curves."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.vortices import zeros
from tgpe.solver.vortices.sampling import OffGrid


def nearest_image(offsets: NDArray, sides: ArrayLike = 2 * np.pi) -> NDArray:
    half = np.divide(sides, 2)
    return (offsets + half) % (2 * half) - half


class VortexLine:
    """A curve of zeros of ψ, which closes on itself or on one of its periodic images.

    `points` has shape (n, 3), runs along the vorticity, and goes on through the faces of the box
    without jumping back. `winding` counts the box lengths along x, y and z from the first point
    to its return: (0, 0, 0) for a loop.
    """

    _sides: Any = 2 * np.pi  # of a line that 0.1.0 pickled

    def __init__(self, points: NDArray, sides: ArrayLike = 2 * np.pi) -> None:
        self._sides = np.asarray(sides)
        self._steps = nearest_image(np.roll(points, -1, axis=0) - points, sides)
        self.points = points[0] + np.cumsum(self._steps, axis=0) - self._steps
        self.winding = tuple(round(turns) for turns in self._steps.sum(axis=0) / self._sides)
        self._lengths = np.sqrt((self._steps**2).sum(axis=1))
        self.length = float(self._lengths.sum())

    @cached_property
    def centre(self) -> NDArray:
        """The mean position along the line, within the box."""
        middles = self.points + self._steps / 2
        weights = self._lengths if self.length else None
        return np.average(middles, axis=0, weights=weights) % self._sides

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
    """Work arrays for one model."""

    def __init__(self, model: Model, coarse_graining: float = 0.0) -> None:
        if model.dimension != 3:
            other = "point_vortices" if model.dimension == 2 else "winding_number"
            raise ParameterError(f"Vortex lines need dimension = 3. In this box use {other}.")
        self._box, self._sampling = model.box, OffGrid(model, coarse_graining)

    def _joined(self, amplitudes: NDArray) -> tuple[NDArray, NDArray]:
        """The zeros' positions, and the one that follows each."""
        psi = self._sampling.field(amplitudes)
        faces = zeros.pierced_faces(psi)
        points = zeros.locate(psi, faces)
        return self._sampling.positions(points), zeros.successors(faces, points, psi.shape)

    def find(self, amplitudes: NDArray, shortest: float = 0.0) -> list[VortexLine]:
        points, following = self._joined(amplitudes)
        order, ends = zeros.cycles(following)
        curves = np.split(points[order], ends[:-1]) if len(ends) else []
        # No step is longer than two spacings, which rules most thermal loops out at a glance.
        lines = [
            VortexLine(curve, self._box.lengths)
            for curve in curves
            if 2 * self._box.spacing * len(curve) >= shortest
        ]
        return sorted((x for x in lines if x.length >= shortest), key=lambda line: -line.length)

    def total_length(self, amplitudes: NDArray) -> float:
        points, following = self._joined(amplitudes)
        steps = nearest_image(points[following] - points, self._box.lengths)
        return float(np.sqrt((steps**2).sum(axis=1)).sum())


def vortex_lines(
    state: State, shortest: float = 0.0, *, coarse_graining: float = 0.0
) -> list[VortexLine]:
    """The state's vortex lines of at least that length, longest first.

    With `coarse_graining` the field is first smoothed by a Gaussian of that standard deviation,
    which leaves out the loops that are not much wider.
    """
    state = state.unfolded()
    return LineFinder(state.model, coarse_graining).find(state.amplitudes, shortest)


def vortex_length(state: State, coarse_graining: float = 0.0) -> float:
    """The length of all the `vortex_lines` together."""
    state = state.unfolded()
    return LineFinder(state.model, coarse_graining).total_length(state.amplitudes)
