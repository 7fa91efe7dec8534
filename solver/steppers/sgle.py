"""The stochastic Ginzburg–Landau equation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.calls import call, evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import exact, inline, jit, on_its_own
from tgpe.solver.model import Model
from tgpe.solver.state import State, checked_state
from tgpe.solver.steppers.base import as_reals, compiled_entry, even_step
from tgpe.solver.steppers.noise import fill_with_noise, noise_entry
from tgpe.solver.steppers.sampler import Sampler

_BLOWN_UP = 1e8  # times the density of the bath, or of the first state
_DEEPEST_PULL = 2.5  # of the feedback on μ, in the bath's stiffness; the step is stable for that


def default_sgle_step(bath: Bath) -> float:
    """A step that keeps the equipartition identity to 0.3%: 0.02 for the cool fluid at 32³."""
    model = bath.model
    flow = max(0.0, abs(bath.counterflow) - model.sound_speed) * model.kmax
    highest = model.highest_energy + bath.height
    step = 0.92 / ((highest + 2 * bath.stiffness) / model.hbar + flow)
    # A gas's unit of time may be far below its step.
    return even_step(step) if step < 0.5 or isinstance(model, Model) else step


def _feedback_gain(bath: Bath) -> float:
    """ν near critical damping."""
    # ħ·dx/dt responds to μ as 2x for the density, and as up to 4x for the pressure.
    push, stiffness = bath.hold_at * (2 if bath.hold == "pressure" else 1), bath.stiffness
    if stiffness > 2 * bath.cold_chemical_potential:
        # The heat then sets it, but a nearly ideal condensate is far softer than that would tell.
        stiffness = min(stiffness, 2 * push / bath.response())
    return stiffness**2 / (2 * push * bath.model.hbar)


class SGLE(Sampler):
    """ħ dA = −[(ε − μ − ħw·k)A + F]dt + √(2ħ·k_B·T/volume)·dW, with ⟨|dW|²⟩ = dt.

    It takes a `Model`, or a `Gas` that has no losses and does not change with time.

    The Leimkuhler–Matthews scheme: each step takes the mean of a new draw and the last one,
    which samples any Gaussian weight exactly with one evaluation per step. The step of mode k
    is scaled by tanh(z)/z, z = ε·dt/2ħ, which keeps short waves stable.

    `hold` is `"density"`, `"pressure"`, `"chemical_potential"` or `"atoms"`. The first two steer μ
    by dμ/dt = −ν(x − `hold_at`), with ν near critical damping, from the μ that the state implies.
    Held atoms are exact after each step. `chemical_potential` is the present μ. `rng` is a NumPy
    generator or a seed. At T = 0 this is the ARGLE.

    `temperature`, `counterflow`, `hold`, `hold_at` and `time_step` can be set between steps. An
    automatic step follows the others.
    """

    __slots__ = (
        *("_coefficients", "_density", "_gain", "_is_frozen", "_lag", "_last_noise", "_noise"),
        *("_lowest_level", "_reals", "_settled", "_step", "_was_cut"),
    )
    changing = (*Sampler.changing, "_is_frozen", "_density", "_lag", "_noise", "_step", "_was_cut")

    def __init__(
        self,
        state: State,
        *,
        temperature: float,
        counterflow: float = 0.0,
        hold: str | None = None,
        hold_at: float | None = None,
        time_step: float | None = None,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        if checked_state(state).model.is_driven or state.model.is_lossy:
            raise ParameterError(
                "The SGLE follows neither losses nor terms that change with time. Use the SPGPE, "
                "or HMC for the equilibrium at t = 0."
            )
        settings = temperature, counterflow, hold, hold_at
        super().__init__(state, settings, time_step, default_sgle_step, rng)
        self._density, self._is_frozen = self.totals.density, False
        self._step = self._time_step  # the length of the last one
        self._lag = 0.0  # of the field behind the clock
        self._was_cut = False
        self._settled: object = None
        self._coefficients: dict[float, NDArray] = {}  # by the length of the step
        self._noise, self._last_noise = np.zeros((2, 2 * state.model.mode_count), np.float32)
        self._reals = as_reals(self._amplitudes), as_reals(self._force)
        self._settle()
        self._coefficients_for(self._step)
        self._draw()

    def __setstate__(self, state: tuple[dict | None, dict]) -> None:
        """A copy needs views of its own arrays."""
        for name, value in {**(state[0] or {}), **state[1]}.items():
            setattr(self, name, value)
        self._reals = as_reals(self._amplitudes), as_reals(self._force)

    def _settle(self) -> None:
        if self._settled == (inputs := (self._settings, self._asked_step)):
            return
        self._take_bath(self._settings)  # which a checkpoint may have changed
        bath, self._settled = self._bath, inputs
        self._default_step = default_sgle_step(bath)
        super()._settle()
        self._gain = _feedback_gain(bath) if bath.is_steered else 0.0
        self._lowest_level = float(self._energies.min()) - _DEEPEST_PULL * bath.stiffness
        self._coefficients = {}

    def _coefficients_for(self, step: float) -> NDArray:
        """Each real number's step, linear rate and kick. Those of the last two lengths are kept."""
        if step not in self._coefficients:
            if len(self._coefficients) > 1:
                del self._coefficients[next(iter(self._coefficients))]
            model, bath = self._model, self._bath
            z = np.maximum(model.excitation_energies() * step / (2 * model.hbar), 1e-30)
            steps, rates = step * np.tanh(z) / z, bath.mode_energies() / model.hbar
            kicks = np.sqrt(steps * 2 * bath.mode_heat / model.hbar) / 2
            table = self._coefficients[step] = np.empty((3, 2 * z.size), model.real_type)
            for row, values in zip(table, (steps, rates, kicks), strict=True):
                row[::2] = row[1::2] = values
        return self._coefficients[step]

    def change_bath(self, name: str, value: Any) -> None:
        was_cold = not self._bath.temperature
        self._take_bath(self._changed_settings(name, value))
        self._settle()
        if was_cold:
            self._draw()
        if name in ("hold", "hold_at"):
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

    def step_on_the_way(self, end: float) -> float:
        """Only the first landing cuts a step, which keeps a run on the path of a longer one.

        For later ones all steps shrink alike: a cut in every call would cool the samples by 0.5%.
        """
        left = end - self.time
        if not (self._was_cut and 0 < left < math.inf):
            return self._time_step
        count = max(1, math.ceil(left / self._time_step - 1e-6))
        known = (x for x in (self._step, self._time_step) if abs(left / x - count) < 1e-6)
        return next(known, left / count)

    def step(self) -> None:
        self._take_one(self._time_step, math.inf)

    def _take_one(self, step: float, time_left: float) -> None:
        if time_left < (1 - 1e-6) * step:
            step, self._was_cut = time_left, True
        if step != self._step:
            self._change_step(step)
        self._take_steps(1)

    def _change_step(self, step: float) -> None:
        """The field already holds a part of the last draw, by an amount that suits the old step.

        In equilibrium the draw is drift·step/(2·kick) plus an independent rest, whose variance is
        1 − step·stiffness/2 of a fresh draw's. It is rebuilt so for the new step. Without that,
        steps of changing length would heat or cool the field.

        The rebuilt draw also holds the field back, by up to half a step. A step that the clock
        does not count makes up for that, or calls of uneven length would slow the dynamics.
        """
        old_step, self._step = self._step, step
        if not self._bath.temperature:
            return
        model, real = self._model, self._model.real_type.type
        potential = 0.0 if model.oscillator else self._bath.potential.mean()
        mean_field = potential + 2 * max(model.interaction, 0) * self._density
        _rebuild_draw(
            *self._reals,
            self._noise,
            self._coefficients_for(old_step),
            self._coefficients_for(step),
            real(self.chemical_potential / model.hbar),
            real(1 / model.hbar),
            real(mean_field / model.hbar),
        )
        self._lag += (step - math.sqrt(step * old_step)) / 2
        if self._lag > 0.75 * step:
            self._lag -= step
            self._take_steps(1, is_counted=False)

    def _take_several(self, step: float, until: float, minds_condensate: bool) -> bool:
        count = self._steps_at_once(step, until, evaluations=1)
        steers_singly = self._bath.hold in ("pressure", "atoms") and not self._is_frozen
        if count < 2 or step != self._step or steers_singly:
            return False
        if entry := compiled_entry(self._model):
            self._take_steps(count, entry, self._model.modes.zero if minds_condensate else -1)
        return bool(entry)

    def _take_steps(
        self,
        most: int,
        entry: Entry = (0, 0, 0, 0),
        watched: int = -1,
        *,
        is_counted: bool = True,
    ) -> None:
        model, bath, step = self._model, self._bath, self._step
        pull = 0.0 if self._is_frozen else self._gain * step
        limit = _BLOWN_UP * max(bath.cold_density, self._first_atoms / model.volume)
        with self._rng.bit_generator.lock:
            count, self._density, self.chemical_potential = _steps(
                *self._reals,
                self._last_noise,
                self._noise,
                self._coefficients_for(step),
                noise_entry(self._rng) if bath.temperature else (0, 0, 0),
                entry,
                (float(self.chemical_potential), pull, bath.hold_at, self._lowest_level),
                model.hbar,
                limit,
                most,
                watched,
            )
        if count % 2:
            self._noise, self._last_noise = self._last_noise, self._noise
        self.evaluations += count - 1
        if is_counted:
            self._tick(step, count)
        if not self._density < limit:
            raise self.divergence()
        if bath.hold == "atoms" and not self._is_frozen:
            self._hold_atoms()
        else:
            self._evaluate()
        if pull:
            held = self._density if bath.hold == "density" else self.totals.pressure
            steered = self.chemical_potential - pull * (held - bath.hold_at)
            self.chemical_potential = max(steered, self._lowest_level)
            if not math.fabs(self.chemical_potential) < 1e20:
                raise self.divergence()

    def require_stable(self) -> None:
        """Raise if a step overshoots at this state, which can saturate instead of overflowing.

        The drift must not reverse over one noiseless step. It keeps about half of its size in
        a healthy thermal state, and comes back with the opposite sign in an unstable one.
        """
        model, (steps, rates, _) = self.model, self._coefficients_for(self._time_step)[:, ::2]
        rates = rates - self.chemical_potential / model.hbar
        drift = rates * self._field() + self._force / model.hbar
        ahead = self._amplitudes - steps * drift
        next_drift = rates * ahead + model.force(ahead) / model.hbar
        size = float((steps * abs(drift) ** 2).sum())
        kept = float((steps * (drift.conj() * next_drift).real).sum())
        rounding = 1e-9 * self._density / self._time_step
        if not kept >= -0.3 * size - rounding:
            raise self.divergence()

    def condensate_is_fullest(self) -> bool:
        # With over half of the density at k = 0 there is no need to look at the other modes.
        zero = complex(self._field()[self._model.modes.zero])
        return 2 * abs(zero) ** 2 > self._density or super().condensate_is_fullest()


