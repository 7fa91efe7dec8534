"""The Runge–Kutta loop of the TGPE and the SPGPE."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.batches import gather_indices, padded
from tgpe.solver.kernels.calls import fill
from tgpe.solver.kernels.evaluator import Evaluator
from tgpe.solver.kernels.jit import exact
from tgpe.solver.kernels.program import Program
from tgpe.solver.steppers.noise import noise_entry
from tgpe.solver.steppers.schemes import scheme_named
from tgpe.solver.steppers.updates import (
    LOST,
    Arrays,
    InPython,
    Slope,
    count_step,
    evaluate_force,
    kick,
    overlap,
    squared_sum,
    take_stage,
    time_within,
    turn,
)

SETTINGS = ("interaction", "chemical_potential", "damping", "temperature", "counterflow")
_CHEMICAL_POTENTIAL, _DAMPING, _TEMPERATURE, _COUNTERFLOW = range(1, 5)
_MOST_STAGES = 12
_BLOWN_UP = 1e200  # a density, in a bath that may change it
_SILENT = (0, 0, 0, 0)


class Substeps(NamedTuple):
    """Number n begins at start + n·length. The formulas' clock runs at `pace` within it.

    `turns` and `weights` are those of `take_stage`. `quadrature` integrates an energy over ħ.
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


class _Bath(NamedTuple):
    """`schedules` is the entry that fills in the `settings`. `heat` is a variance over γTt."""

    settings: NDArray
    schedules: tuple[int, int]
    draws: NDArray
    heat: float


