"""The shifts and turns that leave an equation as it is, and what they do to a field."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, value_of
from tgpe.solver.barriers.grand_potential import dot, norm
from tgpe.solver.equation import Equation
from tgpe.solver.state import State
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

_ANGLES = 0.7, 1.9  # no lattice has both
# How far U may change under a symmetry, on average over the atoms, over the fluid's energy.
_IN_A_FORMULA, _IN_A_TABLE = 1e-4, 3e-3
_MOVED = 1e-2  # of a field: a smaller change by a whole turn or box is none


class Motion(NamedTuple):
    """A shift along one axis, or a turn in the plane of two. It comes back after its `period`."""

    axes: tuple[int, ...]
    period: float


class Symmetries:
    """Those of an equation where the field `home` has its atoms. `depth` is its energy scale."""

    def __init__(self, equation: Equation, home: NDArray, depth: float) -> None:
        self._equation, self._depth, box = equation, depth, equation.box
        self._places = np.array(np.meshgrid(*box.positions().values(), indexing="ij"))
        self._density = occupations(equation.basis.to_grid(home))
        shape = self._along(0).shape
        self._corner, self._sides = (
            self._places.reshape(shape[0], -1)[:, 0].reshape(shape),
            np.reshape(box.lengths, shape),
        )
        # Turns are about the cloud's middle. The square leaves out the ripples of a cutoff.
        middle = [np.average(x, weights=self._density**2) for x in self._places]
        self._middle = np.reshape(middle, shape)

    @cached_property
    def motions(self) -> list[Motion]:
        equation, found = self._equation, []
        for axis, side in enumerate(equation.lengths):
            moved = (self._places + self._along(axis) * side * x / 7 for x in _ANGLES)
            if not equation.oscillator and all(map(self._keeps_mean_field, moved)):
                found.append(Motion((axis,), side))
        free = {one.axes[0] for one in found}
        for axes in itertools.combinations(range(equation.dimension), 2):
            turned = (self._turned_places(axes, angle) for angle in _ANGLES)
            if not free & {*axes} and all(map(self._keeps_mean_field, turned)):
                found.append(Motion(axes, 2 * math.pi))
        return found

    def broken_by(self, amplitudes: NDArray) -> list[Motion]:
        """The motions that do more to a field than turn its phase."""
        return [motion for motion, _ in self._tangents(amplitudes)]

    def flat_directions(self, amplitudes: NDArray) -> list[NDArray]:
        """At right angles to each other. Each is as long as the way around its symmetry."""
        return [2j * math.pi * amplitudes, *(tangent for _, tangent in self._tangents(amplitudes))]

    def _tangents(self, amplitudes: NDArray) -> Iterator[tuple[Motion, NDArray]]:
        earlier = [1j * amplitudes]
        for motion in self.motions:
            tangent = motion.period * self._generated(amplitudes, motion)
            for other in earlier:
                tangent = tangent - dot(other, tangent) / dot(other, other) * other
            # A cutoff leaves ripples, which a turn would take for a shape.
            smooth = tangent * (self._equation.cutoff_shares() < 0.5)
            if norm(smooth) > _MOVED * norm(amplitudes) * (1 if len(motion.axes) == 1 else 3):
                earlier.append(tangent)
                yield motion, tangent

    def _generated(self, amplitudes: NDArray, motion: Motion) -> NDArray:
        equation = self._equation
        if len(motion.axes) == 1:
            return 1j * equation.modes.components[motion.axes[0]] * amplitudes
        field, slopes = equation.basis.to_grid(amplitudes), []
        for axis in motion.axes:
            k = 2 * np.pi * np.fft.fftfreq(equation.shape[axis], equation.box.spacing)
            k = np.expand_dims(k, [x for x in range(equation.dimension) if x != axis])
            slopes.append(np.fft.ifft(1j * k * np.fft.fft(field, axis=axis), axis=axis))
        x, y = (self._places - self._middle)[list(motion.axes)]
        return equation.basis.from_grid(x * slopes[1] - y * slopes[0])

    def turned(self, amplitudes: NDArray, motion: Motion, angle: float) -> NDArray:
        """By interpolation, and so to a few digits."""
        field = self._equation.basis.to_grid(amplitudes)
        places = self._turned_places(motion.axes, angle)
        return State.from_field(self._equation, self._interpolated(field, places)).amplitudes

    def _along(self, axis: int) -> NDArray:
        count = self._equation.dimension
        return np.eye(count)[axis].reshape(count, *[1] * count)

    def _turned_places(self, axes: tuple[int, ...], angle: float) -> NDArray:
        places = self._places - self._middle
        turned = (places[axes[0]] + 1j * places[axes[1]]) * np.exp(1j * angle)
        places[axes[0]], places[axes[1]] = turned.real, turned.imag
        return places + self._middle

    def _interpolated(self, values: NDArray, places: NDArray) -> NDArray:
        from scipy.ndimage import map_coordinates  # slow to import

        points = (places - self._corner) / self._equation.box.spacing
        return map_coordinates(values, points, mode="grid-wrap")

    def _keeps_mean_field(self, places: NDArray) -> bool:
        equation, axes = self._equation, self._equation.box.axes
        table = equation.settings.get("potential_table")
        if table is None and not names_in(equation.given_mean_field) & {*axes}:
            return True
        inside = (places - self._corner) % self._sides + self._corner
        fixed = {DENSITY: self._density, "t": np.float64(0)}
        with np.errstate(all="ignore"):
            here, there = (
                value_of(equation.given_mean_field, dict(zip(axes, x, strict=True)) | fixed)
                for x in (self._places, inside)
            )
        change = here - there + (0 if table is None else table - self._interpolated(table, inside))
        # The corners of the box have only a cutoff's ripples, and no turn keeps them.
        weights = self._density * (self._density > 1e-3 * self._density.max())
        mean = np.average(np.broadcast_to(abs(change), weights.shape), weights=weights)
        return bool(mean < (_IN_A_FORMULA if table is None else _IN_A_TABLE) * self._depth)
