"""Velocities and lines of the vortices that a run follows."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.variables import Variables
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


def rates(times: NDArray, positions: Mapping[str, NDArray]) -> Variables:
    variables: Variables = {}
    for name, series in positions.items():
        variables[name], variables[f"{name}_error"] = rate(times, series)
    return variables


def line_variables(frames: Mapping[float, Iterable[NDArray]]) -> Variables:
    """From the points of each line at each time."""
    lines = [(time, points) for time, found in frames.items() for points in found]
    sizes = [len(points) for _, points in lines]
    points = np.concatenate([np.empty((0, 3)), *(points for _, points in lines)])
    return {
        "point": ("point", np.arange(len(points))),
        "line_points": (("point", "axis"), points.astype(np.float32)),
        "line_number": ("point", np.repeat(np.arange(len(lines)), sizes)),
        "line_time": ("point", np.repeat(np.array([time for time, _ in lines], float), sizes)),
    }


def point_variables(frames: Mapping[float, PointVortices]) -> Variables:
    counts = list(map(len, frames.values()))
    positions = np.concatenate([found.positions for found in frames.values()])
    return {
        "vortex": ("vortex", np.arange(sum(counts))),
        "vortex_position": (("vortex", "axis"), positions.astype(np.float32)),
        "vortex_sign": ("vortex", np.concatenate([found.signs for found in frames.values()])),
        "vortex_time": ("vortex", np.repeat(np.array(list(frames), float), counts)),
    }
