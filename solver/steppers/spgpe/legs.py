"""The SPGPE's loop. It is compiled whole, and runs in Python where the kernel cannot be."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from tgpe.solver.kernels.calls import call, evaluate, fill
from tgpe.solver.kernels.jit import inline, jit, on_its_own, strict

SETTINGS = ("interaction", "chemical_potential", "damping", "temperature", "counterflow")
_BLOCK = 256  # modes whose sums stay in the first-level cache


class Work(NamedTuple):
    """Arrays over the modes hold (real, imaginary) pairs. `settings` are the present SETTINGS, and
    `sums` has the density now, its integral over time, and the last leg's error."""

    values: NDArray
    force: NDArray
    origin: NDArray
    turns: NDArray
    slopes: NDArray
    noise: NDArray
    kinetic: NDArray
    along: NDArray
    levels: NDArray
    settings: NDArray
    sums: NDArray


class Legs(NamedTuple):
    """Leg n begins at start + n·length. The drive's clock runs at `pace` within it. `phases` is
    the integrating factor over [node, level], in a frame that also turns at the rate `offset`."""

    start: float
    length: float
    pace: float
    offset: float
    tolerance: float
    phases: NDArray
    weights: NDArray
    nodes: NDArray
    misses: NDArray
    kicks: NDArray


def _exert(force: Any, values: NDArray, out: NDArray, interaction: float, time: float) -> float:
    """Returns the factor that `out` still lacks."""
    return force(values, out, interaction, time)


@overload(_exert)
def _exert_by_address(force: Any, values: Any, out: Any, interaction: Any, time: Any) -> Any:
    def exert(force: Any, values: Any, out: Any, interaction: Any, time: Any) -> Any:
        evaluate(force, values, out, time)
        return 1.0

    return exert


@jit
def take_legs(
    work: Work,
    legs: Legs,
    force: Any,
    schedules: tuple[int, int],
    noise: tuple[int, int, int, float],
    span: tuple[int, int, bool],
) -> int:
    """From the first of `span` up to its second. Returns the leg that it stopped at.

    A leg whose error is over the tolerance is undone, but for its kick. Once the caller has taken
    it otherwise, it resumes there with the third of `span` set.
    """
    first, last, resumes = span
    settings, stages = work.settings, len(legs.weights)
    for leg in range(first, last):
        place = leg % len(legs.kicks)
        if not (resumes and leg == first):
            _schedule(schedules, _time(legs, leg, 0.0))
            _kick(work, noise, legs.kicks[place, 0] * legs.length)
            angle = 0.0
            for stage in range(stages):
                time = _time(legs, leg, legs.nodes[stage])
                _schedule(schedules, time)
                factor = _exert(force, work.values, work.force, settings[0], time)
                angle = _turned_on(angle, legs.weights[-1, stage], settings[1] - legs.offset)
                _stage(work, legs, stage, factor, angle)
            if legs.tolerance < math.inf and not leg_error(work, legs) <= legs.tolerance:
                work.values[:] = work.origin
                return leg
        _schedule(schedules, _time(legs, leg, 1.0))
        _kick(work, noise, legs.kicks[place, 1] * legs.length)
        if place == len(legs.kicks) - 1 and not _count(work, len(legs.kicks) * legs.length) < 1e200:
            return leg + 1
    return last


@strict
def _time(legs: Legs, leg: int, node: float) -> float:
    """Just inside the leg, so that a jump at its end belongs to the side that it is on."""
    begins = legs.start + leg * legs.length
    margin = min(0.25, max(1e-11, 1e-12 * abs(begins) / legs.length))
    return begins + legs.length * min(max(node * legs.pace, margin), 1 - margin)


@strict
def _turned_on(angle: float, weight: float, rate: float) -> float:
    return angle + weight * rate


@on_its_own
def _schedule(entry: tuple[int, int], time: float) -> None:
    fill(entry, time)


@jit
def extremes(
    settings: NDArray, entry: tuple[int, int], start: float, span: float, count: int
) -> Any:
    """The least and the greatest of each setting, at so many times within the span."""
    low, high = np.full(len(settings), np.inf), np.full(len(settings), -np.inf)
    for place in range(count if entry[0] else 1):
        fill(entry, start + span * (place + 0.5) / count)
        for j in range(len(settings)):
            low[j], high[j] = np.minimum(low[j], settings[j]), np.maximum(high[j], settings[j])
    return low, high


