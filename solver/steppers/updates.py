"""The passes over the modes between two evaluations of the force, for Runge–Kutta and for Adams.

A loop of steps is compiled whole. With threads or pyFFTW it runs in Python, with `InPython` in
place of the force's entry, and gives the same bits.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from tgpe.solver.kernels.batches import (
    BATCH,
    conjugate,
    gather,
    load,
    over_i,
    store,
    total,
    widened,
    zeros,
)
from tgpe.solver.kernels.calls import call, evaluate
from tgpe.solver.kernels.evaluator import Evaluator
from tgpe.solver.kernels.jit import exact
from tgpe.solver.kernels.threads import share_out

# The places in `sums` of the mean density, its integral over time, and the density that was lost.
# The first and the last together must stay within a leeway of the density at the start.
MEAN_DENSITY, DENSITY_TIME, LOST, FIRST_DENSITY, LEEWAY = range(5)


class Arrays(NamedTuple):
    """Over the modes, and `padded`.

    `stack` has the field at the start of a step, and then slopes. `energies` has ε and ħk, if a
    slope needs them. `shells` has each mode's place among the values of k², for `gather`.
    """

    values: NDArray
    force: NDArray
    stack: NDArray
    energies: NDArray
    shells: NDArray


class Slope(NamedTuple):
    """ħ·dψ/dt = −i(F − offset·ψ) − γ(F + εψ − μψ − wħkψ), in the frame that turns with ε + offset.

    A classical scheme has no such frame, so it adds −iεψ.
    """

    offset: float
    is_classical: bool = False
    chemical_potential: float = 0.0
    damping: float = 0.0
    counterflow: float = 0.0


class InPython(NamedTuple):
    """The evaluator takes the arrays without their padding."""

    evaluator: Evaluator
    amplitudes: NDArray
    force: NDArray
    threads: int


def evaluate_force(how: Any, values: NDArray, force: NDArray, time: float) -> None:
    how.evaluator(how.amplitudes, how.force, time, how.threads)


@overload(evaluate_force, inline="always")
def _evaluate_compiled(how: Any, values: Any, force: Any, time: Any) -> Any:
    def by_entry(how: Any, values: Any, force: Any, time: Any) -> None:
        evaluate(how, values, force, time)

    return by_entry


def take_stage(
    how: Any, arrays: Arrays, slope: Slope, turns: NDArray, weights: NDArray, stage: int, row: int
) -> None:
    """Store the slope in that row of the stack, and replace the values by the next stage's.

    Those are the sum of the stack's rows with `weights[stage]`. `turns[stage]` and the next row
    lead from the stack's frame to the present values and to the new ones, for each shell.
    """
    work, batches = (arrays, slope, turns, weights, stage, row), arrays.values.size // BATCH
    if how.threads == 1:
        _stage(*work, 0, batches)
    else:
        share_out(lambda _, *span: _stage(*work, *span), batches, how.threads)


@overload(take_stage, inline="always")
def _take_compiled_stage(
    how: Any, arrays: Any, slope: Any, turns: Any, weights: Any, stage: Any, row: Any
) -> Any:
    def whole(
        how: Any, arrays: Any, slope: Any, turns: Any, weights: Any, stage: Any, row: Any
    ) -> None:
        _stage(arrays, slope, turns, weights, stage, row, np.int64(0), arrays.values.size // BATCH)

    return whole


@exact
def _stage(
    arrays: Arrays,
    slope: Slope,
    turns: NDArray,
    weights: NDArray,
    stage: int,
    row: int,
    start: int,
    stop: int,
) -> None:
    values, force, stack, energies, shells = arrays
    size, shell_count, last = values.size, turns.shape[1], weights.shape[1] - 1
    while last and weights[stage, last] == 0:
        last -= 1
    for batch in range(start, stop):
        j = batch * BATCH
        psi, pull = load(values, j), load(force, j)
        if slope.is_classical:
            pull = pull + load(energies, j) * psi
        elif slope.damping != 0:
            energy = load(energies, j) - slope.counterflow * load(energies, size + j)
            gradient = pull + energy * psi - slope.chemical_potential * psi
            pull = pull + slope.damping * over_i(gradient)
        back = conjugate(gather(turns, stage * shell_count, shells, j))
        store(stack, row * size + j, back * over_i(pull - slope.offset * psi))
        if stage == 0:
            store(stack, j, back * psi)
        ahead = load(stack, j)
        for other in range(1, last + 1):
            weight = weights[np.uint64(stage), np.uint64(other)]
            if weight != 0:
                ahead = ahead + weight * load(stack, other * size + j)
        store(values, j, gather(turns, (stage + 1) * shell_count, shells, j) * ahead)


@exact
def squared_sum(stack: NDArray, weights: NDArray, stride: int) -> float:
    """|Σ weight·row|², over every so many batches of modes."""
    size, squares = stack.shape[1], zeros()
    for j in range(0, size, stride * BATCH):
        part = weights[0] * load(stack, j)
        for row in range(1, weights.size):
            if weights[row] != 0:
                part = part + weights[row] * load(stack, row * size + j)
        squares = squares + conjugate(widened(part)) * part
    return total(squares).real


@exact
def overlap(first: NDArray, second: NDArray) -> complex:
    """Σ conj(first)·second."""
    products = zeros()
    for j in range(0, first.size, BATCH):
        products = products + conjugate(widened(load(first, j))) * load(second, j)
    return total(products)


@exact
def turn(values: NDArray, angle: float) -> None:
    """In float64, as a rounded factor would change the atoms alike in every step."""
    factor = complex(math.cos(angle), math.sin(angle))
    for j in range(0, values.size, BATCH):
        store(values, j, factor * widened(load(values, j)))


@exact
def kick(values: NDArray, draws: NDArray, noise: tuple[int, ...], variance: float) -> None:
    """`noise` is a `noise_entry` and the count of the modes, or zeros."""
    if noise[0] and variance != 0:
        call(noise[0], noise[1], noise[2], np.int64(draws.ctypes.data), noise[3])
        size = math.sqrt(variance)
        for j in range(0, values.size, BATCH):
            store(values, j, load(values, j) + size * widened(load(draws, j)))


@exact
def count_step(sums: NDArray, density: float, step: float) -> bool:
    """Bring the `sums` up to date with the density after it. Returns whether that has blown up."""
    sums[DENSITY_TIME] += step * (sums[MEAN_DENSITY] + density) / 2
    sums[MEAN_DENSITY] = density
    return not abs(density + sums[LOST] - sums[FIRST_DENSITY]) <= sums[LEEWAY] + abs(sums[LOST]) / 2


@exact
def time_within(begins: float, length: float, share: float) -> float:
    """Just inside a step, so that a jump at its end belongs to the side that it is on."""
    margin = 1e-11 + 1e-12 * begins / length
    if margin > 0.25:
        margin = 0.25
    if share < margin:
        share = margin
    return begins + length * (share if share < 1 - margin else 1 - margin)
