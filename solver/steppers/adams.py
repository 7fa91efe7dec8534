"""Adams's predictor and corrector behind an integrating factor: two evaluations for each step.

The tenth order is the cheapest, but in a hot fluid it grows an error that alternates from step to
step. That shows first in the highest differences of the past slopes. So the order is the one whose
difference is smallest, which stops the growth while it is still below the steps' own error.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels.calls import evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import inline, jit
from tgpe.solver.kernels.threads import share_out
from tgpe.solver.model import Model
from tgpe.solver.resumable import Resumable
from tgpe.solver.steppers.base import as_reals, compiled_entry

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
    """It keeps to its own even steps, and a time between them is read from its polynomial.

    Field and slopes are held in the frame in which each mode turns at its `rates`, a table over
    the levels of k². `runge_kutta` takes the first steps.
    """

    changing = ("_taken", "_beyond", "_order", "_phases", "_field", "_slopes")

    def __init__(self, model: Model, step: float, rates: NDArray, density: float) -> None:
        self._model, self._step, self._rates = model, step, rates
        self._density = model.real_type.type(model.interaction * density)
        self._taken, self._beyond, self._order = -1, 0.0, _HIGHEST  # -1: it has seen no field yet
        self._phases, self._turn = np.ones(len(rates), complex), np.exp(-1j * step * rates)
        self._field, self._turns = np.zeros((2, model.mode_count), model.complex_type)
        self._slopes = np.zeros((KEPT_SLOPES, model.mode_count), model.complex_type)

    def advance(
        self,
        values: NDArray,
        force: NDArray,
        steps: float,
        runge_kutta: Callable[[float], object],
    ) -> int:
        """Move both arrays on by so many steps. Returns the evaluations beside `runge_kutta`'s."""
        if self._taken < 0:
            self._note(values, force)
        is_between, beyond = bool(self._beyond), self._beyond + steps % 1
        goal = self._taken + int(steps) + (carried := math.floor(beyond + 1e-6))
        self._beyond = beyond - carried if beyond - carried > 1e-6 else 0.0
        evaluations = 0
        if is_between and self._taken < _HIGHEST:
            evaluations += self._show(self._field, 0.0, values, force)
        while self._taken < min(goal, _HIGHEST):
            runge_kutta(self._step)
            _turn_on(self._phases, self._turn)
            self._note(values, force)
        while self._taken < goal:
            evaluations += 2 * self._take_steps(values, force, goal)
        if self._beyond and self._taken < _HIGHEST:
            runge_kutta(self._beyond * self._step)
        elif self._beyond:
            weights = _integrals(range(0, -self._order, -1), self._beyond) * self._scale
            ahead = self._field.copy()
            for age, weight in enumerate(weights.astype(self._model.real_type)):
                ahead += weight * self._slopes[(self._taken - age) % KEPT_SLOPES]
            evaluations += self._show(ahead, self._beyond, values, force)
        return evaluations

    @property
    def rest_of_step(self) -> float:
        return -self._beyond % 1 * self._step

    @property
    def _scale(self) -> float:
        return self._step / self._model.hbar

    def _note(self, values: NDArray, force: NDArray) -> None:
        self._taken += 1
        back = self._phases.conj()[self._model.modes.levels[1]]
        self._field[:] = back * values
        self._slopes[self._taken] = -1j * back * (force - self._density * values)

    def _show(self, field: NDArray, beyond: float, values: NDArray, force: NDArray) -> int:
        phases = self._phases * np.exp(-1j * beyond * self._step * self._rates)
        values[:] = field * phases[self._model.modes.levels[1]]
        self._model.force(values, force)
        return 1

    def _take_steps(self, values: NDArray, force: NDArray, goal: int) -> int:
        """Up to the next choice of the order. Returns how many."""
        model, at_this_order = self._model, (self._taken - _HIGHEST) % _STEPS_AT_ONE_ORDER
        if not at_this_order:
            self._order = _smoothest_order(self._slopes, self._taken)
        count = min(goal - self._taken, _STEPS_AT_ONE_ORDER - at_this_order)
        weights = (self._scale * _weights(self._order)).astype(model.real_type)
        arrays = map(as_reals, (values, force, self._field, self._turns, self._slopes))
        fixed = *arrays, self._phases, model.modes.levels[1], weights, self._density
        if entry := compiled_entry(model):
            _steps(fixed, self._turn, entry, self._taken, count)
            self._taken += count
            return count
        _turn_on(self._phases, self._turn)
        blocks, threads = -(-model.mode_count // _BLOCK), model.useful_threads
        for stage in range(3):
            share_out(
                lambda _, *span, at=stage: _stage(fixed, self._taken, at, *span), blocks, threads
            )
            if stage < 2:
                model.force(values, force)
        self._taken += 1
        return 1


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


@jit
def _steps(fixed: tuple, turn: NDArray, entry: Entry, taken: int, count: int) -> None:
    blocks = -(-len(fixed[6]) // _BLOCK)
    for newest in range(taken, taken + count):
        _turn_on(fixed[5], turn)
        for stage in range(3):
            _stage(fixed, newest, stage, 0, blocks)
            if stage < 2:
                evaluate(entry, fixed[0], fixed[1], 0.0)


@jit
def _turn_on(phases: NDArray, turn: NDArray) -> None:
    for level in range(len(phases)):
        phase = phases[level] * turn[level]
        phases[level] = phase * (1.5 - 0.5 * (phase.real**2 + phase.imag**2))  # of modulus 1


@jit
def _stage(fixed: tuple, newest: int, stage: int, start: int, stop: int) -> None:
    """Predict; correct; or store the new slope. The arrays hold (real, imaginary) pairs."""
    all_values, all_force, all_field, all_turns, slopes, phases, levels, weights, density = fixed
    sums = np.empty(2 * _BLOCK, all_values.dtype)
    for first in range(2 * start * _BLOCK, 2 * stop * _BLOCK, 2 * _BLOCK):
        last = first + 2 * _BLOCK
        values, force = all_values[first:last], all_force[first:last]
        field, turns = all_field[first:last], all_turns[first:last]
        if stage == 2:
            _slope(values, force, density, turns, slopes[(newest + 1) % KEPT_SLOPES, first:last])
            continue
        if stage == 1:
            _slope(values, force, density, turns, sums)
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
        for j, level in enumerate(levels[first // 2 : last // 2]):
            phase = phases[np.uint32(level)]
            turns[2 * j], turns[2 * j + 1] = phase.real, phase.imag
        _turned(sums[: field.size], turns, values)


@inline
def _turned(field: NDArray, turns: NDArray, out: NDArray) -> None:
    for j in range(field.size // 2):
        real, imag, cosine, sine = field[2 * j], field[2 * j + 1], turns[2 * j], turns[2 * j + 1]
        out[2 * j], out[2 * j + 1] = cosine * real - sine * imag, cosine * imag + sine * real


@inline
def _slope(values: NDArray, force: NDArray, density: float, turns: NDArray, out: NDArray) -> None:
    """−i(NL − density·A), turned back."""
    for j in range(values.size // 2):
        real = force[2 * j + 1] - density * values[2 * j + 1]
        imag = density * values[2 * j] - force[2 * j]
        cosine, sine = turns[2 * j], turns[2 * j + 1]
        out[2 * j], out[2 * j + 1] = cosine * real + sine * imag, cosine * imag - sine * real
