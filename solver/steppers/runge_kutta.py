"""The Runge–Kutta stage and loop of the TGPE and the SPGPE.

The loop is compiled whole. With threads or pyFFTW it runs in Python, and gives the same bits.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.calls import call, evaluate, fill
from tgpe.solver.kernels.evaluator import Entry, Evaluator
from tgpe.solver.kernels.jit import exact
from tgpe.solver.kernels.program import Program
from tgpe.solver.kernels.threads import share_out
from tgpe.solver.steppers.base import as_reals
from tgpe.solver.steppers.noise import noise_entry
from tgpe.solver.steppers.schemes import scheme_named

SETTINGS = ("interaction", "chemical_potential", "damping", "temperature", "counterflow")
_CHEMICAL_POTENTIAL, _DAMPING, _TEMPERATURE, _COUNTERFLOW = range(1, 5)
# The places in `sums` of the mean density, its integral over time, and the density that was lost.
MEAN_DENSITY, DENSITY_TIME, LOST = range(3)
_BLOCK = 512  # real numbers that pass through a whole stage in the first-level cache
_LANES = 64  # partial sums, which keep one order on any CPU and still fill its vectors
_MOST_STAGES = 12
_BLOWN_UP = 1e200
_SILENT = (0, 0, 0)


class Substeps(NamedTuple):
    """Number n begins at start + n·length. The formulas' clock runs at `pace` within it.

    The frame turns with each mode's energy plus `offset`. `turns` has the first part, as pairs over
    [node, shell]. `weights` multiply the field and then the slopes, and `quadrature` integrates
    an energy over ħ.
    """

    start: float
    length: float
    pace: float
    offset: float
    tolerance: float
    is_classical: bool
    turns: NDArray
    weights: NDArray
    nodes: NDArray
    quadrature: NDArray
    kicks: NDArray


class Work(NamedTuple):
    """Arrays over the modes hold (real, imaginary) pairs.

    `stack` has the field at the start of a substep, and then its slopes. `energies` has ε and ħk
    of each mode, if a slope needs them. `shells` has its place among the values of k². `noise` is
    the variance of a kick over γ·T·time. The density, with what was lost, may stray from
    `first_density` by `leeway`.
    """

    values: NDArray
    force: NDArray
    stack: NDArray
    settings: NDArray
    sums: NDArray
    lanes: NDArray
    draws: NDArray
    energies: NDArray
    shells: NDArray
    noise: float
    is_lossy: bool
    first_density: float
    leeway: float


class RungeKutta:
    """Advances `amplitudes` in place, under the equation and the `SETTINGS`, which are trees in t.

    It counts its `evaluations`, and keeps the `sums`. `first_density` is that at t = 0.
    """

    def __init__(
        self,
        equation: Equation,
        amplitudes: NDArray,
        force: NDArray,
        settings: Sequence[Tree],
        method: str,
        first_density: float,
    ) -> None:
        self.equation, self.amplitudes, self.force = equation, amplitudes, force
        self.settings = dict(zip(SETTINGS, settings, strict=True))
        self.threads, self.evaluations, self.error, self._has_force = 1, 0, 0.0, False
        is_damped, modes, real = settings[_DAMPING] != 0, equation.modes, equation.real_type
        self._force_lasts = not (is_damped or equation.is_driven)
        self._is_noisy = is_damped and settings[_TEMPERATURE] != 0
        self._last_substeps: tuple[Any, Any] = None, None
        self._turns = lru_cache(maxsize=8)(partial(_turns, equation))
        present, energies = np.zeros(len(SETTINGS)), np.zeros((2, 0), real)
        outputs = zip(settings, present.reshape(-1, 1, 1, 1, 1), strict=True)
        self.schedules = Program(list(outputs), {})
        if is_damped or method == "rk4":
            energies = np.array([equation.mode_energies(), equation.hbar * modes.k_last], real)
        rows, lines = 1 + _MOST_STAGES, -(-amplitudes.size // 8)
        self.work = Work(
            values=as_reals(amplitudes),
            force=as_reals(force),
            stack=aligned_zeros((rows, 16 * lines), real),  # each row starts on a cache line
            draws=np.empty(2 * amplitudes.size * self._is_noisy, np.float32),
            energies=energies,
            shells=modes.levels[1].view(np.uint32),
            settings=present,
            sums=np.zeros(3),
            lanes=np.zeros(_LANES),
            noise=2 * equation.thermal_energy(1.0) / (equation.hbar * equation.volume),
            is_lossy=equation.is_lossy,
            first_density=first_density,
            leeway=_BLOWN_UP if is_damped else first_density / 2,
        )

    @property
    def evaluator(self) -> Evaluator:
        return self.equation.evaluator_with_losses(self.settings["damping"])

    @property
    def entry(self) -> Entry | None:
        """That of the force, if a compiled loop can call it."""
        return self.evaluator.entry if self.threads == 1 else None

    def evaluate(self, time: float) -> None:
        self.evaluator(self.amplitudes, self.force, time, self.threads)

    def update_force(self, time: float) -> None:
        """Between steps. If no drive and no kick outdates it, the next step starts from it."""
        if not self._has_force:
            self.evaluate(time)
            self.note_force(is_current=True)

    def note_force(self, *, is_current: bool) -> None:
        """For a caller that has changed the amplitudes."""
        self._has_force = is_current and self._force_lasts

    def has_blown_up(self) -> bool:
        return _has_blown_up.py_func(self.work.sums, self.work.first_density, self.work.leeway)

    def substeps(self, name: str, start: float, length: float, offset: float) -> Substeps:
        """Of the scheme with that name. No error is too large for them."""
        if (key := (name, start, length, offset)) != self._last_substeps[0]:
            scheme, equation = scheme_named(name), self.equation
            weights = np.insert(length / equation.hbar * scheme.weights, 0, 1.0, axis=1)
            weights[-1, 0] = 0
            turns = self._turns(name, float(f"{length:.14g}"))
            tables = turns, weights.astype(equation.real_type), scheme.nodes
            offset = 0.0 if scheme.is_classical else offset
            numbers = start, length, 1.0, offset, math.inf, scheme.is_classical
            quadrature = length / equation.hbar * scheme.weights[-2]
            self._last_substeps = key, Substeps(*numbers, *tables, quadrature, scheme.kicks)
        return self._last_substeps[1]

    def take(
        self,
        substeps: Substeps,
        first: int,
        last: int,
        rng: np.random.Generator | None = None,
        *,
        resumes: bool = False,
        wants_error: bool = False,
    ) -> int:
        """Those from `first` up to `last`, with noise from `rng`. Returns the one it stopped at.

        It stops after a step in which the field blows up. And a substep whose `error` is over the
        tolerance is undone, but for its first kick. Once the caller has taken that one otherwise,
        it `resumes` there. With no tolerance, only `wants_error` gives the last one's `error`.
        """
        loop: Any = _take
        how: Any = self.entry
        if not how:
            loop, how = loop.py_func, _InPython(self.evaluate, self.threads)
        noise = noise_entry(rng) if rng and self._is_noisy else _SILENT
        span, self._has_force = (first, last, resumes, self._has_force, wants_error), False
        with rng.bit_generator.lock if rng else nullcontext():
            reached, self.error = loop(self.work, substeps, how, self.schedules.entry, noise, span)
        is_undone = reached < last and not self.has_blown_up()
        self.evaluations += (reached + is_undone - first - resumes) * len(substeps.quadrature)
        return reached


def _turns(equation: Equation, scheme: str, length: float) -> NDArray:
    nodes, is_classical = scheme_named(scheme).nodes, scheme_named(scheme).is_classical
    rates = equation.mode_energies(equation.modes.levels[0]) / equation.hbar
    angles = np.outer(nodes * (0.0 if is_classical else length), rates)
    return as_reals(np.exp(-1j * angles).astype(equation.complex_type))


@exact
def _take(
    work: Work,
    substeps: Substeps,
    how: Any,
    schedules: tuple[int, int],
    noise: tuple[int, int, int],
    span: tuple[int, int, bool, bool, bool],
) -> tuple[int, float]:
    first, last, resumes, has_force, wants_error = span
    values, force, stack, settings, sums, lanes = work[:6]
    per_step, length, error = len(substeps.kicks), substeps.length, 0.0
    for number in range(first, last):
        begins, place = substeps.start + number * length, number % per_step
        if not (resumes and number == first):
            fill(schedules, time_within(begins, length, 0.0))
            heat = work.noise * settings[_DAMPING] * settings[_TEMPERATURE] * length
            _kick(values, work.draws, noise, heat * substeps.kicks[place, 0])
            angle = lost = 0.0
            for stage in range(len(substeps.quadrature)):
                time = time_within(begins, length, substeps.nodes[stage] * substeps.pace)
                fill(schedules, time)
                if not has_force:
                    _evaluate(how, values, force, time)
                has_force, weight = False, substeps.quadrature[stage]
                angle += weight * (settings[_CHEMICAL_POTENTIAL] - substeps.offset)
                if work.is_lossy:
                    damping = settings[_DAMPING]
                    lost += weight * (1 + damping * damping) * loss_overlap(values, force, lanes)
                _take_stage(how, work, substeps, stage)
            if substeps.tolerance < math.inf or (wants_error and number == last - 1):
                error = _error(stack, substeps.weights[-1], force, lanes)
                if substeps.tolerance < math.inf and not error <= substeps.tolerance:
                    _combine(stack, substeps.weights[0][:1], np.int64(0), values)
                    return number, error
            _turn_all(values, angle)
            sums[LOST] += lost
        fill(schedules, time_within(begins, length, 1.0))
        heat = work.noise * settings[_DAMPING] * settings[_TEMPERATURE] * length
        _kick(values, work.draws, noise, heat * substeps.kicks[place, 1])
        if place == per_step - 1:
            count_density(values, sums, lanes, per_step * length)
            if _has_blown_up(sums, work.first_density, work.leeway):
                return number + 1, error
    return last, error


class _InPython(NamedTuple):
    """What stands for the force's entry where the loop cannot be compiled."""

    evaluate: Callable[[float], None]
    threads: int


