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
from tgpe.solver.vortices.cloud import are_inside
from tgpe.solver.vortices.sampling import OffGrid


def nearest_image(offsets: NDArray, sides: ArrayLike = 2 * np.pi) -> NDArray:
    half = np.divide(sides, 2)
    return (offsets + half) % (2 * half) - half


class VortexLine:
    """A curve of zeros of ψ, which closes on itself or on one of its periodic images.

    `points` has shape (n, 3), runs along the vorticity, and goes on through the faces of the box
    without jumping back. `winding` counts the box lengths along x, y and z from the first point
    to its return: (0, 0, 0) for a loop. A line that `is_open` ends at the edge of a cloud.
    """

    _sides: Any = 2 * np.pi  # of a line that 0.1.0 pickled
    _corner: Any = 0.0
    is_open = False

    def __init__(
        self,
        points: NDArray,
        sides: ArrayLike = 2 * np.pi,
        corner: ArrayLike = 0.0,
        *,
        is_open: bool = False,
    ) -> None:
        self._sides, self._corner, self.is_open = np.asarray(sides), corner, is_open
        self._steps = nearest_image(np.roll(points, -1, axis=0) - points, sides)
        self._steps[-1] *= not is_open
        self.points = points[0] + np.cumsum(self._steps, axis=0) - self._steps
        self.winding = tuple(map(round, self._steps.sum(axis=0) / self._sides * (not is_open)))
        self._lengths = np.sqrt((self._steps**2).sum(axis=1))
        self.length = float(self._lengths.sum())

    @cached_property
    def centre(self) -> NDArray:
        """The mean position along the line, within the box."""
        middles = self.points + self._steps / 2
        weights = self._lengths if self.length else None
        mean = np.average(middles, axis=0, weights=weights)
        return (mean - self._corner) % self._sides + self._corner

    @cached_property
    def area(self) -> NDArray:
        """½∮r × dr of a loop: its area as a vector, which points where a ring moves."""
        return np.cross(self.points - self.points[0], self._steps).sum(axis=0) / 2

    @property
    def radius(self) -> float | None:
        """That of the circle with the loop's area. None for any other line."""
        is_loop = not (self.is_open or any(self.winding))
        return math.sqrt(math.hypot(*self.area) / math.pi) if is_loop else None

    def __repr__(self) -> str:
        centre = ", ".join(f"{value:.3f}" for value in self.centre)
        return f"<VortexLine of length {self.length:.4g} at ({centre}), winding {self.winding}>"


class LineFinder:
    """Work arrays for one model."""

    def __init__(
        self, model: Model, coarse_graining: float = 0.0, *, minds_vacuum: bool = False
    ) -> None:
        self._model, self._minds_vacuum = model, minds_vacuum
        if model.dimension != 3:
            other = "point_vortices" if model.dimension == 2 else "winding_number"
            raise ParameterError(f"Vortex lines need dimension = 3. In this box use {other}.")
        self._box, self._sampling = model.box, OffGrid(model, coarse_graining)

    def _joined(self, amplitudes: NDArray) -> tuple[NDArray, NDArray, NDArray | None]:
        """The zeros' positions, the one that follows each, and which are in the cloud."""
        psi = self._sampling.field(amplitudes)
        faces = zeros.pierced_faces(psi)
        points = zeros.locate(psi, faces)
        inside = are_inside(self._model, psi, faces) if self._minds_vacuum else None
        return self._sampling.positions(points), zeros.successors(faces, points, psi.shape), inside

    def find(self, amplitudes: NDArray, shortest: float = 0.0) -> list[VortexLine]:
        box, (points, following, inside) = self._box, self._joined(amplitudes)
        order, ends = zeros.cycles(following)
        cycles = np.split(order, ends[:-1]) if len(ends) else []
        # No step is longer than two spacings, which rules most thermal loops out at a glance.
        lines = [
            VortexLine(points[piece], box.lengths, box.corner, is_open=len(piece) < len(cycle))
            for cycle in cycles
            if 2 * box.spacing * len(cycle) >= shortest
            for piece in _pieces(cycle, inside)
        ]
        return sorted((x for x in lines if x.length >= shortest), key=lambda line: -line.length)

    def total_length(self, amplitudes: NDArray) -> float:
        points, following, inside = self._joined(amplitudes)
        steps = nearest_image(points[following] - points, self._box.lengths)
        steps = steps if inside is None else steps[inside & inside[following]]
        return float(np.sqrt((steps**2).sum(axis=1)).sum())


def _pieces(cycle: NDArray, inside: NDArray | None) -> list[NDArray]:
    """The stretches of a closed curve that lie in the cloud."""
    if inside is None or inside[cycle].all():
        return [cycle]
    cycle = np.roll(cycle, -inside[cycle].argmin())
    pieces = np.split(cycle, np.flatnonzero(np.diff(inside[cycle])) + 1)
    return [piece for piece in pieces[1::2] if len(piece) > 1]


def vortex_lines(
    state: State, shortest: float = 0.0, *, coarse_graining: float = 0.0
) -> list[VortexLine]:
    """The state's vortex lines of at least that length, longest first.

    With `coarse_graining` the field is first smoothed by a Gaussian of that standard deviation,
    which leaves out the loops that are not much wider. Zeros in the vacuum around a cloud are left
    out too.
    """
    state = state.unfolded()
    return LineFinder(state.model, coarse_graining, minds_vacuum=True).find(
        state.amplitudes, shortest
    )


def vortex_length(state: State, coarse_graining: float = 0.0) -> float:
    """The length of all the `vortex_lines` together."""
    state = state.unfolded()
    return LineFinder(state.model, coarse_graining, minds_vacuum=True).total_length(
        state.amplitudes
    )
