"""What one field tells of its temperature and its μ.

In equilibrium every mode obeys ⟨Re A*·∂h/∂A*⟩ = T/𝒩 + μ⟨|A|²⟩. Summed with the weights 1 and k²,
that gives two equations for T and μ.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.totals import occupations


def thermometer_sums(state: State) -> NDArray:
    """What `measured_temperature` needs of one state."""
    model, amplitudes = state.model, state.amplitudes
    energies = 2 * model.alpha**2 * model.modes.k2
    weight = model.modes.k2 / model.modes.k2.mean()
    return _sums(model, energies, weight, amplitudes, model.force(amplitudes))


def implied_chemical_potential(
    model: Model, energies: NDArray, amplitudes: NDArray, force: NDArray, fallback: float
) -> float:
    """The μ at which the field would be in equilibrium, with modes of these `energies`.

    A field with short waves as full as its long ones tells no T, and is taken to have `fallback`.
    """
    # The mean is over all modes of the box, so that a symmetric model agrees with the general one.
    whole = Modes(model.kmax, model.box.aspects) if model.symmetric else model.modes
    weight = model.modes.k2 / whole.mean_k2
    sums = _sums(model, energies, weight, amplitudes, force)
    work, density, weighted_work, weighted_density = sums
    temperature = fallback
    if weighted_density < 0.9 * density:
        temperature = work - density * (work - weighted_work) / (density - weighted_density)
    return float((work - max(0.0, temperature)) / density) if density else 0.0


def _sums(
    model: Model, energies: NDArray, weight: NDArray, amplitudes: NDArray, force: NDArray
) -> NDArray:
    occupation = occupations(amplitudes)
    work = energies * occupation + (amplitudes.conj() * force).real
    terms = (work, occupation, weight * work, weight * occupation)
    return np.array([term.sum(dtype=float) for term in terms])
