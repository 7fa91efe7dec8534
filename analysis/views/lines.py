"""Vortex lines in their box, projected from any direction."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.analysis.plotting.panels import GREY, Layer, Panel
from tgpe.analysis.views.stored_fields import (
    box_corner,
    box_sides,
    coarse_graining_of,
    field_at,
    field_times,
    state_of,
    time_titles,
)
from tgpe.catalog.run_store.rows import side_of
from tgpe.solver.vortices.lines import vortex_lines

if TYPE_CHECKING:
    import xarray as xr

AZIMUTH, ELEVATION = 30, 25
LARGEST_TRACED = 128  # a larger field takes too long, and too much memory, to trace on a click
_SHORTEST_LINE = 10  # in ξ: leaves most thermal loops out
_MOST_BOLD = 20
_GAP = np.full((1, 3), np.nan)


class Lines:
    """A run's stored lines, or else those of its stored field, at `times`."""

    def __init__(self, run: "xr.Dataset") -> None:
        self._run, self._traced = run, dict[float, list[NDArray]]()
        self.is_stored, self._sides = "line_points" in run, np.array(box_sides(run))
        self._corner, side = box_corner(run), side_of(run.attrs) or 2 * np.pi
        points = np.prod(self._sides / side * run.attrs.get("resolution", np.inf))
        self.times: NDArray = np.empty(0)
        if self.is_stored:
            self._points, self._numbers, self._times = (
                run[f"line_{name}"].to_numpy() for name in ("points", "number", "time")
            )
            self.times = np.unique(self._times)
        elif len(self._sides) == 3 and points <= 1.001 * LARGEST_TRACED**3:
            self.times = field_times(run)

    def nearest(self, time: float) -> float:
        return float(self.times[abs(self.times - time).argmin()])

    def at(self, time: float) -> list[NDArray]:
        """The points of each line, longest line first."""
        if self.is_stored:
            now = self._times == time
            ends = np.flatnonzero(np.diff(self._numbers[now])) + 1
            return sorted(np.split(self._points[now].astype(float), ends), key=len, reverse=True)
        key = float(np.nan_to_num(time, nan=-1))
        if key not in self._traced:
            state, unit = state_of(self._run, field_at(self._run, time).to_numpy())
            length = 1 if side_of(self._run.attrs) else state.model.coherence_length
            smoothing = coarse_graining_of(self._run, state, unit)
            # Among all the zeros, the thermal loops would hide the vortices.
            shortest = 0 if smoothing is None else _SHORTEST_LINE * length
            found = vortex_lines(state, shortest, coarse_graining=smoothing)
            self._traced[key] = [unit * line.points for line in found]
        return self._traced[key]

    def strokes(
        self, time: float, centre: ArrayLike | None = None
    ) -> list[tuple[Any, int, NDArray]]:
        """The box's edges, the lines' shadow on its floor, and the lines: each a kind of layer, a
        colour and points. The periodic box lies around `centre`, and within the unit sphere."""
        lines, half = self.at(time), self._sides / 2
        middle = self._corner + half if centre is None else centre
        # The long lines stand out from the thermal loops, unless they are a tangle.
        long = sum(3 * len(line) > len(lines[0]) for line in lines)
        long *= long <= _MOST_BOLD
        bold, faint = (
            np.vstack([_GAP, *(_wrapped(line - middle, half) for line in some)])
            for some in (lines[:long], lines[long:])
        )
        shadow = bold * [1, 1, 0] - [0, 0, half[2]]
        parts = [("thin", GREY, half * _edges()), ("thin", 5, shadow)]
        parts += [("thin", 1, faint), ("line", 1, bold)]
        return [(kind, colour, points / np.linalg.norm(half)) for kind, colour, points in parts]

    @cached_property
    def titles(self) -> list[str]:
        return time_titles(self._run, self.times)

    def title(self, time: float) -> str:
        return self.titles[self.times.searchsorted(time)] + ("" if self.at(time) else ": no lines")

    def panel(self, time: float, centre: ArrayLike | None = None) -> Panel:
        (right, up), ends = _view(AZIMUTH, ELEVATION), (-1.01, 1.01)
        layers = [
            Layer(kind, points @ right, points @ up, colour=colour)
            for kind, colour, points in self.strokes(time, centre)
        ]
        title = self.title(time)
        return Panel("", "", layers, title=title, x_range=ends, y_range=ends, frameless=True)


def _wrapped(line: NDArray, half: NDArray) -> NDArray:
    """Brought into the box around the origin, and cut where it crosses a face. It is closed
    unless its ends lie apart, as on the edge of a cloud."""
    steps = (np.diff(line, axis=0, append=line[:1]) + half) % (2 * half) - half
    lengths = np.linalg.norm(steps, axis=1)
    is_closed = lengths[-1] <= 3 * lengths[:-1].max(initial=0)
    points = (np.vstack([line, line[: int(is_closed)]]) + half) % (2 * half) - half
    crossings = np.flatnonzero((abs(np.diff(points, axis=0)) > half).any(axis=1)) + 1
    return np.vstack([np.insert(points, crossings, np.nan, axis=0), _GAP])


def _view(azimuth: float, elevation: float) -> NDArray:
    """The screen's right and up, in the box. z stays upright."""
    turn, tilt = np.radians([azimuth, elevation])
    right = [-np.sin(turn), np.cos(turn), 0]
    up = [-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)]
    return np.array([right, up])


def _edges() -> NDArray:
    along_x = [np.vstack([[-1, a, b], [1, a, b], _GAP]) for a in (-1, 1) for b in (-1, 1)]
    return np.vstack([np.roll(np.vstack(along_x), axis, axis=1) for axis in range(3)])
