"""The truncated Gross–Pitaevskii equation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import require_choice
from tgpe.solver.kernels.calls import evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.threads import share_out
from tgpe.solver.model import Model, model_of
from tgpe.solver.resumable import Saved
from tgpe.solver.state import State
from tgpe.solver.steppers.adams import KEPT_SLOPES, Adams
from tgpe.solver.steppers.base import Stepper, as_reals, compiled_entry, even_step
from tgpe.solver.totals import measure

_EVALUATIONS = {"dop853": 12, "rk4": 4, "adams": 2}  # of one step
_BLOCK = 1024  # modes that pass through a whole stage while they are in the first-level cache


class _Tableau(NamedTuple):
    """Row i gives the input of stage i + 1; the last row gives the step's result."""

    weights: NDArray
    nodes: NDArray


def tableau(method: str) -> _Tableau:
    if method == "rk4":
        weights = np.vstack([np.diag([0.5, 0.5, 1, 0])[:3], np.array([1, 2, 2, 1]) / 6])
        return _Tableau(weights, np.array([0.5, 0.5, 1, 1]))
    from scipy.integrate import DOP853  # slow to import

    return _Tableau(np.vstack([DOP853.A[1:], DOP853.B]), np.append(DOP853.C[1:], 1))


def default_tgpe_step(model: Model, density: float, quartic_energy: float, method: str) -> float:
    """A step that keeps the energy drift of thermal states below 1e-4 per 10 time units at 32³."""
    # β₀⟨ρ²⟩/⟨ρ⟩ is the frequency shift where most of the fluid is.
    shift = quartic_energy / (model.alpha * density) if density else 0.0
    fastest = model.alpha * model.kmax**2 + 2 * shift
    return even_step({"dop853": 1.7, "rk4": 0.1, "adams": 0.36}[method] / fastest)


def typical_step(model: Model, time_step: float | None, method: str = "dop853") -> float:
    """For a warm fluid of density 1."""
    return time_step or default_tgpe_step(model, 1.0, 0.6 * model.sound_speed**2, method)


def typical_evaluations(model: Model, time_step: float | None, method: str = "dop853") -> float:
    """Per unit of time."""
    return _EVALUATIONS[method] / typical_step(model, time_step, method)


def method_memory(model: Model, method: str) -> float:
    """Bytes beyond the default method's, with those of a checkpoint."""
    return 3 * KEPT_SLOPES * model.complex_type.itemsize * model.mode_count * (method == "adams")