@jit
def _steps(
    values: NDArray,
    force: NDArray,
    noise: NDArray,
    last_noise: NDArray,
    coefficients: NDArray,
    draw: tuple[int, int, int],
    entry: Entry,
    feedback: tuple[float, float, float, float],
    hbar: float,
    blown_up: float,
    most: int,
    watched: int,
) -> tuple[int, float, float]:
    """Returns the steps' count, the density and μ. The last step lacks its evaluation.

    Single steps come here too, so that all round alike.
    """
    (chemical_potential, pull, hold_at, lowest_level), count = feedback, 0
    per_hbar = values.dtype.type(1 / hbar)
    while True:
        if draw[0]:
            call(draw[0], draw[1], draw[2], np.int64(noise.ctypes.data), noise.size // 2)
        growth = values.dtype.type(chemical_potential / hbar)
        density = _update(values, force, noise, last_noise, coefficients, growth, per_hbar)
        count += 1
        if count == most or not density < blown_up or _has_rival(values, watched, density):
            return count, density, chemical_potential
        evaluate(entry, values, force, 0.0)
        if pull:
            chemical_potential = _steered(chemical_potential, pull, density, hold_at)
            if chemical_potential < lowest_level:
                chemical_potential = lowest_level
        noise, last_noise = last_noise, noise


@jit
def _rebuild_draw(
    values: NDArray,
    force: NDArray,
    noise: NDArray,
    old: NDArray,
    new: NDArray,
    growth: float,
    per_hbar: float,
    local_stiffness: float,
) -> None:
    old_steps, old_kicks, steps, rates, kicks = old[0], old[2], new[0], new[1], new[2]
    for j in range(values.size):
        drift = (rates[j] - growth) * values[j] + per_hbar * force[j]
        stiffness = rates[j] - growth + local_stiffness
        old_share = min(max(1 - old_steps[j] * stiffness / 2, 0.1), 1)
        share = min(max(1 - steps[j] * stiffness / 2, 0.1), 1)
        rest = noise[j] - drift * old_steps[j] / (2 * old_kicks[j])
        noise[j] = drift * steps[j] / (2 * kicks[j]) + rest * math.sqrt(share / old_share)


@exact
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
    force: NDArray,
    noise: NDArray,
    last_noise: NDArray,
    coefficients: NDArray,
    growth: float,
    per_hbar: float,
) -> float:
    """One step in place. Returns the new density."""
    steps, rates, kicks = coefficients[0], coefficients[1], coefficients[2]
    density = 0.0
    for j in range(values.size):
        drift = (rates[j] - growth) * values[j] + per_hbar * force[j]
        value = values[j] - steps[j] * drift + kicks[j] * (noise[j] + last_noise[j])
        values[j] = value
        density += value * value
    return density