class RungeKutta:
    """Advances its own `amplitudes` under the equation and the `SETTINGS`, which are trees in t.

    It counts its `evaluations`, and keeps the `sums`. `first_density` is that at t = 0.
    """

    def __init__(
        self,
        equation: Equation,
        amplitudes: NDArray,
        settings: Sequence[Tree],
        method: str,
        first_density: float,
    ) -> None:
        self.equation, self.settings = equation, dict(zip(SETTINGS, settings, strict=True))
        self.threads, self.evaluations, self.error, self.has_blown_up = 1, 0, 0.0, False
        is_damped, modes, self.is_lossy = settings[_DAMPING] != 0, equation.modes, equation.is_lossy
        self._is_noisy = is_damped and settings[_TEMPERATURE] != 0
        self._has_force, self._force_lasts = False, not (is_damped or equation.is_driven)
        self._last_substeps: tuple[Any, Any] = None, None
        self._turns = lru_cache(maxsize=8)(partial(_turns, equation))

        values, energies = padded(amplitudes), np.zeros((2, 0))
        if is_damped or method == "rk4":
            energies = np.array([equation.mode_energies(), equation.mode_momenta()])
        self.arrays = Arrays(
            values=values,
            force=aligned_zeros(values.shape, values.dtype),
            stack=aligned_zeros((1 + _MOST_STAGES, values.size), values.dtype),
            energies=padded(energies, equation.real_type),
            shells=gather_indices(equation.energy_shells[1]),
        )
        self.amplitudes, self.force = values[: modes.count], self.arrays.force[: modes.count]
        leeway = _BLOWN_UP if is_damped else first_density / 2
        self.sums = np.array([first_density, 0, 0, first_density, leeway])

        present = np.zeros(len(SETTINGS))
        outputs = zip(settings, present.reshape(-1, 1, 1, 1, 1), strict=True)
        self._schedules = Program(list(outputs), {})
        draws = np.zeros(values.size if self._is_noisy else 0, np.complex64)
        heat = 2 * equation.thermal_energy(1.0) / (equation.hbar * equation.volume)
        self._bath = _Bath(present, self._schedules.entry, draws, heat)

    def settings_at(self, time: float) -> dict[str, float]:
        self._schedules(time)
        return dict(zip(SETTINGS, self._bath.settings.tolist(), strict=True))

    @property
    def evaluator(self) -> Evaluator:
        return self.equation.evaluator_with_losses(self.settings["damping"])

    def update_force(self, time: float) -> None:
        """Between steps. If no drive and no kick outdates it, the next step starts from it."""
        if not self._has_force:
            self.evaluator(self.amplitudes, self.force, time, self.threads)
            self._has_force = self._force_lasts

    def forget_force(self) -> None:
        """For a caller that has changed the amplitudes."""
        self._has_force = False

    def run(self, loop: Any, *arguments: Any) -> Any:
        """A loop of steps, compiled if the force allows it. Its first arguments are added here."""
        evaluator = self.evaluator
        how: Any = evaluator.entry
        if not how or self.threads > 1:
            loop, how = loop.py_func, InPython(evaluator, self.amplitudes, self.force, self.threads)
        has_force, self._has_force = self._has_force, False
        *outcome, self.has_blown_up = loop(how, self.sums, has_force, self.is_lossy, *arguments)
        return outcome

    def substeps(self, name: str, start: float, length: float, offset: float) -> Substeps:
        """Of the scheme with that name. No error is too large for them."""
        if (key := (name, start, length, offset)) != self._last_substeps[0]:
            scheme, equation = scheme_named(name), self.equation
            weights = length / equation.hbar * scheme.weights
            turns = self._turns(name, float(f"{length:.13g}"))
            tables = turns, weights.astype(equation.real_type), scheme.nodes, weights[-2, 1:]
            offset = 0.0 if scheme.is_classical else offset
            numbers = start, length, 1.0, offset, math.inf, scheme.is_classical
            self._last_substeps = key, Substeps(*numbers, *tables, scheme.kicks)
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

        It stops after a step in which the field `has_blown_up`. And a substep whose `error` is over
        the tolerance is undone, but for its first kick. Once the caller has taken it otherwise, it
        `resumes` there. With no tolerance, only `wants_error` gives the last one's `error`.
        """
        noise = (*noise_entry(rng), self.amplitudes.size) if rng and self._is_noisy else _SILENT
        span = first, last, resumes, wants_error
        with rng.bit_generator.lock if rng else nullcontext():
            reached, self.error = self.run(_take, self.arrays, substeps, self._bath, noise, span)
        if is_undone := reached < last and not self.has_blown_up:
            self.arrays.values[:] = self.arrays.stack[0]
        self.evaluations += (reached + is_undone - first - resumes) * len(substeps.quadrature)
        return reached


def _turns(equation: Equation, name: str, length: float) -> NDArray:
    scheme = scheme_named(name)
    rates = equation.energy_shells[0] / equation.hbar
    angles = np.outer(scheme.nodes * (0.0 if scheme.is_classical else length), rates)
    return np.exp(-1j * angles).astype(equation.complex_type)


@exact
def _take(
    how: Any,
    sums: NDArray,
    has_force: bool,
    is_lossy: bool,
    arrays: Arrays,
    substeps: Substeps,
    bath: _Bath,
    noise: tuple[int, int, int, int],
    span: tuple[int, int, bool, bool],
) -> tuple[int, float, bool]:
    """Returns the substep that it stopped at, the last error, and whether the field blew up."""
    start, length, pace, offset, tolerance, is_classical = substeps[:6]
    turns, weights, nodes, quadrature, kicks = substeps[6:]
    settings, schedules, draws, heat = bath
    values, force, stack, _, _ = arrays
    first, last, resumes, wants_error = span
    error, is_watched = 0.0, tolerance < math.inf
    for number in range(first, last):
        begins, place = start + number * length, number % len(kicks)
        if not (resumes and number == first):
            angle = lost = 0.0
            for stage in range(len(quadrature)):
                time = time_within(begins, length, nodes[stage] * pace)
                if schedules[0] or stage == 0:
                    fill(schedules, time)
                    mu, damping = settings[_CHEMICAL_POTENTIAL], settings[_DAMPING]
                    slope = Slope(offset, is_classical, mu, damping, settings[_COUNTERFLOW])
                if stage == 0:
                    variance = heat * damping * settings[_TEMPERATURE] * length
                    kick(values, draws, noise, variance * kicks[place, 0])
                if not has_force:
                    evaluate_force(how, values, force, time)
                has_force = False
                angle += quadrature[stage] * (mu - offset)
                if is_lossy:  # Im⟨ψ, F⟩ = −ħ⟨Γn⟩/2(1 + γ²)
                    drain = overlap(values, force).imag
                    lost -= quadrature[stage] * 2 * (1 + damping * damping) * drain
                take_stage(how, arrays, slope, turns, weights, stage, stage + 1)
            if is_watched or (wants_error and number == last - 1):
                size = overlap(values, values).real + 1e-300
                error = math.sqrt(squared_sum(stack, weights[-1], np.int64(1)) / size)
                if is_watched and not error <= tolerance:
                    return number, error, False
            turn(values, angle)
            sums[LOST] += lost
        fill(schedules, time_within(begins, length, 1.0))
        variance = heat * settings[_DAMPING] * settings[_TEMPERATURE] * length
        kick(values, draws, noise, variance * kicks[place, 1])
        if place == len(kicks) - 1:
            density = overlap(values, values).real
            if count_step(sums, density, len(kicks) * length):
                return number + 1, error, True
    return last, error, False
