"""Hybrid Monte Carlo: the Gibbs ensemble with no step bias."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.kernels.calls import evaluate
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.kernels.jit import jit
from tgpe.solver.state import State, checked_state
from tgpe.solver.steppers.base import as_reals, compiled_entry
from tgpe.solver.steppers.noise import fill_with_noise
from tgpe.solver.steppers.sampler import Sampler

# Omelyan, Mryglod and Folk's fourth-order scheme: six kicks around five drifts.
_KICKS = (0.08398315262876693, 0.6822365335719091, -0.26621968620067603)
_DRIFTS = (0.2539785108410595, -0.03230286765269967, 0.5566487136232804)
_MOVES = np.c_[_KICKS + _KICKS[::-1], (*_DRIFTS, *_DRIFTS[1::-1], 0.0)]
_EVALUATIONS_OF_A_STEP = len(_MOVES) - 1

# Tuned for independent samples of |A₀|² near the transition. Energies are in units of the
# stiffness. Long waves are light, and coast; short ones are heavy and damped.
_LIGHT_MASS, _HEAVY_MASS, _HEAVY_FROM = 0.15, 0.9, 0.075
_FRICTION, _DAMPED_FROM = 0.25, 0.3
_SHORTEST_TRAJECTORY = 15.0
_LEAST_TURN = 0.5  # of the box's longest free wave in one trajectory, in radians

FEWEST_TUNING_TRAJECTORIES = 20
_UNTESTED_TRAJECTORIES = 6  # far from equilibrium, the Metropolis test would refuse every move
_TARGET_ACCEPTANCE = 0.8
_STEERING_GAIN = 0.4  # the share of a miss that one change of μ makes up for, at first


def _first_step(equation: Equation) -> float:
    return 1.15 * (5000 / max(equation.mode_count, 1000)) ** (1 / 8)


def _trajectory_length(equation: Equation, stiffness: float) -> float:
    longest_wave = math.sqrt(_LIGHT_MASS * stiffness / equation.softest_energy)
    return max(_SHORTEST_TRAJECTORY, _LEAST_TURN * longest_wave)


def typical_evaluations(equation: Equation, stiffness: float = 0.0) -> float:
    """Of one trajectory. `stiffness` is about g|ψ|² plus the range of the potential."""
    return _EVALUATIONS_OF_A_STEP * _trajectory_length(equation, stiffness) / _first_step(equation)


class HMC(Sampler):
    """Fourier-accelerated hybrid Monte Carlo, for a `Model` or a `Gas` at t = 0 without its losses.

    Its `time` counts trajectories. Each mode gets a velocity and a mass that grows like its energy,
    so that all move at a similar pace. Short waves also feel friction and noise between the steps
    of a trajectory. The Metropolis test weighs the integrator's error, with the heat that they take
    in left out (Riou-Durand and Vogrinc's Metropolis-adjusted Langevin trajectories).

    The first `tuning` trajectories adjust the step, and μ if the density or pressure is held.
    After that both are frozen, and the chain samples the weight at `chemical_potential` exactly.
    So its bath cannot be changed. With `hold="atoms"` every sample has exactly `hold_at` atoms, and
    `chemical_potential` is that sample's estimate of μ.

    Trajectories hardly ever change the winding of a superfluid around the box. With `boosts`, each
    is followed by a proposal that does.
    """

    __slots__ = (
        *("_accepted", "_boosts", "_kept", "_length", "_mobility", "_noise", "_response"),
        *("_spread", "_step", "_stirred", "_tried", "_tuning", "_velocity"),
    )
    changing = (*Sampler.changing, "_step", "_tried", "_accepted")

    def __init__(
        self,
        state: State,
        *,
        temperature: float,
        counterflow: float = 0.0,
        hold: str | None = None,
        hold_at: float | None = None,
        tuning: int = 200,
        boosts: bool = False,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        model = checked_state(state).model
        require_positive("temperature", temperature)
        if tuning < FEWEST_TUNING_TRAJECTORIES:
            raise ParameterError(f"tuning must be {FEWEST_TUNING_TRAJECTORIES} or more.")
        super().__init__(state, (temperature, counterflow, hold, hold_at), None, lambda _: 1.0, rng)
        bath = self._bath
        self._tuning, self._step = tuning, _first_step(model)
        self._tried: list[tuple[float, float]] = []  # the step and μ after each tuning trajectory
        self._accepted = 0.0
        self._response = bath.response() if bath.is_steered else math.inf
        self._boosts = []
        if boosts:
            model.require_general("A boost")
            model.require_plane_waves("A boost")
            self._boosts = [_next_modes(model.wave_vectors, x) for x in range(model.dimension)]

        def per_real(values: NDArray) -> NDArray:
            return np.repeat(values, 2).astype(model.real_type)

        stiffness = bath.stiffness + bath.height
        self._length = _trajectory_length(model, stiffness)
        energy = model.excitation_energies() / stiffness
        extra = _LIGHT_MASS + (_HEAVY_MASS - _LIGHT_MASS) * energy / (energy + _HEAVY_FROM)
        self._mobility = per_real(1 / (stiffness * (energy + extra)))
        self._spread = np.sqrt(self._mobility * bath.mode_heat)
        self._kept = per_real(np.exp(-_FRICTION * self._step * energy / (energy + _DAMPED_FROM)))
        self._stirred = self._spread * np.sqrt(1 - self._kept**2)
        self._velocity = np.zeros_like(self._mobility)
        self._noise = np.empty(2 * model.mode_count, np.float32)

    def _settle(self) -> None:
        if self._settings[-1] not in (None, self._bath.hold_at):  # a checkpoint's
            self._take_bath(self._settings)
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

    def hold_atoms(self, atoms: float) -> None:
        """Not public. Go on with so many, and with the same tuning."""
        self._take_bath(self._changed_settings("hold_at", atoms))
        if not self._is_behind:
            self._hold_atoms()

    def step(self) -> None:
        """Propose one trajectory, and accept or reject it."""
        before = self._amplitudes.copy(), self._force.copy()
        with np.errstate(all="ignore"):  # a step that is far too long overflows, and is rejected
            old, work = self._exponent(), self._trajectory()
            new = self._exponent()
        error = new - old + work
        probability = math.exp(-max(error, 0)) if math.isfinite(error) else 0.0
        if self.time < _UNTESTED_TRAJECTORIES:
            probability = float(abs(error) < 0.01 * self._model.mode_count + 1)
        is_accepted = self._rng.random() < probability
        if not is_accepted:
            self._amplitudes[:], self._force[:] = before
        if self._boosts:
            self._try_boost(new if is_accepted else old)
        if self._bath.hold == "atoms":
            self.chemical_potential = self._canonical_chemical_potential()
        self._tick(1.0)
        if self.time <= self._tuning:
            self._tune(probability, is_accepted)
        else:
            self._accepted += probability

    def _exponent(self) -> float:
        return self._bath.exponent(self.totals, self.chemical_potential)

    def _trajectory(self) -> float:
        """Move the field. Returns what the auxiliary variables gained but for heat, over k_B·T.

        To hold the atoms, what moves is the field times a radius r. The energy does not depend on
        r, and ln r² has a normal weight of variance 1/𝒩. So the field itself stays on its sphere.
        """
        model, bath, rng = self._model, self._bath, self._rng
        velocity, mobility, noise = self._velocity, self._mobility, self._noise
        # Random lengths and steps keep any one mode from resonating.
        times = self._step * rng.uniform(0.9, 1.1) * _MOVES
        usual_count = self._length / max(self._step, _first_step(model) / 2)
        count = max(1, round(usual_count * rng.uniform(0.6, 1.4)))
        held_density = bath.hold_at / model.volume if bath.hold == "atoms" else 0.0
        radius = math.exp(rng.normal(0, 0.5 / math.sqrt(model.mode_count))) if held_density else 1.0

        def auxiliary_energy() -> float:
            kinetic = float(np.einsum("i,i", velocity, velocity / mobility, dtype=float))
            swelling = 2 * float(np.log(radius))  # the term linear in it cancels the sphere's area
            return kinetic + bath.heat * (swelling + swelling**2 / 2)

        fill_with_noise(rng, noise)
        np.multiply(self._spread, noise, out=velocity)
        start, heat, entry = auxiliary_energy(), 0.0, compiled_entry(model)
        arrays = as_reals(self._amplitudes), velocity, as_reals(self._force), self._energies
        fixed = *arrays, mobility, float(self.chemical_potential), held_density, bath.heat
        for index in range(count):
            if index:
                fill_with_noise(rng, noise)
                heat += _stir(velocity, noise, self._kept, self._stirred, mobility)
            if entry:
                radius = _moves(*fixed, radius, times, entry)
                self.evaluations += _EVALUATIONS_OF_A_STEP
                continue
            for move in range(len(times)):
                radius = _moves(*fixed, radius, times[move : move + 1], (0, 0, 0, 0))
                if move < _EVALUATIONS_OF_A_STEP:
                    self._evaluate()
        return (auxiliary_energy() - heat - start) / bath.mode_heat

    def _try_boost(self, exponent: float) -> None:
        """By one turn of the phase along an axis, with a Metropolis test. The atoms stay."""
        rng, before = self._rng, (self._amplitudes.copy(), self._force.copy())
        order, onward = self._boosts[rng.integers(len(self._boosts))]
        if rng.random() < 0.5:
            order, onward = onward, order
        self._amplitudes[onward] = before[0][order]
        self._evaluate()
        if not self._exponent() - exponent < rng.exponential():
            self._amplitudes[:], self._force[:] = before

    def _tune(self, probability: float, is_accepted: bool) -> None:
        bath = self._bath
        # A cold start first drives the step down, so the gain stays high for a while.
        settling = max(0.0, self.time - self._tuning / 4)
        self._step *= math.exp((probability - _TARGET_ACCEPTANCE) / (3 + settling / 4))
        if bath.is_steered and (is_accepted or settling):
            miss = getattr(self.totals, bath.hold) - bath.hold_at
            if not settling:  # far above the held value, the slope in μ is a poor guide
                miss = min(miss, bath.hold_at)
            # A μ that kept jumping about would have another mean than the right one.
            self.chemical_potential -= _STEERING_GAIN / (1 + settling / 10) * miss / self._response
        self._tried.append((self._step, self.chemical_potential))
        if self.time == self._tuning:
            step, mu = np.mean(self._tried[self._tuning // 3 :], axis=0)
            self._step = float(step)
            if bath.is_steered:
                self.chemical_potential = float(mu)


def _next_modes(vectors: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """The modes, and the next of each along the axis. After a line's last comes its first."""
    others = np.delete(vectors, axis, axis=1)
    order = np.lexsort([vectors[:, axis], *others.T])
    is_last = np.append(np.diff(others[order], axis=0).any(axis=1), True)
    onward = np.arange(1, order.size + 1)
    onward[is_last] = np.append(0, onward[is_last][:-1])
    return order, order[onward]


@jit
def _moves(
    values: NDArray,
    velocity: NDArray,
    force: NDArray,
    energies: NDArray,
    mobility: NDArray,
    chemical_potential: float,
    held_density: float,
    heat: float,
    radius: float,
    times: NDArray,
    entry: Entry,
) -> float:
    """A kick and a drift for each row of `times`, with evaluations between. Returns the radius."""
    real = values.dtype.type
    for move in range(len(times)):
        if move:
            evaluate(entry, values, force, 0.0)
        if held_density:  # μ takes away the pull along the field, and puts in that on the radius
            work = 0.0
            for j in range(values.size):
                work += values[j] * (energies[j] * values[j] + force[j])
            chemical_potential = (work - heat * (1 + 2 * math.log(radius))) / held_density
        mu = real(chemical_potential)
        kick, drift = real(times[move, 0] / radius), real(times[move, 1] / radius)
        for j in range(values.size):
            velocity[j] -= kick * mobility[j] * ((energies[j] - mu) * values[j] + force[j])
            values[j] += drift * velocity[j]
        if held_density and drift:
            density = 0.0
            for j in range(values.size):
                density += values[j] * values[j]
            growth = math.sqrt(density / held_density)
            radius *= growth
            shrink = real(1 / growth)
            for j in range(values.size):
                values[j] *= shrink
    return radius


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
