"""A sample of a gas's equilibrium, by hybrid Monte Carlo."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError, ParameterError, require_positive
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.ground import NoAtomsError, ground_state, require_one_size
from tgpe.solver.kernels.jit import jit
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper, as_reals
from tgpe.solver.steppers.bounds import warm_shift
from tgpe.solver.steppers.hmc import MOVES

TRAJECTORIES, FEWEST_TRAJECTORIES = 60, 24
_UNTESTED = 6  # far from equilibrium, the Metropolis test would refuse every move
_TARGET_ACCEPTANCE = 0.8
_UNBOUNDED = "With no interaction, an equilibrium needs a μ below the potential's lowest level."


def trajectory_length(stiffest: float, softest: float) -> float:
    """About a quarter of the slowest mode's period, in units of the fastest's over 2π."""
    return 4 + math.sqrt(stiffest / softest)


class Thermalizer(Stepper):
    """Its `time` counts trajectories, and the first half of `burn_in` tune the step.

    Each mode's mass is its kinetic energy plus the highest other one, so that none is fast. To
    hold the atoms, a weak spring pulls on their number, and μ keeps moving so that it is slack
    on average. No trajectory changes a ring's winding, so each is followed by a boost that can.
    """

    __slots__ = (
        *("_atoms", "_burn_in", "_energies", "_gas", "_length", "_level", "_mobility", "_rng"),
        *("_boosts", "_spring", "_step", "_temperature", "history"),
    )
    changing = (*Stepper.changing, "_level", "_step", "history")

    def __init__(
        self,
        cold: State,
        *,
        temperature: float,
        chemical_potential: float,
        atoms: float | None = None,
        counterflow: float = 0.0,
        burn_in: int = TRAJECTORIES,
        rng: np.random.Generator | int | None = None,
    ) -> None:
        self._gas = gas = gas_of(cold.model, "A thermal state")
        if gas.interaction < 0:
            raise ParameterError("An attractive gas has no equilibrium: it would collapse.")
        self._temperature = require_positive("temperature", temperature)
        self._level, self._atoms, self._burn_in = chemical_potential, atoms or 0.0, burn_in
        super().__init__(cold, None, 1.0)
        self._rng, self._step = np.random.default_rng(rng), 0.5
        self.history: list[tuple[float, float, float]] = []  # μ, energy, chance of acceptance
        (bottom, top), kinetic = gas.evaluator().potential_range(), gas.kmax**2 / 2
        depth, heat = chemical_potential - bottom, temperature * gas.mode_count
        shift = warm_shift(gas.interaction, depth, heat / gas.volume, kinetic)
        per_atom = max(depth, 0) + heat / atoms if atoms else max(-depth, 0)
        self._spring = per_atom / (2 * atoms) if atoms else 0.0
        softest = gas.box.smallest_wavenumber**2 / 2
        stiffest = top - bottom + 2 * shift + per_atom + counterflow**2 + softest
        self._length = trajectory_length(stiffest, softest + max(-depth, 0))
        self._energies = np.repeat(gas.modes.k2 / 2 - counterflow * gas.modes.k_last, 2)
        self._boosts = [_next_modes(gas.wave_vectors, axis) for axis in range(gas.dimension)]
        self._mobility = np.repeat(1 / (gas.modes.k2 / 2 + stiffest), 2)

    def _evaluate(self) -> None:
        gas = self._gas
        gas.force(self._amplitudes, self._force)
        self.evaluations += 1

    def _weigh(self, velocity: NDArray) -> tuple[float, float, float]:
        """What the dynamics conserves, the energy, and the μ that acts with the spring's."""
        gas, values = self._gas, as_reals(self._amplitudes).astype(float)
        totals = gas.measure(self.state)
        excess = totals.atoms - self._atoms
        motion = (self._energies * values**2 + velocity**2 / self._mobility).sum() * gas.volume
        whole = motion + totals.potential_energy + totals.interaction_energy
        whole += self._spring * excess**2 / 2 - self._level * totals.atoms
        return float(whole), totals.energy, self._level - self._spring * excess

    def step(self) -> None:
        rng, volume, before = self._rng, self._gas.volume, self._amplitudes.copy()
        spread = np.sqrt(self._mobility * (self._temperature / (2 * volume)))
        velocity = spread * rng.standard_normal(spread.size)
        values, force = as_reals(self._amplitudes), as_reals(self._force)
        with np.errstate(all="ignore"):
            old, density = self._weigh(velocity), float((values.astype(float) ** 2).sum())
            for _ in range(math.ceil(rng.uniform(0.5, 1.5) * self._length / self._step)):
                for kick, drift in self._step * MOVES:
                    level = self._level - self._spring * (volume * density - self._atoms)
                    arrays = values, velocity, force, self._energies, self._mobility
                    density = _move(*arrays, level, kick, drift)
                    if drift:
                        self._evaluate()
            new = self._weigh(velocity)
        error = (new[0] - old[0]) / self._temperature
        chance = math.exp(min(0.0, -error)) if math.isfinite(error) else 0.0
        if self.time < _UNTESTED:
            chance = float(abs(error) < 0.01 * self._gas.mode_count + 1)
        if not rng.random() < chance:
            self._amplitudes[:], new = before, old
            self._evaluate()
        is_early = self.time < self._burn_in / 2
        self._level += (new[2] - self._level) * (1 if is_early else 0.6)
        if is_early:
            self._step = min(1.5, self._step * math.exp(0.4 * (chance - _TARGET_ACCEPTANCE)))
        if self._step < 0.02:
            raise ConvergenceError(
                "The thermal start finds no equilibrium. Is counterflow too high?"
            )
        if not self._atoms and self._gas.interaction == 0 and old[0] < 0:  # as by a counterflow
            raise ConvergenceError(_UNBOUNDED)
        self._try_boost()
        self.history.append((new[2], new[1], chance))
        self.time += 1

    def _try_boost(self) -> None:
        """By one turn of the phase along an axis, with a Metropolis test. The atoms stay."""
        rng, before = self._rng, self._amplitudes.copy()
        order, onward = self._boosts[rng.integers(self._gas.dimension)]
        if rng.random() < 0.5:
            order, onward = onward, order
        at_rest = np.zeros(self._mobility.size)
        old = self._weigh(at_rest)[0]
        self._amplitudes[onward] = before[order]
        if self._weigh(at_rest)[0] - old < self._temperature * rng.exponential():
            self._evaluate()
        else:
            self._amplitudes[:] = before

    @property
    def chemical_potential(self) -> float:
        return float(np.mean([one[0] for one in self.history[len(self.history) // 2 :]]))

    def sample(self) -> State:
        """The present state, with exactly the atoms that were asked for."""
        state = self.state
        if self._atoms:
            state.amplitudes *= math.sqrt(self._atoms / self._gas.measure(state).atoms)
        return state

    def has_settled(self) -> bool:
        """Whether the second half has moved, and its energy has no trend beyond its scatter."""
        _, energies, chances = np.transpose(self.history[len(self.history) // 2 :])
        early, late = np.array_split(energies, 2)
        scatter = max(np.diff(energies).std(), self._temperature * math.sqrt(self._gas.mode_count))
        return bool(chances.mean() > 0.2 and abs(early.mean() - late.mean()) < 3 * scatter)


def _next_modes(vectors: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """The modes, and the next of each along the axis. After a line's last comes its first."""
    others = np.delete(vectors, axis, axis=1)
    order = np.lexsort([vectors[:, axis], *others.T])
    is_last = np.append(np.diff(others[order], axis=0).any(axis=1), True)
    onward = np.arange(1, order.size + 1)
    onward[is_last] = np.append(0, onward[is_last][:-1])
    return order, order[onward]


def cold_start(gas: Gas, atoms: float | None, level: float | None) -> tuple[State, float]:
    """The ground state and its μ, or else the vacuum."""
    if level is not None and gas.interaction == 0:
        lowest = ground_state(gas, atoms=1, tolerance=1e-6).chemical_potential
        if level >= lowest:
            raise ParameterError(_UNBOUNDED)
    try:
        found = ground_state(gas, atoms=atoms, chemical_potential=level, tolerance=1e-4)
    except NoAtomsError:
        return State(gas, np.zeros(gas.mode_count)), level or 0.0
    return found.state, found.chemical_potential


def thermal_state(
    gas: Gas,
    *,
    temperature: float,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    counterflow: float = 0.0,
    burn_in: int = TRAJECTORIES,
    rng: np.random.Generator | int | None = None,
) -> tuple[State, float]:
    """One sample of the weight exp[−(E − μN − wP)/T] in the potential at t = 0, and its μ.

    It ends `burn_in` trajectories of hybrid Monte Carlo, which start from the ground state.
    """
    require_one_size(atoms, chemical_potential)
    if burn_in < FEWEST_TRAJECTORIES:
        raise ParameterError(f"burn_in must be {FEWEST_TRAJECTORIES} or more.")
    cold, level = cold_start(gas, atoms, chemical_potential)
    bath = {"temperature": temperature, "chemical_potential": level, "counterflow": counterflow}
    chain = Thermalizer(cold, **bath, atoms=atoms, burn_in=burn_in, rng=rng)
    chain.advance(burn_in)
    return chain.sample(), chain.chemical_potential


@jit
def _move(
    values: NDArray,
    velocity: NDArray,
    force: NDArray,
    energies: NDArray,
    mobility: NDArray,
    level: float,
    kick: float,
    drift: float,
) -> float:
    """Returns the new density."""
    density = 0.0
    for j in range(values.size):
        velocity[j] -= kick * mobility[j] * (force[j] + (energies[j] - level) * values[j])
        values[j] += drift * velocity[j]
        density += np.float64(values[j]) * values[j]
    return density
