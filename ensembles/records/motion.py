"""Velocities and lines of the vortices that a run follows."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.common.quantities import LENGTH, NUMBER, SPEED, TIME
from tgpe.ensembles.records.results import Results
from tgpe.solver.vortices.points import PointVortices

_STRETCHES = 10

LINE_RESULTS = {
    "line_points": "Vortex lines at some times: (x, y, z) of each `point`, line after line.",
    "line_number": "The line that each `point` belongs to.",
    "line_time": "The time of each `point`.",
}
POINT_RESULTS = {
    "vortex_position": "In 2D, point vortices at some times: (x, y) of each `vortex`.",
    "vortex_sign": "The sign of each.",
    "vortex_time": "The time of each.",
}


def rate(times: NDArray, positions: NDArray) -> tuple[float, float]:
    """The least-squares velocity of a position that diffuses and also jitters, and its error.

    The means of ten stretches leave the jitter behind. For a random walk the steps between them
    have ⅔ of the variance of true steps, and a fitted slope has 6/5 of that of their mean.
    A steady change of the velocity is no noise, and is taken out.
    """
    velocity = float(np.polynomial.Polynomial.fit(times, positions, 1).deriv()(0))
    if len(times) < 2 * _STRETCHES:
        return velocity, math.nan
    when, where = (
        np.array([s.mean() for s in np.array_split(x, _STRETCHES)]) for x in (times, positions)
    )
    steps = np.diff(where) / np.diff(when)
    noise = steps - np.polynomial.Polynomial.fit(when[1:], steps, 1)(when[1:])
    return velocity, math.sqrt(3 / 2 * 6 / 5 * (noise**2).sum() / (steps.size - 2) / _STRETCHES)


def add_rate(out: Results, name: str, times: NDArray, positions: NDArray) -> None:
    velocity, error = rate(times, positions)
    out.add(name, velocity, SPEED)
    out.add(f"{name}_error", error, SPEED)


def add_lines(out: Results, frames: Mapping[float, Iterable[NDArray]]) -> None:
    """From the points of each line at each time."""
    lines = [(time, points) for time, found in frames.items() for points in found]
    sizes, times = [len(points) for _, points in lines], np.array([x for x, _ in lines], float)
    points = np.concatenate([np.empty((0, 3)), *(points for _, points in lines)])
    out.add_axis("point", np.arange(len(points)))
    out.add("line_points", points.astype(np.float32), LENGTH, "point", "axis")
    out.add("line_number", np.repeat(np.arange(len(lines)), sizes), NUMBER, "point")
    out.add("line_time", np.repeat(times, sizes), TIME, "point")


def add_points(out: Results, frames: Mapping[float, PointVortices]) -> None:
    counts, times = list(map(len, frames.values())), np.array(list(frames), float)
    positions = np.concatenate([found.positions for found in frames.values()])
    out.add_axis("vortex", np.arange(sum(counts)))
    out.add("vortex_position", positions.astype(np.float32), LENGTH, "vortex", "axis")
    out.add("vortex_sign", np.concatenate([x.signs for x in frames.values()]), NUMBER, "vortex")
    out.add("vortex_time", np.repeat(times, counts), TIME, "vortex")
