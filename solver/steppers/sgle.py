"""The stochastic Ginzburg–Landau equation."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.jit import jit
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper, as_reals, even_step
from tgpe.solver.steppers.noise import fill_with_noise


def default_sgle_step(bath: Bath) -> float:
    """A step that keeps the equipartition identity to 0.3%: 0.02 for the cool fluid at 32³."""
    model = bath.model
    flow = max(0.0, abs(bath.counterflow) - model.sound_speed) * model.kmax
    return even_step(0.92 / (model.alpha * model.kmax**2 + flow + bath.density_rate))


class SGLE(Stepper):
    """dA = −[(αk² − μ/2α − w·k_z)A + β₀·NL]dt + √(T/α𝒩)·dW, with ⟨|dW|²⟩ = dt.

    The Leimkuhler–Matthews scheme: each step takes the mean of a new draw and the last one,
    which samples any Gaussian weight exactly with one evaluation per step. The step of mode k
    is scaled by tanh(z)/z, z = αk²dt/2, which keeps short waves stable.

    `hold` is `"density"`, `"pressure"` or `"chemical_potential"`. The first two steer μ by
    dμ/dt = −ν(x − `hold_at`), with ν near critical damping. `chemical_potential` is the present
    μ. `rng` is a NumPy generator or a seed. At T = 0 this is the ARGLE.
    """

    _changing = (*Stepper._changing, "chemical_potential", "_gain", "_density", "_noise")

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
        model = state.model
        self._bath = bath = Bath.checked(model, temperature, counterflow, hold, hold_at)
        super().__init__(state, time_step, default_sgle_step(bath))
        self.chemical_potential = bath.cold_chemical_potential
        self._rng = np.random.default_rng(rng)
        self._density = self.totals.density
        # d(ln x)/dt responds to μ as 1/α for the density, and as up to 2/α for the pressure.
        response = bath.hold_at / model.alpha * (2 if hold == "pressure" else 1)
        self._gain = 0.0 if hold == "chemical_potential" else bath.density_rate**2 / 4 / response

        z = np.maximum(model.alpha * model.modes.k2 * self.time_step / 2, 1e-30)
        steps = self.time_step * np.tanh(z) / z
        rates = bath.mode_energies() / (2 * model.alpha)
        kicks = np.sqrt(steps * temperature / (model.alpha * model.mode_count)) / 2
        self._coefficients = np.repeat([steps, rates, kicks], 2, axis=1).astype(model.real_type)
        self._noise, self._last_noise = np.zeros((2, 2 * model.mode_count), np.float32)
        self._reals = as_reals(self._amplitudes), as_reals(self._nonlinear)
        self._draw()

    def freeze(self, chemical_potential: float) -> None:
        """Stop the feedback and keep this μ from now on. Variances need that."""
        self.chemical_potential, self._gain = float(chemical_potential), 0.0

    def _draw(self) -> None:
        self._noise, self._last_noise = self._last_noise, self._noise
        if self._bath.temperature:
            fill_with_noise(self._rng, self._noise)

    def step(self) -> None:
        model, bath, real = self.model, self._bath, self.model.real_type.type
        self._draw()
        self._density = _update(
            *self._reals,
            self._noise,
            self._last_noise,
            self._coefficients,
            real(self.chemical_potential / (2 * model.alpha)),
            real(model.beta),
        )
        self._tick(self.time_step)
        if not self._density < 1e8:
            raise self.divergence()
        self._evaluate()
        if self._gain:
            held = self._density if bath.hold == "density" else self.totals.pressure
            self.chemical_potential -= self._gain * self.time_step * (held - bath.hold_at)
            if not math.fabs(self.chemical_potential) < 1e20:
                raise self.divergence()

    def require_stable(self) -> None:
        """Raise if a step overshoots at this state, which can saturate instead of overflowing.

        The drift must not reverse over one noiseless step. It keeps about half of its size in
        a healthy thermal state, and comes back with the opposite sign in an unstable one.
        """
        model, (steps, rates, _) = self.model, self._coefficients[:, ::2]
        rates = rates - self.chemical_potential / (2 * model.alpha)
        drift = rates * self._amplitudes + model.beta * self._nonlinear
        ahead = self._amplitudes - steps * drift
        next_drift = rates * ahead + model.beta * model.nonlinear(ahead)
        size = float((steps * abs(drift) ** 2).sum())
        kept = float((steps * (drift.conj() * next_drift).real).sum())
        rounding = 1e-9 * model.beta * self._density
        if not kept >= -0.3 * size - rounding:
            raise self.divergence()

    def condensate_is_fullest(self) -> bool:
        # With over half of the density at k = 0 there is no need to look at the other modes.
        zero = complex(self._amplitudes[self.model.modes.zero])
        return 2 * abs(zero) ** 2 > self._density or super().condensate_is_fullest()


@jit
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
