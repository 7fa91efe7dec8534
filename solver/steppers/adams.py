"""Adams's predictor and corrector behind an integrating factor: two evaluations for each step.

The tenth order is the cheapest, but in a hot fluid it grows an error that alternates from step to
step. That shows first in the highest differences of the past slopes. So the order is the one whose
difference is smallest, which stops the growth while it is still below the steps' own error.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.kernels.calls import evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import exact, inline, jit
from tgpe.solver.kernels.threads import share_out
from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.steppers.base import as_reals
from tgpe.solver.steppers.runge_kutta import (
    LOST,
    RungeKutta,
    count_density,
    loss_overlap,
    time_within,
)

_LOWEST, _HIGHEST = 6, 10  # past slopes that a step uses
KEPT_SLOPES = _HIGHEST + 1
_STEPS_AT_ONE_ORDER, _WATCHED_MODES = 8, 256
_BLOCK = 256  # modes whose sums stay in the first-level cache


def _integrals(times: range, until: float) -> NDArray:
    """The weights that integrate the polynomial through those times, from 0 on."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    at = until * (nodes + 1) / 2
    factors = [[(at - other) / (own - other) for other in times if other != own] for own in times]
    return np.prod(factors, axis=1) @ weights * (until / 2)


@cache
def _weights(order: int) -> NDArray:
    """The predictor's and the corrector's, for the new slope and then ever older ones."""
    predictor = np.append(0, _integrals(range(0, -order, -1), 1))
    return np.array([predictor, _integrals(range(1, -order, -1), 1)])