def _evaluate(how: Any, values: NDArray, force: NDArray, time: float) -> None:
    how.evaluate(time)


@overload(_evaluate)
def _compiled_evaluate(how: Any, values: Any, force: Any, time: Any) -> Any:
    def by_entry(how: Any, values: Any, force: Any, time: Any) -> None:
        evaluate(how, values, force, time)

    return by_entry


def _take_stage(how: Any, work: Work, substeps: Substeps, stage: int) -> None:
    blocks = -(-work.values.size // _BLOCK)
    share_out(lambda _, *span: _stage(work, substeps, stage, *span), blocks, how.threads)


@overload(_take_stage, inline="always")
def _take_compiled_stage(how: Any, work: Any, substeps: Any, stage: Any) -> Any:
    def whole(how: Any, work: Any, substeps: Any, stage: Any) -> None:
        _stage(work, substeps, stage, np.int64(0), -(-work.values.size // _BLOCK))

    return whole


@exact
def time_within(begins: float, length: float, share: float) -> float:
    """Just inside the substep, so that a jump at its end belongs to the side that it is on."""
    margin = min(0.25, max(1e-11, 1e-12 * abs(begins) / length))
    return begins + length * min(max(share, margin), 1 - margin)


@exact
def _stage(work: Work, substeps: Substeps, stage: int, start: int, stop: int) -> None:
    """Store this stage's slope, and replace the values by the next stage's, in these blocks."""
    real = work.values.dtype.type
    offset, damping = real(substeps.offset), real(work.settings[_DAMPING])
    chemical_potential = real(work.settings[_CHEMICAL_POTENTIAL])
    flow, kinetic_share = real(work.settings[_COUNTERFLOW]), real(substeps.is_classical)
    now, then, weights = substeps.turns[stage], substeps.turns[stage + 1], substeps.weights[stage]
    for first in range(start * _BLOCK, stop * _BLOCK, _BLOCK):
        values, force = work.values[first : first + _BLOCK], work.force[first:]
        shells, slope = work.shells[first // 2 :], work.stack[stage + 1, first:]
        if damping != 0 or substeps.is_classical:
            kinetic, momenta = work.energies[0, first // 2 :], work.energies[1, first // 2 :]
            for j in range(values.size // 2):
                energy = kinetic[j] - chemical_potential - flow * momenta[j]
                x, y, own = values[2 * j], values[2 * j + 1], kinetic_share * kinetic[j]
                along, across = force[2 * j], force[2 * j + 1]
                force[2 * j] = along + own * x + damping * (across + energy * y)
                force[2 * j + 1] = across + own * y - damping * (along + energy * x)
        if stage == 0:
            origin = work.stack[0, first:]
            for j in range(values.size):
                origin[j] = values[j]
        for j in range(values.size // 2):  # −i(F − offset·ψ), turned back to the substep's start
            x = force[2 * j + 1] - offset * values[2 * j + 1]
            y = offset * values[2 * j] - force[2 * j]
            cosine, sine = now[2 * shells[j]], now[2 * shells[j] + 1]
            slope[2 * j], slope[2 * j + 1] = cosine * x + sine * y, cosine * y - sine * x
        _combine(work.stack, weights, first, values)
        for j in range(values.size // 2):
            x, y = values[2 * j], values[2 * j + 1]
            cosine, sine = then[2 * shells[j]], then[2 * shells[j] + 1]
            values[2 * j], values[2 * j + 1] = cosine * x - sine * y, cosine * y + sine * x


@exact
def _combine(stack: NDArray, weights: NDArray, first: int, out: NDArray) -> None:
    """Σ weight·row, from the column `first` on."""
    weight, row = weights[0], stack[0, first:]
    for j in range(out.size):
        out[j] = weight * row[j]
    for place in range(1, weights.size):
        weight, row = weights[place], stack[place, first:]
        if weight != 0:
            for j in range(out.size):
                out[j] += weight * row[j]


@exact
def _turn_all(values: NDArray, angle: float) -> None:
    """In float64, as a rounded factor would change the atoms alike in every step."""
    cosine, sine = math.cos(angle), math.sin(angle)
    for j in range(values.size // 2):
        x, y = values[2 * j], values[2 * j + 1]
        values[2 * j], values[2 * j + 1] = cosine * x - sine * y, cosine * y + sine * x


@exact
def _kick(values: NDArray, draws: NDArray, noise: tuple[int, int, int], variance: float) -> None:
    if noise[0] and variance != 0:
        call(noise[0], noise[1], noise[2], np.int64(draws.ctypes.data), draws.size // 2)
        size = values.dtype.type(math.sqrt(variance))
        for j in range(values.size):
            values[j] += size * draws[j]


@exact
def _error(stack: NDArray, weights: NDArray, scratch: NDArray, lanes: NDArray) -> float:
    """The estimate for the last substep, relative to the field."""
    for first in range(0, scratch.size, _BLOCK):
        _combine(stack, weights, first, scratch[first : first + _BLOCK])
    size = _dot(stack[0], stack[0], 1.0, lanes) + 1e-300
    return math.sqrt(_dot(scratch, scratch, 1.0, lanes) / size)


@exact
def loss_overlap(values: NDArray, force: NDArray, lanes: NDArray) -> float:
    """−2·Im⟨ψ, F⟩, which is ħ/(1 + γ²) times the mean of Γn."""
    return 2 * (_dot(force, values[1:], 0.0, lanes) - _dot(values, force[1:], 0.0, lanes))


@exact
def count_density(values: NDArray, sums: NDArray, lanes: NDArray, step: float) -> None:
    """Bring the `sums` up to date after a step."""
    density = _dot(values, values, 1.0, lanes)
    sums[DENSITY_TIME] += step * (sums[MEAN_DENSITY] + density) / 2
    sums[MEAN_DENSITY] = density


@exact
def _has_blown_up(sums: NDArray, first_density: float, leeway: float) -> bool:
    return not abs(sums[MEAN_DENSITY] + sums[LOST] - first_density) <= leeway + abs(sums[LOST]) / 2


@exact
def _dot(first: NDArray, second: NDArray, odd_weight: float, lanes: NDArray) -> float:
    """Σ first·second over the second's length, where odd places count `odd_weight` times."""
    for j in range(_LANES):
        lanes[j] = 0.0
    for start in range(0, second.size, _LANES):
        some, others = first[start:], second[start : start + _LANES]
        for j in range(others.size):
            lanes[j] += np.float64(some[j]) * others[j]
    total = 0.0
    for j in range(0, _LANES, 2):
        total += lanes[j] + odd_weight * lanes[j + 1]
    return total
