"""A state of given energy and density 1, with random phases."""

import math

import numpy as np

from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.totals import measure

# Of the density's variance, by dimension: the share of the pairs of modes that lie within kmax.
_KEPT_VARIANCE = {1: 3 / 4, 2: 1 - 3 * math.sqrt(3) / (4 * math.pi), 3: 15 / 32}


def highest_energy(model: Model) -> float:
    """About the energy of equally full modes at density 1, which is an infinite temperature."""
    variance = _KEPT_VARIANCE[sum(map(bool, model.modes.reaches))]
    quartic = model.sound_speed**2 / 2 * (variance if model.projector == "double" else 1)
    return 2 * model.alpha**2 * model.modes.mean_k2 + quartic


def random_phase_state(
    model: Model, energy: float, rng: np.random.Generator | int | None = None
) -> State:
    """Random phases on |A_k|² ∝ 1/(k² + s), with s set to give `energy` at density 1.

    The part of each wave that compresses the condensate is weakened, so that all phonons get the
    same energy: cold phonons hardly interact, and would take very long to share it out themselves.
    The state has no momentum. It is not yet in equilibrium.
    """
    from scipy.optimize import brentq  # slow to import

    phases = np.exp(2j * np.pi * np.random.default_rng(rng).random(model.mode_count))
    phases[model.modes.zero] = 1
    real_part = (phases + phases[::-1].conj()) / 2  # of the field; the modes run from −k to k

    def state(log_s: float) -> State:
        energies = model.modes.k2 + np.exp(log_s)  # in units of 2α²
        condensate = np.exp(-log_s) / (1 / energies).sum()
        compression = 2 * condensate / model.coherence_length**2 * (model.modes.k2 > 0)
        waves = real_part / np.sqrt(energies + compression) + (phases - real_part) / np.sqrt(
            energies
        )
        return State(model, waves / math.sqrt((abs(waves) ** 2).sum()))

    lowest, highest = (measure(state(log_s)).energy for log_s in (-60, 30))
    if not max(lowest, 0) < energy < highest:
        raise ParameterError(
            f"Random phases reach energies from 0 to {highest:.3g} on this grid, not {energy:g}."
        )
    return state(brentq(lambda log_s: measure(state(log_s)).energy - energy, -60, 30))
