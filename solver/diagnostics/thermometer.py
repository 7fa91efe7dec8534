"""The temperature of states that come with none, such as those of the TGPE."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate


def thermometer_sums(state: State) -> NDArray:
    """What `measured_temperature` needs of one state."""
    model, amplitudes = state.model, state.amplitudes
    k2, occupation = model.modes.k2, occupations(amplitudes)
    quartic = model.sound_speed**2 * (amplitudes.conj() * model.nonlinear(amplitudes)).real
    work = 2 * model.alpha**2 * k2 * occupation + quartic
    weight = k2 / k2.mean()
    terms = (work, occupation, weight * work, weight * occupation)
    return np.array([term.sum(dtype=float) for term in terms])


def measured_temperature(sums: NDArray) -> tuple[Estimate, Estimate]:
    """T and μ of a state in equilibrium, from a series of `thermometer_sums`.

    Every mode obeys ⟨Re A*·∂h/∂A*⟩ = T/𝒩 + μ⟨|A|²⟩. Summed with the weights 1 and k² that gives
    two equations for T and μ. They are exact in the Gibbs ensemble, and hold to order 1/𝒩 at
    fixed energy and density.
    """
    work, density, weighted_work, weighted_density = map(Estimate.mean, sums.T)
    chemical_potential = (work - weighted_work) / (density - weighted_density)
    return work - chemical_potential * density, chemical_potential
