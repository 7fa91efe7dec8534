"""A state of given energy and density 1, with random phases."""

import math

import numpy as np

from tgpe.solver.diagnostics.totals import measure
from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model
from tgpe.solver.state import State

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

    The state has no momentum. It is not in equilibrium: the TGPE has yet to correlate it.
    """
    from scipy.optimize import brentq  # slow to import

    phases = np.exp(2j * np.pi * np.random.default_rng(rng).random(model.mode_count))

    def state(log_s: float) -> State:
        occupation = 1 / (model.modes.k2 + np.exp(log_s))
        return State(model, phases * np.sqrt(occupation / occupation.sum()))

    lowest, highest = (measure(state(log_s)).energy for log_s in (-60, 30))
    if not max(lowest, 0) < energy < highest:
        raise ParameterError(
            f"Random phases reach energies from 0 to {highest:.3g} on this grid, not {energy:g}."
        )
    return state(brentq(lambda log_s: measure(state(log_s)).energy - energy, -60, 30))