@on_its_own
def _kick(work: Work, noise: tuple[int, int, int, float], duration: float) -> None:
    """The last of `noise` is one over the volume."""
    variance = 2 * work.settings[2] * work.settings[3] * duration * noise[3]
    if variance != 0:
        values, draws = work.values, work.noise
        call(noise[0], noise[1], noise[2], np.int64(draws.ctypes.data), draws.size // 2)
        size = values.dtype.type(math.sqrt(variance))
        for j in range(values.size):
            values[j] += size * draws[j]


@jit
def _count(work: Work, step: float) -> float:
    values, density = work.values, 0.0
    for j in range(values.size):
        density += np.float64(values[j]) * values[j]
    work.sums[1] += step * (work.sums[0] + density) / 2
    work.sums[0] = density
    return density


@jit
def leg_error(work: Work, legs: Legs) -> float:
    """Relative to the field."""
    sums, miss, size = np.empty(2 * _BLOCK, work.values.dtype), 0.0, 1e-300
    for first in range(0, work.values.size, 2 * _BLOCK):
        origin = work.origin[first : first + 2 * _BLOCK]
        sums[:] = 0
        _add_slopes(sums, work.slopes, legs.misses, legs.length, first, origin.size)
        for j in range(origin.size):
            miss += np.float64(sums[j]) * sums[j]
            size += np.float64(origin[j]) * origin[j]
    work.sums[2] = math.sqrt(miss / size)
    return work.sums[2]


@inline
def _add_slopes(
    sums: NDArray, slopes: NDArray, weights: NDArray, length: float, first: int, size: int
) -> None:
    for stage in range(len(weights)):
        if weights[stage] != 0:
            slope, weight = slopes[stage, first:], sums.dtype.type(length * weights[stage])
            for j in range(size):
                sums[j] += weight * slope[j]


@jit
def _stage(work: Work, legs: Legs, stage: int, factor: float, angle: float) -> None:
    """Store this stage's slope, and replace the values by the input of the next stage."""
    real = work.values.dtype.type
    scale, offset, level = real(factor), real(legs.offset), real(work.settings[1])
    damping, flow = real(work.settings[2]), real(work.settings[4])
    is_last, phases = stage == len(legs.weights) - 1, legs.phases[stage + 1]
    sums, spin = np.empty(2 * _BLOCK, work.values.dtype), np.exp(1j * angle * legs.length)
    for first in range(0, work.values.size, 2 * _BLOCK):
        last = first + 2 * _BLOCK
        values, force = work.values[first:last], work.force[first:last]
        origin, turns = work.origin[first:last], work.turns[first:last]
        slope, size = work.slopes[stage, first:last], values.size
        for j in range(size // 2):
            slope[2 * j] = scale * force[2 * j + 1] - offset * values[2 * j + 1]
            slope[2 * j + 1] = offset * values[2 * j] - scale * force[2 * j]
        if damping != 0:
            kinetic, along = work.kinetic[first:last], work.along[first:last]
            for j in range(size):
                energy = kinetic[j] - level - flow * along[j]
                slope[j] -= damping * (scale * force[j] + energy * values[j])
        if stage:
            for j in range(size // 2):
                x, y, cosine, sine = slope[2 * j], slope[2 * j + 1], turns[2 * j], turns[2 * j + 1]
                slope[2 * j], slope[2 * j + 1] = cosine * x + sine * y, cosine * y - sine * x
        else:
            for j in range(size):
                origin[j] = values[j]
        for j in range(size):
            sums[j] = origin[j]
        _add_slopes(sums, work.slopes, legs.weights[stage, : stage + 1], legs.length, first, size)
        if is_last or legs.nodes[stage + 1] != legs.nodes[stage]:
            for j, place in enumerate(work.levels[first // 2 : last // 2]):
                phase = phases[np.uint32(place)] * spin if is_last else phases[np.uint32(place)]
                turns[2 * j], turns[2 * j + 1] = phase.real, phase.imag
        for j in range(size // 2):
            x, y, cosine, sine = sums[2 * j], sums[2 * j + 1], turns[2 * j], turns[2 * j + 1]
            values[2 * j], values[2 * j + 1] = cosine * x - sine * y, cosine * y + sine * x
