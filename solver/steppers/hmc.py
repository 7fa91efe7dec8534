"""Hybrid Monte Carlo: the Gibbs ensemble with no step bias."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.kernels.calls import evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import jit
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.base import as_reals, compiled_entry
from tgpe.solver.steppers.noise import fill_with_noise
from tgpe.solver.steppers.sampler import Sampler

# Omelyan, Mryglod and Folk's fourth-order scheme: six kicks around five drifts.
_KICKS = (0.08398315262876693, 0.6822365335719091, -0.26621968620067603)
_KICKS_IN_TURN = _KICKS + _KICKS[::-1]
_DRIFTS = (0.2539785108410595, -0.03230286765269967, 0.5566487136232804)
_DRIFTS_IN_TURN = _DRIFTS + _DRIFTS[1::-1]
MOVES = np.c_[_KICKS_IN_TURN, (*_DRIFTS_IN_TURN, 0.0)]

# Tuned for independent samples of |A₀|² near the transition. Energies are in units of the
# density's stiffness c²ρ + T/ρ. Long waves are light, and coast; short ones are heavy and damped.
_LIGHT_MASS, _HEAVY_MASS, _HEAVY_FROM = 0.15, 0.9, 0.075
_FRICTION, _DAMPED_FROM = 0.25, 0.3
_TRAJECTORY_LENGTH = 15.0
_TARGET_ACCEPTANCE = 0.8
FEWEST_TUNING_TRAJECTORIES = 20


def _first_step(model: Model) -> float:
    return 1.15 * (5000 / max(model.mode_count, 1000)) ** (1 / 8)


def typical_evaluations(model: Model) -> float:
    """Per trajectory."""
    return len(_DRIFTS_IN_TURN) * _TRAJECTORY_LENGTH / _first_step(model)


class HMC(Sampler):
    """Fourier-accelerated hybrid Monte Carlo. Its `time` counts trajectories.

    Each mode gets a velocity and a mass that grows like its energy, so that all move at a similar
    pace. Short waves also feel friction and noise between the steps of a trajectory. The
    Metropolis test weighs the integrator's error, with the heat that they take in left out
    (Riou-Durand and Vogrinc's Metropolis-adjusted Langevin trajectories).

    The first `tuning` trajectories adjust the step, and μ if the density or pressure is held.
    After that both are frozen, and the chain samples the weight at `chemical_potential` exactly.
    So its bath cannot be changed.
    """

    __slots__ = (
        *("_accepted", "_energies", "_kept", "_mobility", "_noise", "_spread", "_step"),
        *("_slope", "_stiffness", "_stirred", "_tried", "_tuning", "_velocity"),
    )
    changing = (*Sampler.changing, "_step", "_tried", "_accepted")

    def __init__(
        self,
        state: State,
        *,
        temperature: float,
        counterflow: float = 0.0,
        hold: str = "density",
        hold_at: float | None = None,
        tuning: int = 200,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        model = state.model
        require_positive("temperature", temperature)
        if tuning < FEWEST_TUNING_TRAJECTORIES:
            raise ParameterError(f"tuning must be {FEWEST_TUNING_TRAJECTORIES} or more.")
        super().__init__(state, (temperature, counterflow, hold, hold_at), None, lambda _: 1.0, rng)
        bath = self._bath
        self._tuning, self._step = tuning, _first_step(model)
        self._tried: list[tuple[float, float]] = []
        self._accepted = 0.0
        self._stiffness = model.alpha * bath.density_rate
        self._slope = 1 / bath.cold_density  # of μ in the held quantity
        if bath.hold == "density":
            self._slope = bath.density_stiffness()

        def per_real(values: NDArray) -> NDArray:
            return np.repeat(values, 2).astype(model.real_type)

        energy = 2 * model.alpha**2 * model.modes.k2 / self._stiffness
        extra = _LIGHT_MASS + (_HEAVY_MASS - _LIGHT_MASS) * energy / (energy + _HEAVY_FROM)
        self._mobility = per_real(1 / (self._stiffness * (energy + extra)))
        self._energies = per_real(bath.mode_energies())
        self._spread = np.sqrt(self._mobility * (temperature / model.mode_count))
        self._kept = per_real(np.exp(-_FRICTION * self._step * energy / (energy + _DAMPED_FROM)))
        self._stirred = self._spread * np.sqrt(1 - self._kept**2)
        self._velocity = np.zeros_like(self._mobility)
        self._noise = np.empty(2 * model.mode_count, np.float32)

    def _settle(self) -> None:
        if self._asked_step not in (None, 1):
            self._asked_step = None
            raise AttributeError("HMC's time counts trajectories, and it tunes its own step.")

    @property
    def integration_step(self) -> float:
        return self._step

    @property
    def acceptance(self) -> float:
        """The mean probability of acceptance since the tuning ended."""
        return self._accepted / max(1, self.time - self._tuning)

    def time_after(self, duration: float) -> float:
        if math.isfinite(duration) and abs(math.remainder(duration, 1)) > 1e-6:
            raise ParameterError(
                f"HMC's time counts trajectories: advance it by a whole number, not {duration:g}."
            )
        return super().time_after(duration)

    def step(self) -> None:
        """Propose one trajectory, and accept or reject it."""
        before = self._amplitudes.copy(), self._force.copy()
        error = self._trajectory() * self.model.mode_count / self._bath.temperature
        probability = math.exp(-max(error, 0)) if math.isfinite(error) else 0.0
        accepted = self._rng.random() < probability
        if not accepted:
            self._amplitudes[:], self._force[:] = before
        self._tick(1.0)
        if self.time <= self._tuning:
            self._tune(probability, accepted)
        else:
            self._accepted += probability

    def _potential(self) -> float:
        totals = self.totals
        moving = self._bath.counterflow * totals.momentum
        return totals.energy - self.chemical_potential * totals.density - moving

    def _trajectory(self) -> float:
        """Move the field, and return the energy that the integrator gained on the way."""
        real, velocity, mobility = self.model.real_type.type, self._velocity, self._mobility
        arrays = as_reals(self._amplitudes), velocity, as_reals(self._force)
        constants = real(self.chemical_potential), real(1)
        # Random lengths and steps keep any one mode from resonating.
        step = self._step * self._rng.uniform(0.9, 1.1)
        usual_count = _TRAJECTORY_LENGTH / max(self._step, _first_step(self.model) / 2)
        count = max(1, round(usual_count * self._rng.uniform(0.6, 1.4)))

        fill_with_noise(self._rng, self._noise)
        np.multiply(self._spread, self._noise, out=velocity)
        start = self._potential() + _kinetic_energy(velocity, mobility)
        heat, entry = 0.0, compiled_entry(self.model)
        fixed, times = (*arrays, self._energies, mobility, *constants), (step * MOVES).astype(real)
        for index in range(count):
            if index:
                fill_with_noise(self._rng, self._noise)
                heat += _stir(velocity, self._noise, self._kept, self._stirred, mobility)
            if entry:
                _moves(*fixed, times, entry)
                self.evaluations += len(_DRIFTS_IN_TURN)
                continue
            for move in range(len(times)):
                _moves(*fixed, times[move : move + 1], (0, 0, 0, 0))
                if move < len(_DRIFTS_IN_TURN):
                    self._evaluate()
        return self._potential() + _kinetic_energy(velocity, mobility) - heat - start

    def _tune(self, probability: float, accepted: bool) -> None:
        bath = self._bath
        # A cold start first drives the step down, so the gain stays high for a while.
        settling = max(0.0, self.time - self._tuning / 4)
        self._step *= math.exp((probability - _TARGET_ACCEPTANCE) / (3 + settling / 4))
        if accepted and bath.hold != "chemical_potential":
            miss = getattr(self.totals, bath.hold) - bath.hold_at
            self.chemical_potential -= 0.4 * self._slope * miss
        self._tried.append((self._step, self.chemical_potential))
        if self.time == self._tuning:
            step, mu = np.mean(self._tried[self._tuning // 3 :], axis=0)
            self._step = float(step)
            if bath.hold != "chemical_potential":
                self.chemical_potential = float(mu)


@jit
def _moves(
    values: NDArray,
    velocity: NDArray,
    force: NDArray,
    energies: NDArray,
    mobility: NDArray,
    chemical_potential: float,
    coupling: float,
    times: NDArray,
    entry: Entry,
) -> None:
    """A kick and a drift for each row of `times`, with evaluations between them."""
    for move in range(len(times)):
        if move:
            evaluate(entry, values, force, 0.0)
        kick, drift = times[move, 0], times[move, 1]
        for j in range(values.size):
            gradient = (energies[j] - chemical_potential) * values[j] + coupling * force[j]
            velocity[j] -= kick * mobility[j] * gradient
            values[j] += drift * velocity[j]


@jit
def _stir(
    velocity: NDArray, noise: NDArray, kept: NDArray, stirred: NDArray, mobility: NDArray
) -> float:
    """Friction and noise, which keep the velocities' own distribution. Returns the heat."""
    heat = 0.0
    for j in range(velocity.size):
        old, new = velocity[j], kept[j] * velocity[j] + stirred[j] * noise[j]
        heat += (new - old) * (new + old) / mobility[j]
        velocity[j] = new
    return heat


@jit
def _kinetic_energy(velocity: NDArray, mobility: NDArray) -> float:
    energy = 0.0
    for j in range(velocity.size):
        energy += np.float64(velocity[j]) ** 2 / mobility[j]
    return energy
