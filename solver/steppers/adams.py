"""Adams's predictor and corrector behind an integrating factor: two evaluations for each step.

The tenth order is the cheapest, but in a hot fluid it grows an error that alternates from step to
step. That shows first in the highest differences of the past slopes. So the order is the one whose
difference is smallest, which stops the growth while it is still below the steps' own error.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.batches import BATCH, conjugate, load, padded, store
from tgpe.solver.kernels.jit import exact
from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.steppers.runge_kutta import RungeKutta
from tgpe.solver.steppers.updates import (
    LOST,
    Arrays,
    Slope,
    count_step,
    evaluate_force,
    overlap,
    squared_sum,
    take_stage,
    time_within,
)

_LOWEST, _HIGHEST = 6, 10  # past slopes that a step uses
KEPT_SLOPES = _HIGHEST + 2  # in a ring: those of the highest difference, and the one being found
_STEPS_AT_ONE_ORDER, _WATCHED_MODES = 8, 256
_PREDICTOR, _CORRECTOR, _DIFFERENCE = range(3)


def _integrals(times: range, until: float) -> NDArray:
    """The weights that integrate the polynomial through those times, from 0 on."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    at = until * (nodes + 1) / 2
    factors = [[(at - other) / (own - other) for other in times if other != own] for own in times]
    return np.prod(factors, axis=1) @ weights * (until / 2)


def _rows(newest: int, count: int) -> NDArray:
    """Of the stack, for the slope after so many steps and ever older ones."""
    return 1 + (newest - np.arange(count)) % KEPT_SLOPES


@cache
def _weights() -> NDArray:
    """Over [order, steps taken modulo the ring, kind, row of the stack]."""
    table = np.zeros((_HIGHEST + 1, KEPT_SLOPES, 3, 1 + KEPT_SLOPES))
    for order in range(_LOWEST, _HIGHEST + 1):
        predictor, corrector = (_integrals(range(first, -order, -1), 1) for first in (0, 1))
        difference = [(-1) ** age * math.comb(order, age) for age in range(order + 1)]
        for taken, weights in enumerate(table[order]):
            weights[_PREDICTOR, _rows(taken, order)] = predictor
            weights[_CORRECTOR, _rows(taken + 1, order + 1)] = corrector
            weights[_DIFFERENCE, _rows(taken - 1, order + 1)] = difference
    return table


class Adams(Resumable):
    """It keeps to its own even `step`, and a time between two is read from its polynomial.

    Its stack is in the frame in which each mode turns with its energy plus `offset`, less the
    `chemical_potential`. DOP853 takes the first steps after each `restart`.
    """

    changing = ("step", "offset", "_count", "_beyond", "_order", "_phases", "_stack", "_losses")

    def __init__(self, equation: Equation, chemical_potential: float) -> None:
        self._equation = equation
        energies = equation.energy_shells[0] - chemical_potential
        self._energies, size = padded(energies), equation.mode_count
        self._stack = aligned_zeros((1 + KEPT_SLOPES, size + -size % BATCH), equation.complex_type)
        self._turns = np.zeros((3, self._energies.size), equation.complex_type)
        self._losses = np.zeros(1 + KEPT_SLOPES)  # ħ⟨Γn⟩ of each slope
        self.restart(0.0, 0.0)

    def restart(self, step: float, offset: float) -> None:
        """Forget the past slopes, as it must for a new step, or where a formula jumps or bends."""
        self.offset, self._phases = offset, np.ones(self._energies.size, complex)
        self._count, self._beyond, self._order = 0, 0.0, _HIGHEST
        self.go_on(step)

    def go_on(self, step: float) -> None:
        """With a step that differs from the last by no more than rounding."""
        self.step, self._scale = step, step / self._equation.hbar
        self._turn = self._turn_of(1.0)
        self._weights = (self._scale * _weights()).astype(self._equation.real_type)

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.go_on(self.step)

    @property
    def rest_of_step(self) -> float:
        return -self._beyond % 1 * self.step

    def _turn_of(self, steps: float) -> NDArray:
        return np.exp(-1j * steps * self._scale * (self._energies + self.offset))

    def advance(self, integrator: RungeKutta, start: float, first: int, steps: float) -> None:
        """Move its amplitudes on by so many steps, from the time start + first·step."""
        if self._beyond:
            self._show(integrator, self._stack[0], 0.0)
        beyond, shift = self._beyond + steps % 1, first - self._count  # to the caller's count
        goal = self._count + int(steps) + (carried := math.floor(beyond + 1e-6))
        self._beyond = beyond - carried if beyond - carried > 1e-6 else 0.0
        while self._count < min(goal, _HIGHEST) and not integrator.has_blown_up:
            number = self._count + shift
            self._note(integrator, time_within(start + number * self.step, self.step, 0.0))
            substeps = integrator.substeps("dop853", start, self.step, self.offset)
            integrator.take(substeps, number, number + 1)
            self._phases *= self._turn
            self._count += 1
        if self._count < goal and not integrator.has_blown_up:
            arrays = integrator.arrays._replace(stack=self._stack)
            tables = self._phases, self._turn, self._turns, self._weights, self._losses
            span = self._count, goal, shift, self._order, start, self.step, Slope(self.offset)
            reached, self._order = integrator.run(_take, arrays, tables, span)
            integrator.evaluations += 2 * (reached - self._count)
            self._count = reached
        if self._beyond:
            self._go_between(integrator, start)

    def _go_between(self, integrator: RungeKutta, time: float) -> None:
        """Only for an equation with no drive and no loss."""
        self._note(integrator, time)
        if self._count < _HIGHEST:
            length = self._beyond * self.step
            integrator.take(integrator.substeps("dop853", time, length, self.offset), 0, 1)
            return
        weights = _integrals(range(0, -self._order, -1), self._beyond) * self._scale
        ahead = self._stack[0].copy()
        for row, weight in zip(_rows(self._count, self._order), weights.tolist(), strict=True):
            ahead += weight * self._stack[row]
        self._show(integrator, ahead, self._beyond)
        integrator.evaluations += 1

    def _note(self, integrator: RungeKutta, time: float) -> None:
        """Keep the present field and its slope."""
        integrator.update_force(time)
        values, force, row = integrator.amplitudes, integrator.force, 1 + self._count % KEPT_SLOPES
        back = self._phases.conj().astype(values.dtype)[self._equation.energy_shells[1]]
        self._stack[0, : values.size] = back * values
        self._stack[row, : values.size] = -1j * back * (force - self.offset * values)
        if integrator.is_lossy:
            self._losses[row] = -2 * (values.conj() * force).imag.sum(dtype=float)

    def _show(self, integrator: RungeKutta, field: NDArray, beyond: float) -> None:
        phases = self._phases * self._turn_of(beyond)
        shells = self._equation.energy_shells[1]
        integrator.amplitudes[:] = field[: shells.size] * phases[shells]
        integrator.forget_force()


