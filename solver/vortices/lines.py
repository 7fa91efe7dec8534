"""Vortex lines as oriented closed curves."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State, checked_state
from tgpe.solver.vortices import zeros
from tgpe.solver.vortices.cloud import are_inside, cloud_of
from tgpe.solver.vortices.cores import are_cores
from tgpe.solver.vortices.sampling import OffGrid, Sample

_LONGEST_GAP, _FEWEST_GAP_STEPS = 6, 8  # between cores on one line: in healing lengths, and steps
_FEWEST_CORES, _LEAST_SHARE = 4, 1 / 3  # of the points of a line


def nearest_image(offsets: NDArray, sides: ArrayLike = 2 * np.pi) -> NDArray:
    half = np.divide(sides, 2)
    return (offsets + half) % (2 * half) - half


class VortexLine:
    """A curve of zeros of ψ, which closes on itself or on one of its periodic images.

    `points` has shape (n, 3), runs along the vorticity, and goes on through the faces of the box
    without jumping back. `winding` counts the box lengths along x, y and z from the first point
    to its return: (0, 0, 0) for a loop. A line that `is_open` ends at the edge of a cloud.
    """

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
        self, model: Equation, coarse_graining: float | None = 0.0, *, minds_vacuum: bool = False
    ) -> None:
        self._model, self._minds_vacuum = model, minds_vacuum
        if model.dimension != 3:
            other = "point_vortices" if model.dimension == 2 else "winding_number"
            raise ParameterError(f"Vortex lines need dimension = 3. In this box use {other}.")
        self._box, self.sampling = model.box, OffGrid(model, coarse_graining)

    def _joined(self, sample: Sample) -> tuple[NDArray, NDArray, NDArray]:
        """The zeros' positions, the one that follows each, and which of them count."""
        (psi, noise), spacing = sample, self._box.spacing
        faces = zeros.pierced_faces(psi)
        points = zeros.locate(psi, faces)
        following = zeros.successors(faces, points, psi.shape)
        cloud = cloud_of(self._model, psi) if self._minds_vacuum and len(faces) else None
        counted = are_inside(cloud, faces)
        if noise and len(faces):
            gap = max(_FEWEST_GAP_STEPS, _LONGEST_GAP * noise.core / spacing)
            cores = are_cores(psi, faces, cloud, noise, spacing)
            counted = _along_cores(following, counted, cores, gap)
        return self.sampling.positions(points), following, counted

    def find(self, amplitudes: NDArray, shortest: float = 0.0) -> list[VortexLine]:
        points, following, counted = self._joined(self.sampling.sample(amplitudes))
        box, (order, ends) = self._box, zeros.cycles(following)
        cycles = np.split(order, ends[:-1]) if len(ends) else []
        # No step is longer than two spacings, which rules most thermal loops out at a glance.
        lines = [
            VortexLine(points[piece], box.lengths, box.corner, is_open=len(piece) < len(cycle))
            for cycle in cycles
            if 2 * box.spacing * len(cycle) >= shortest
            for piece in _pieces(cycle, counted)
        ]
        return sorted((x for x in lines if x.length >= shortest), key=lambda line: -line.length)

    def amount(self, sample: Sample) -> float:
        """The length of all lines."""
        points, following, counted = self._joined(sample)
        steps = nearest_image(points[following] - points, self._box.lengths)
        return float(np.sqrt((steps[counted & counted[following]] ** 2).sum(axis=1)).sum())


def _stretches(following: NDArray, chosen: NDArray) -> NDArray:
    """A number for each point, which chosen points share while they follow each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts = np.flatnonzero(chosen & chosen[following])
    links = coo_array((np.ones(len(starts)), (starts, following[starts])), [len(chosen)] * 2)
    return connected_components(links, directed=False)[1]


def _along_cores(following: NDArray, inside: NDArray, cores: NDArray, gap: float) -> NDArray:
    """The points of the vortex lines.

    Where a line touches a plane of the grid, its zeros in that plane cancel and are no cores. So a
    line goes on over a gap of that many points. It must be made of cores for a good part.
    """
    gaps = _stretches(following, inside & ~cores)
    kept = inside & (np.bincount(gaps)[gaps] <= gap)
    lines = _stretches(following, kept)
    needed = np.maximum(_FEWEST_CORES, _LEAST_SHARE * np.bincount(lines))
    return (np.bincount(lines, cores) >= needed)[lines]


def _pieces(cycle: NDArray, counted: NDArray) -> list[NDArray]:
    """The stretches of a closed curve that count."""
    if (kept := counted[cycle]).all():
        return [cycle]
    if not kept.any():
        return []
    cycle = np.roll(cycle, -kept.argmin())
    pieces = np.split(cycle, np.flatnonzero(np.diff(counted[cycle])) + 1)
    return [piece for piece in pieces[1::2] if len(piece) > 1]


def vortex_lines(
    state: State, shortest: float = 0.0, *, coarse_graining: float | None = None
) -> list[VortexLine]:
    """The state's vortex lines of at least that length, longest first.

    By default a line counts where the fluid all around it stands above the field's own noise.
    `coarse_graining=0` gives every line of zeros in the cloud. A length gives those of the field
    smoothed by a Gaussian of that standard deviation, without the loops that are not much wider.
    """
    state = checked_state(state).unfolded()
    finder = LineFinder(state.model, coarse_graining, minds_vacuum=True)
    return finder.find(state.amplitudes, shortest)


def vortex_length(state: State, coarse_graining: float | None = None) -> float:
    """The length of all the `vortex_lines` together."""
    state = checked_state(state).unfolded()
    finder = LineFinder(state.model, coarse_graining, minds_vacuum=True)
    return finder.amount(finder.sampling.sample(state.amplitudes))