class TGPE(Stepper):
    """dA/dt = −i(αk²A + β₀·NL), which conserves energy, density and momentum.

    `method="dop853"` is Dormand and Prince's eighth-order scheme behind an integrating factor
    that turns mode k exactly at the rate αk² + β₀·density. `"adams"` is a multistep scheme
    of up to tenth order behind the same factor, which is faster for long runs at high accuracy.
    `"rk4"` is classical Runge–Kutta on the whole equation, as in the paper. Nothing is projected or
    rescaled, so the drift of the conserved quantities is an honest measure of the error.
    `time_step` can be set between steps.
    """

    __slots__ = (
        *("_density", "_exact_rate", "_origin", "_other_rate", "_slopes", "_tableau"),
        *("_adams", "_whole_step"),
    )

    def __init__(
        self, state: State, *, method: str = "dop853", time_step: float | None = None
    ) -> None:
        require_choice("method", method, tuple(_EVALUATIONS))
        model, start = model_of(state.model, "The TGPE", "the SPGPE"), measure(state)
        default = default_tgpe_step(model, start.density, start.quartic_energy, method)
        super().__init__(state, time_step, default)
        self._density = start.density
        self._tableau = tableau(method)
        # Both are tables over k²: the rate in the integrating factor, and the rate left over.
        dispersion = model.alpha * model.modes.levels[0]
        self._exact_rate = (dispersion + model.beta * start.density) * (method != "rk4")
        self._other_rate = ((dispersion - self._exact_rate) * model.hbar).astype(model.real_type)
        self._origin = np.empty_like(self._amplitudes)
        self._slopes = np.zeros((len(self._tableau.nodes), model.mode_count), model.complex_type)
        self._whole_step = self._coefficients(self._time_step)
        self._adams = self._new_adams() if method == "adams" else None

    def _new_adams(self) -> Adams:
        return Adams(self._model, self._time_step, self._exact_rate, self._density)

    def saved(self) -> Saved:
        return super().saved() | (self._adams.saved() if self._adams else {})

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if self._adams:
            self._adams.restore(saved)

    def _settle(self) -> None:
        before = self._time_step
        super()._settle()
        if self._time_step != before:
            self._whole_step = self._coefficients(self._time_step)
            self._adams = self._adams and self._new_adams()

    def _coefficients(self, step: float) -> tuple[NDArray, NDArray]:
        times = step * np.append(0, self._tableau.nodes)
        phases = np.exp(-1j * np.outer(times, self._exact_rate))
        weights = step / self.model.hbar * self._tableau.weights
        return phases.astype(self.model.complex_type), weights.astype(self.model.real_type)

    def step(self) -> None:
        self._step(self._time_step)

    def _take_one(self, step: float, time_left: float) -> None:
        if self._adams and 1e-6 * step < (rest := self._adams.rest_of_step) < time_left:
            time_left = rest  # back to its own steps, as a time between them costs an evaluation
        self._step(time_left if time_left < (1 - 1e-6) * step else step)

    def _take_several(self, step: float, until: float, minds_condensate: bool) -> bool:
        count = self._steps_at_once(step, until, 2 if self._adams else len(self._slopes))
        is_between = self._adams and self._adams.rest_of_step
        if count < 2 or minds_condensate or is_between or not compiled_entry(self._model):
            return False
        self._step(step, count)
        return True

    def _step(self, step: float, count: int = 1) -> None:
        if self._adams:
            steps = count * (step / self._time_step)
            own = self._adams.advance(self._amplitudes, self._force, steps, self._runge_kutta)
            self.evaluations += own
        else:
            count = self._runge_kutta(step, count)
        self._tick(step, count)
        if not abs(self.totals.density - self._density) <= 0.5 * self._density:
            raise self.divergence()

    def _runge_kutta(self, step: float, count: int = 1) -> int:
        """Returns how many steps it took."""
        phases, weights = self._whole_step if step == self._time_step else self._coefficients(step)
        reals = as_reals(self._origin), as_reals(self._slopes), as_reals(self._amplitudes)
        model, threads = self.model, self.model.useful_threads
        arrays = self._amplitudes, self._force, self._slopes, reals, self._other_rate
        fixed = *arrays, model.modes.levels[1], phases, weights
        blocks = -(-model.mode_count // _BLOCK)
        if entry := compiled_entry(model):
            count = _steps(fixed, blocks, entry, count, self._density)
            self.evaluations += count * len(self._slopes)
        else:
            for stage in range(len(self._slopes)):
                share_out(lambda _, *span, at=stage: _stage(*fixed, at, *span), blocks, threads)
                self._evaluate()
        return count


@jit
def _steps(fixed: tuple, blocks: int, entry: Entry, most: int, density: float) -> int:
    """Returns their count, which is lower if the field blows up."""
    values, force, slopes, reals, rate, k2, phases, weights = fixed
    for count in range(1, most + 1):
        for stage in range(len(slopes)):
            _stage(values, force, slopes, reals, rate, k2, phases, weights, stage, 0, blocks)
            evaluate(entry, values, force, 0.0)
        now = 0.0
        for j in range(reals[2].size if count < most else 0):
            now += reals[2][j] ** 2
        if not abs(now - density) <= 0.49 * density:
            break
    return count


@jit
def _stage(
    values: NDArray,
    force: NDArray,
    slopes: NDArray,
    reals: tuple[NDArray, NDArray, NDArray],
    rate: NDArray,
    k2: NDArray,
    phases: NDArray,
    weights: NDArray,
    stage: int,
    start: int,
    stop: int,
) -> None:
    """Store this stage's slope, and replace `values` by the input of the next stage."""
    for first in range(start * _BLOCK, stop * _BLOCK, _BLOCK):
        last = first + _BLOCK
        block, shells = values[first:last], k2[first:last]
        _slope(block, force[first:last], rate, phases[stage], shells, slopes[stage, first:last])
        _combine(reals[0], reals[1], reals[2], weights[stage, : stage + 1], 2 * first, 2 * last)
        _turn(block, phases[stage + 1], shells)


@jit
def _combine(
    origin: NDArray, slopes: NDArray, out: NDArray, weights: NDArray, first: int, last: int
) -> None:
    """origin + Σ weight·slope. The first stage finds the origin in `out`."""
    block, start = out[first:last], origin[first:last]
    source, target = (block, start) if len(weights) == 1 else (start, block)
    for j in range(block.size):
        target[j] = source[j]
    for stage, weight in enumerate(weights):
        if weight != 0:
            slope = slopes[stage, first:last]
            for j in range(block.size):
                block[j] += weight * slope[j]


@jit
def _turn(values: NDArray, phases: NDArray, k2: NDArray) -> None:
    for j in range(values.size):
        values[j] *= phases[np.uint32(k2[j])]


@jit
def _slope(
    values: NDArray, force: NDArray, rate: NDArray, phases: NDArray, k2: NDArray, out: NDArray
) -> None:
    """−i(NL + rate·A), turned back to the start of the step."""
    for j in range(values.size):
        shell = np.uint32(k2[j])
        real = force[j].imag + rate[shell] * values[j].imag
        imag = -force[j].real - rate[shell] * values[j].real
        cosine, sine = phases[shell].real, phases[shell].imag
        out[j] = complex(cosine * real + sine * imag, cosine * imag - sine * real)