class Adams(Resumable):
    """It keeps to its own even `step`, and a time between two is read from its polynomial.

    Field and slopes are held in the frame in which each mode turns with its energy plus `offset`,
    less the `chemical_potential`. DOP853 takes the first steps after each `restart`.
    """

    changing = (
        *("step", "offset", "_count", "_beyond", "_order"),
        *("_phases", "_field", "_slopes", "_losses"),
    )

    def __init__(self, equation: Equation, chemical_potential: float) -> None:
        self._equation, self._shells = equation, equation.modes.levels[1].view(np.uint32)
        self._energies = equation.mode_energies(equation.modes.levels[0]) - chemical_potential
        self._field, self._turns = np.zeros((2, equation.mode_count), equation.complex_type)
        self._slopes = np.zeros((KEPT_SLOPES, equation.mode_count), equation.complex_type)
        self._losses = np.zeros(KEPT_SLOPES)
        self.restart(0.0, 0.0)

    def restart(self, step: float, offset: float) -> None:
        """Forget the past slopes, as it must for a new step, or where a formula jumps or bends."""
        self.offset, self._phases = offset, np.ones(len(self._energies), complex)
        self._count, self._beyond, self._order = -1, 0.0, _HIGHEST  # -1: it has seen no field yet
        self.go_on(step)

    def go_on(self, step: float) -> None:
        """With a step that differs from the last by no more than rounding."""
        self.step = step
        self._turn = self._turn_of(1.0)

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self.go_on(self.step)

    @property
    def rest_of_step(self) -> float:
        return -self._beyond % 1 * self.step

    @property
    def _scale(self) -> float:
        return self.step / self._equation.hbar

    def _turn_of(self, steps: float) -> NDArray:
        return np.exp(-1j * steps * self._scale * (self._energies + self.offset))

    def advance(self, integrator: RungeKutta, start: float, first: int, steps: float) -> None:
        """Move its amplitudes on by so many steps, from the time start + first·step."""
        if self._count < 0:
            self._note(integrator, time_within.py_func(start + first * self.step, self.step, 0.0))
        is_between, beyond = bool(self._beyond), self._beyond + steps % 1
        goal = self._count + int(steps) + (carried := math.floor(beyond + 1e-6))
        self._beyond = beyond - carried if beyond - carried > 1e-6 else 0.0
        shift = first - self._count  # from its own count to the caller's
        if is_between and self._count < _HIGHEST:
            self._show(integrator, self._field, 0.0)
        while self._count < min(goal, _HIGHEST):
            substeps = integrator.substeps("dop853", start, self.step, self.offset)
            number = self._count + shift
            integrator.take(substeps, number, number + 1)
            self._phases *= self._turn
            self._note(integrator, time_within.py_func(start + number * self.step, self.step, 1.0))
        while self._count < goal and not integrator.has_blown_up():
            self._take_steps(integrator, goal, start, self._count + shift)
        if self._beyond and self._count < _HIGHEST:
            length = self._beyond * self.step
            integrator.take(integrator.substeps("dop853", start, length, self.offset), 0, 1)
        elif self._beyond:
            weights = _integrals(range(0, -self._order, -1), self._beyond) * self._scale
            ahead = self._field.copy()
            for age, weight in enumerate(weights.astype(self._equation.real_type)):
                ahead += weight * self._slopes[(self._count - age) % KEPT_SLOPES]
            self._show(integrator, ahead, self._beyond)
            integrator.evaluations += 1

    def _note(self, integrator: RungeKutta, time: float) -> None:
        """Keep the present field and its slope."""
        integrator.update_force(time)
        self._count += 1
        amplitudes, work = integrator.amplitudes, integrator.work
        back = self._phases.conj()[self._shells]
        self._field[:] = back * amplitudes
        self._slopes[self._count] = -1j * back * (integrator.force - self.offset * amplitudes)
        if work.is_lossy:
            self._losses[self._count] = loss_overlap(work.values, work.force, work.lanes)

    def _show(self, integrator: RungeKutta, field: NDArray, beyond: float) -> None:
        integrator.amplitudes[:] = field * (self._phases * self._turn_of(beyond))[self._shells]
        integrator.note_force(is_current=False)

    def _take_steps(self, integrator: RungeKutta, goal: int, start: float, first: int) -> None:
        """Up to the next choice of the order."""
        work, at_this_order = integrator.work, (self._count - _HIGHEST) % _STEPS_AT_ONE_ORDER
        if not at_this_order:
            self._order = _smoothest_order(self._slopes, self._count)
        count = min(goal - self._count, _STEPS_AT_ONE_ORDER - at_this_order)
        weights, real = self._scale * _weights(self._order), work.values.dtype.type
        arrays = work.values, work.force, *map(as_reals, (self._field, self._turns, self._slopes))
        state = *arrays, self._phases, self._shells, weights.astype(real), real(self.offset)
        tally = work.sums, work.lanes, self._losses, weights[1], self.step, work.is_lossy
        if entry := integrator.entry:
            _steps(state, tally, self._turn, entry, self._count, count, start, first)
        else:
            count, blocks = 1, -(-len(self._shells) // _BLOCK)
            _turn_on(self._phases, self._turn)
            for stage in range(3):
                share_out(
                    lambda _, *span, at=stage: _stage(state, self._count, at, *span),
                    blocks,
                    integrator.threads,
                )
                if stage < 2:
                    integrator.evaluate(time_within(start + first * self.step, self.step, 1.0))
            _add_up(work.values, work.force, tally, self._count)
        self._count += count
        integrator.evaluations += 2 * count
        integrator.note_force(is_current=True)


@jit
def _smoothest_order(slopes: NDArray, newest: int) -> int:
    sizes, row = np.zeros(KEPT_SLOPES), np.empty(KEPT_SLOPES, np.complex128)
    for mode in range(0, slopes.shape[1], 1 + slopes.shape[1] // _WATCHED_MODES):
        for age in range(KEPT_SLOPES):
            row[age] = slopes[(newest - age) % KEPT_SLOPES, mode]
        for order in range(1, KEPT_SLOPES):
            for age in range(KEPT_SLOPES - order):
                row[age] -= row[age + 1]
            sizes[order] += row[0].real ** 2 + row[0].imag ** 2
    return _LOWEST + int(np.argmin(sizes[_LOWEST:]))


@exact
def _steps(
    state: tuple,
    tally: tuple,
    turn: NDArray,
    entry: Entry,
    newest: int,
    count: int,
    start: float,
    first: int,
) -> None:
    values, force, step, blocks = state[0], state[1], tally[4], -(-len(state[6]) // _BLOCK)
    for taken in range(count):
        _turn_on(state[5], turn)
        for stage in range(3):
            _stage(state, newest + taken, stage, np.int64(0), blocks)
            if stage < 2:
                time = time_within(start + (first + taken) * step, step, 1.0)
                evaluate(entry, values, force, time)
        _add_up(values, force, tally, newest + taken)


@exact
def _add_up(values: NDArray, force: NDArray, tally: tuple, newest: int) -> None:
    """Count the density after a step, and integrate the loss with the corrector's weights."""
    sums, lanes, losses, weights, step, is_lossy = tally
    if is_lossy:
        losses[(newest + 1) % KEPT_SLOPES] = loss_overlap(values, force, lanes)
        for age in range(weights.size):
            sums[LOST] += weights[age] * losses[(newest + 1 - age) % KEPT_SLOPES]
    count_density(values, sums, lanes, step)


@exact
def _turn_on(phases: NDArray, turn: NDArray) -> None:
    for shell in range(len(phases)):
        phase = phases[shell] * turn[shell]
        phases[shell] = phase * (1.5 - 0.5 * (phase.real**2 + phase.imag**2))  # of modulus 1


@jit
def _stage(state: tuple, newest: int, stage: int, start: int, stop: int) -> None:
    """Predict; correct; or store the new slope. The arrays hold (real, imaginary) pairs."""
    all_values, all_force, all_field, all_turns, slopes, phases, shells, weights, offset = state
    sums = np.empty(2 * _BLOCK, all_values.dtype)
    for first in range(2 * start * _BLOCK, 2 * stop * _BLOCK, 2 * _BLOCK):
        last = first + 2 * _BLOCK
        values, force = all_values[first:last], all_force[first:last]
        field, turns = all_field[first:last], all_turns[first:last]
        if stage == 2:
            _slope(values, force, offset, turns, slopes[(newest + 1) % KEPT_SLOPES, first:last])
            continue
        if stage == 1:
            _slope(values, force, offset, turns, sums)
            for j in range(field.size):
                field[j] += weights[1, 0] * sums[j]
            _turned(field, turns, values)
            continue
        for j in range(field.size):
            sums[j] = field[j]
        for age in range(weights.shape[1] - 1):
            slope = slopes[(newest - age) % KEPT_SLOPES, first:last]
            predicting, correcting = weights[0, age + 1], weights[1, age + 1]
            for j in range(field.size):
                sums[j] += predicting * slope[j]
                field[j] += correcting * slope[j]
        places = shells[first // 2 :]
        for j in range(field.size // 2):
            phase = phases[places[j]]
            turns[2 * j], turns[2 * j + 1] = phase.real, phase.imag
        _turned(sums[: field.size], turns, values)


@inline
def _turned(field: NDArray, turns: NDArray, out: NDArray) -> None:
    for j in range(field.size // 2):
        real, imag, cosine, sine = field[2 * j], field[2 * j + 1], turns[2 * j], turns[2 * j + 1]
        out[2 * j], out[2 * j + 1] = cosine * real - sine * imag, cosine * imag + sine * real


@inline
def _slope(values: NDArray, force: NDArray, offset: float, turns: NDArray, out: NDArray) -> None:
    """−i(F − offset·ψ), turned back."""
    for j in range(values.size // 2):
        real = force[2 * j + 1] - offset * values[2 * j + 1]
        imag = offset * values[2 * j] - force[2 * j]
        cosine, sine = turns[2 * j], turns[2 * j + 1]
        out[2 * j], out[2 * j + 1] = cosine * real + sine * imag, cosine * imag - sine * real