@exact
def _take(
    how: Any,
    sums: NDArray,
    has_force: bool,
    is_lossy: bool,
    arrays: Arrays,
    tables: tuple[NDArray, ...],
    span: tuple[int, int, int, int, float, float, Slope],
) -> tuple[int, int, bool]:
    """Returns the count of steps that it reached, the order, and whether the field blew up."""
    values, force, stack, _, _ = arrays
    phases, turn, turns, all_weights, losses = tables
    first, last, shift, order, start, step, slope = span
    for count in range(first, last):
        if count > _HIGHEST and (count - _HIGHEST) % _STEPS_AT_ONE_ORDER == 0:
            order = _smoothest_order(stack, all_weights, count % KEPT_SLOPES)
        weights = all_weights[order, count % KEPT_SLOPES]
        _turn_on(phases, turn, turns)
        for stage in range(2):
            if not has_force:
                time = time_within(start + (count + shift) * step, step, float(stage))
                evaluate_force(how, values, force, time)
            has_force, row = False, 1 + (count + stage) % KEPT_SLOPES
            if is_lossy:
                losses[row] = -2 * overlap(values, force).imag
            take_stage(how, arrays, slope, turns, weights, stage, row)
        for row in range(losses.size if is_lossy else 0):
            sums[LOST] += weights[_CORRECTOR, row] * losses[row]
        if count_step(sums, overlap(values, values).real, step):
            return count + 1, order, True
    return last, order, False


@exact
def _smoothest_order(stack: NDArray, weights: NDArray, place: int) -> int:
    best, least = _HIGHEST, math.inf
    for order in range(_LOWEST, _HIGHEST + 1):
        stride = 1 + stack.shape[1] // _WATCHED_MODES
        size = squared_sum(stack, weights[order, place, _DIFFERENCE], stride)
        if size < least:
            best, least = order, size
    return best


@exact
def _turn_on(phases: NDArray, turn: NDArray, turns: NDArray) -> None:
    """Advance the phases by a step, and keep the old and the new ones as the stages' `turns`."""
    for j in range(0, phases.size, BATCH):
        store(turns, j, load(phases, j))
        phase = load(turn, j) * load(phases, j)
        phase = 1.5 * phase - 0.5 * (conjugate(phase) * phase * phase)  # back to modulus 1
        store(phases, j, phase)
        store(turns, phases.size + j, phase)
        store(turns, 2 * phases.size + j, phase)
