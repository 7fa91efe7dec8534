"""One sample of an equilibrium, by hybrid Monte Carlo from the ground state."""

import math
from collections.abc import Callable

import numpy as np

from tgpe.solver.bath import Bath, is_plain_fluid
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ConvergenceError, ParameterError, require_positive
from tgpe.solver.gas import gas_of
from tgpe.solver.initial_states.ground import NoAtomsError, lowest_state, require_one_size
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import FEWEST_TUNING_TRAJECTORIES, HMC

TRAJECTORIES, FEWEST_TRAJECTORIES = 60, 24
_LONGEST_BURN_IN = 16  # times what was asked for
_LEAST_ACCEPTANCE = 0.2


def thermal_state(
    gas: Equation,
    *,
    temperature: float,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    counterflow: float = 0.0,
    burn_in: int = TRAJECTORIES,
    rng: np.random.Generator | int | None = None,
) -> tuple[State, float]:
    """One sample of the weight exp[−(E − μN − wP)/k_B·T] under the terms of t = 0, and its μ.

    It has exactly so many `atoms`, or is drawn at that μ. A `Model` has the density 1 by default.
    It ends `burn_in` trajectories of `HMC` from the ground state, or up to 16 times as many while
    the energy has a trend. Losses are left out.
    """
    bath = thermal_bath(gas, temperature, atoms, chemical_potential, counterflow)
    if burn_in < FEWEST_TRAJECTORIES:
        raise ParameterError(f"burn_in must be {FEWEST_TRAJECTORIES} or more.")
    chain, level = thermalized(bath, cold_start(bath), burn_in, rng)
    return chain.state, level


def thermal_bath(
    equation: Equation,
    temperature: float,
    atoms: float | None,
    chemical_potential: float | None,
    counterflow: float,
) -> Bath:
    if isinstance(equation, Model) and atoms is None and chemical_potential is None:
        atoms = equation.volume
    require_one_size(atoms, chemical_potential)
    require_positive("temperature", temperature)
    held = ("chemical_potential", chemical_potential) if atoms is None else ("atoms", atoms)
    return Bath.checked(equation, temperature, counterflow, *held)


def cold_start(bath: Bath) -> State:
    """The ground state at rest with the bath's atoms or μ, or else the vacuum."""
    equation, held = bath.model, bath.hold_at
    vacuum = State(equation, np.zeros(equation.mode_count))
    if is_plain_fluid(equation):
        density = held / (equation.volume if bath.hold == "atoms" else equation.interaction)
        return State.uniform(equation, density) if density > 0 else vacuum
    atoms, mu = (held, None) if bath.hold == "atoms" else (None, held)
    try:
        return lowest_state(gas_of(equation, "A cold start"), atoms, mu, tolerance=1e-4).state
    except NoAtomsError:
        return vacuum


def thermalized(
    bath: Bath,
    cold: State,
    burn_in: int,
    rng: np.random.Generator | int | None,
    advance: Callable[[HMC, int], object] = HMC.advance,
    *,
    keeps_winding: bool = False,
) -> tuple[HMC, float]:
    """The settled chain, and the mean μ of its second half. A run passes its own `advance`."""
    chain = HMC(
        cold,
        temperature=bath.temperature,
        counterflow=bath.counterflow,
        hold=bath.hold,
        hold_at=bath.hold_at,
        tuning=max(FEWEST_TUNING_TRAJECTORIES, burn_in // 2),
        boosts=not (keeps_winding or cold.model.symmetric or cold.model.oscillator),
        rng=rng,
    )
    advance(chain, burn_in // 2)
    end = burn_in
    while end <= _LONGEST_BURN_IN * burn_in:
        energies, levels = [], []
        while chain.time < end:
            advance(chain, 1)
            energies.append(chain.totals.energy)
            levels.append(chain.chemical_potential)
        if _has_settled(chain, energies):
            return chain, float(np.mean(levels)) if bath.hold == "atoms" else bath.hold_at
        end *= 2
    raise ConvergenceError(
        f"The thermal start has not settled after {chain.time:.0f} trajectories. Raise burn_in."
    )


def _has_settled(chain: HMC, energies: list[float]) -> bool:
    """Whether the chain moves, and these energies have no trend beyond their scatter."""
    equation = chain.model
    early, late = np.array_split(energies, 2)
    of_free_modes = chain.bath.mode_heat * equation.reported_volume * math.sqrt(equation.mode_count)
    scatter = max(np.diff(energies).std(), of_free_modes)
    return chain.acceptance > _LEAST_ACCEPTANCE and abs(early.mean() - late.mean()) < 3 * scatter
