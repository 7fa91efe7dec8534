"""The stochastic Ginzburg–Landau equation."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.jit import inline, jit, on_its_own, strict
from tgpe.solver.kernels.calls import call, evaluate
from tgpe.solver.state import State
from tgpe.solver.steppers.base import as_reals, even_step
from tgpe.solver.steppers.noise import fill_with_noise, noise_entry
from tgpe.solver.steppers.sampler import Sampler, Settings

_BLOWN_UP = 1e8  # a density


def default_sgle_step(bath: Bath) -> float:
    """A step that keeps the equipartition identity to 0.3%: 0.02 for the cool fluid at 32³."""
    model = bath.model
    flow = max(0.0, abs(bath.counterflow) - model.sound_speed) * model.kmax
    return even_step(0.92 / (model.alpha * model.kmax**2 + flow + bath.density_rate))


class SGLE(Sampler):
    """dA = −[(αk² − μ/2α − w·k)A + β₀·NL]dt + √(T/α𝒩)·dW, with ⟨|dW|²⟩ = dt.

    The Leimkuhler–Matthews scheme: each step takes the mean of a new draw and the last one,
    which samples any Gaussian weight exactly with one evaluation per step. The step of mode k
    is scaled by tanh(z)/z, z = αk²dt/2, which keeps short waves stable.

    `hold` is `"density"`, `"pressure"` or `"chemical_potential"`. The first two steer μ by
    dμ/dt = −ν(x − `hold_at`), with ν near critical damping, from the μ that the state implies.
    `chemical_potential` is the present μ. `rng` is a NumPy generator or a seed. At T = 0 this is
    the ARGLE.

    `temperature`, `counterflow`, `hold`, `hold_at` and `time_step` can be set between steps. An
    automatic step follows the others.
    """

    __slots__ = (
        *("_coefficients", "_density", "_gain", "_is_frozen", "_last_noise", "_noise", "_reals"),
        *("_settled", "_shorter_step", "_step"),
    )
    changing = (*Sampler.changing, "_is_frozen", "_density", "_noise", "_step")

    def __init__(
        self,
        state: State,
        *,
        temperature: float,
        counterflow: float = 0.0,
        hold: str = "density",
        hold_at: float | None = None,
        time_step: float | None = None,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        settings = temperature, counterflow, hold, hold_at
        super().__init__(state, settings, time_step, default_sgle_step, rng)
        self._density, self._is_frozen = self.totals.density, False
        self._step = self._time_step  # the one that the coefficients are for
        self._shorter_step = 0.0  # for the next step alone
        self._settled: object = None
        self._noise, self._last_noise = np.zeros((2, 2 * state.model.mode_count), np.float32)
        self._reals = as_reals(self._amplitudes), as_reals(self._nonlinear)
        self._settle()
        self._draw()

    def __setstate__(self, state: tuple[dict | None, dict]) -> None:
        """A copy needs views of its own arrays."""
        for name, value in {**(state[0] or {}), **state[1]}.items():
            setattr(self, name, value)
        self._reals = as_reals(self._amplitudes), as_reals(self._nonlinear)

    def _settle(self) -> None:
        if self._settled == (inputs := (self._settings, self._asked_step, self._step)):
            return
        model, self._settled = self._model, inputs
        self._bath = bath = Bath.checked(model, *self._settings)
        self._default_step = default_sgle_step(bath)
        super()._settle()
        self._gain = 0.0
        if bath.hold != "chemical_potential":
            # d(ln x)/dt responds to μ as 1/α for the density, and as up to 2/α for the pressure.
            response = bath.hold_at / model.alpha * (2 if bath.hold == "pressure" else 1)
            self._gain = bath.density_rate**2 / 4 / response
        steps, rates = self._mode_steps(), bath.mode_energies() / (2 * model.alpha)
        kicks = np.sqrt(steps * bath.temperature / (model.alpha * model.mode_count)) / 2
        self._coefficients = np.repeat([steps, rates, kicks], 2, axis=1).astype(model.real_type)

    def _mode_steps(self) -> NDArray:
        z = np.maximum(self._model.alpha * self._model.modes.k2 * self._step / 2, 1e-30)
        return self._step * np.tanh(z) / z

    def _take_settings(self, changed: str, settings: Settings) -> None:
        was_cold, self._settings = not self._bath.temperature, settings
        self._settle()
        if was_cold:
            self._draw()
        if changed in ("hold", "hold_at"):
            self._is_frozen = False
            if self._bath.hold == "chemical_potential":
                self.chemical_potential = self._bath.hold_at

    def freeze(self, chemical_potential: float) -> None:
        """Stop the feedback and keep this μ from now on. Variances need that."""
        self.chemical_potential, self._is_frozen = float(chemical_potential), True

    def _draw(self) -> None:
        self._noise, self._last_noise = self._last_noise, self._noise
        if self._bath.temperature:
            fill_with_noise(self._rng, self._noise)

    def step_on_the_way(self, end: float, *, exact: bool) -> float:
        """To land on a time, all steps shrink alike."""
        left = end - self.time
        if not (exact and 0 < left < math.inf):
            return self._time_step
        step = left / max(1, math.ceil(left / self._time_step - 1e-6))
        return next(x for x in (self._time_step, self._step, step) if abs(x / step - 1) < 1e-7)

    def _step_to_land_on(self, end: float) -> None:
        self._shorter_step = self.step_on_the_way(end, exact=True)
        self.step()
        if abs(self.time - end) < 1e-3 * self._step:
            self.time = end

    def _change_step(self, step: float) -> None:
        """The field already holds a part of the last draw, by an amount that suits the old step.

        In equilibrium the draw is drift·step/(2·kick) plus an independent rest, whose variance is
        1 − step·stiffness/2 of a fresh draw's. It is rebuilt so for the new step. Without that,
        steps of changing length would heat or cool the field.
        """
        (old_steps, rates, old_kicks), self._step = self._coefficients, step
        self._settle()
        if self._bath.temperature:
            model, (steps, _, kicks) = self._model, self._coefficients
            rates = rates - self.chemical_potential / (2 * model.alpha)
            drift = rates * self._reals[0] + model.beta * self._reals[1]
            stiffness = rates + 2 * model.beta * self._density
            old_share, share = (np.clip(1 - x * stiffness / 2, 0.1, 1) for x in (old_steps, steps))
            rest = self._noise - drift * old_steps / (2 * old_kicks)
            self._noise[:] = drift * steps / (2 * kicks) + rest * np.sqrt(share / old_share)

    def step(self) -> None:
        step, self._shorter_step = self._shorter_step or self._time_step, 0.0
        self._take_steps(step, 1, (0, 0))

    def _take_several(self, end: float, pause_at: float, exact: bool, watches: bool) -> bool:
        count = self._steps_at_once(SGLE, min(end, pause_at), evaluations=1)
        needs_totals = self._bath.hold == "pressure" and not self._is_frozen
        if count < 2 or exact or needs_totals or not (entry := self._model.compiled_nonlinear()):
            return False
        watched = self._model.modes.zero if watches else -1
        self._take_steps(self._time_step, count, entry, watched)
        return True

    def _take_steps(
        self, step: float, most: int, entry: tuple[int, int], watched: int = -1
    ) -> None:
        if step != self._step:
            self._change_step(step)
        model, bath = self._model, self._bath
        pull = 0.0 if self._is_frozen else self._gain * step
        with self._rng.bit_generator.lock:
            count, self._density, self.chemical_potential = _steps(
                *self._reals,
                self._last_noise,
                self._noise,
                self._coefficients,
                noise_entry(self._rng) if bath.temperature else (0, 0, 0),
                entry,
                (float(self.chemical_potential), pull, bath.hold_at, 2 * model.alpha),
                model.real_type.type(model.beta),
                most,
                watched,
            )
        if count % 2:
            self._noise, self._last_noise = self._last_noise, self._noise
        self.evaluations += count - 1
        self._tick(step, count)
        if not self._density < _BLOWN_UP:
            raise self.divergence()
        self._evaluate()
        if pull:
            held = self._density if bath.hold == "density" else self.totals.pressure
            self.chemical_potential -= pull * (held - bath.hold_at)
            if not math.fabs(self.chemical_potential) < 1e20:
                raise self.divergence()

    def require_stable(self) -> None:
        """Raise if a step overshoots at this state, which can saturate instead of overflowing.

        The drift must not reverse over one noiseless step. It keeps about half of its size in
        a healthy thermal state, and comes back with the opposite sign in an unstable one.
        """
        model, (steps, rates, _) = self.model, self._coefficients[:, ::2]
        rates = rates - self.chemical_potential / (2 * model.alpha)
        drift = rates * self._field() + model.beta * self._nonlinear
        ahead = self._amplitudes - steps * drift
        next_drift = rates * ahead + model.beta * model.nonlinear(ahead)
        size = float((steps * abs(drift) ** 2).sum())
        kept = float((steps * (drift.conj() * next_drift).real).sum())
        rounding = 1e-9 * model.beta * self._density
        if not kept >= -0.3 * size - rounding:
            raise self.divergence()

    def condensate_is_fullest(self) -> bool:
        # With over half of the density at k = 0 there is no need to look at the other modes.
        zero = complex(self._field()[self._model.modes.zero])
        return 2 * abs(zero) ** 2 > self._density or super().condensate_is_fullest()


@jit
def _steps(
    values: NDArray,
    nonlinear: NDArray,
    noise: NDArray,
    last_noise: NDArray,
    coefficients: NDArray,
    draw: tuple[int, int, int],
    entry: tuple[int, int],
    feedback: tuple[float, float, float, float],
    beta: float,
    most: int,
    watched: int,
) -> tuple[int, float, float]:
    """Returns the steps' count, the density and μ. The last step lacks its evaluation.

    Single steps come here too, so that all round alike.
    """
    (chemical_potential, pull, hold_at, two_alpha), count = feedback, 0
    while True:
        if draw[0]:
            call(draw[0], draw[1], draw[2], np.int64(noise.ctypes.data), noise.size // 2)
        growth = values.dtype.type(chemical_potential / two_alpha)
        density = _update(values, nonlinear, noise, last_noise, coefficients, growth, beta)
        count += 1
        if count == most or not density < _BLOWN_UP or _has_rival(values, watched, density):
            return count, density, chemical_potential
        evaluate(entry, values, nonlinear)
        chemical_potential = _steered(chemical_potential, pull, density, hold_at)
        noise, last_noise = last_noise, noise


@strict
def _steered(chemical_potential: float, pull: float, held: float, hold_at: float) -> float:
    return chemical_potential - pull * (held - hold_at)


@inline
def _has_rival(values: NDArray, mode: int, density: float) -> bool:
    """Whether another mode is fuller, or so nearly that rounding could decide."""
    if mode < 0:
        return False
    nearly = 0.9999 * (values[2 * mode] ** 2 + values[2 * mode + 1] ** 2)
    as_full = 0
    if 2 * nearly <= density:
        for j in range(values.size // 2):
            as_full += values[2 * j] ** 2 + values[2 * j + 1] ** 2 >= nearly
    return as_full > 1


@on_its_own
def _update(
    values: NDArray,
    nonlinear: NDArray,
    noise: NDArray,
    last_noise: NDArray,
    coefficients: NDArray,
    growth: float,
    beta: float,
) -> float:
    """One step in place. Returns the new density."""
    steps, rates, kicks = coefficients[0], coefficients[1], coefficients[2]
    density = 0.0
    for j in range(values.size):
        drift = (rates[j] - growth) * values[j] + beta * nonlinear[j]
        value = values[j] - steps[j] * drift + kicks[j] * (noise[j] + last_noise[j])
        values[j] = value
        density += value * value
    return density
