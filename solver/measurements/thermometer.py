"""What one field tells of its temperature and its μ.

In equilibrium every mode obeys ⟨Re A*(εA + F)⟩ = k_B·T/volume + μ⟨|A|²⟩. Summed with the weights 1
and k², that gives two equations for T and μ.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes
from tgpe.solver.equation import Equation
from tgpe.solver.state import State
from tgpe.solver.totals import occupations


def thermometer_sums(state: State) -> NDArray:
    """What `measured_temperature` needs of one state."""
    model, amplitudes = state.model, state.amplitudes
    weight = model.modes.k2 / model.modes.k2.mean()
    sums = _sums(model.mode_energies(), weight, amplitudes, model.force(amplitudes))
    return sums * model.volume / (model.mode_count * model.thermal_energy(1.0))


def implied_chemical_potential(
    model: Equation, energies: NDArray, amplitudes: NDArray, force: NDArray, fallback: float
) -> float:
    """The μ at which the field would be in equilibrium, with modes of these `energies`.

    A field with short waves as full as its long ones tells no T. Its heat, which is 𝒩·k_B·T over
    the volume, is then taken to be `fallback`.
    """
    # The mean is over all modes of the box, so that a symmetric model agrees with the general one.
    whole = Modes(model.kmax, model.box.aspects) if model.symmetric else model.modes
    weight = model.modes.k2 / whole.mean_k2
    work, density, weighted_work, weighted_density = _sums(energies, weight, amplitudes, force)
    heat = fallback
    if weighted_density < 0.9 * density:
        heat = work - density * (work - weighted_work) / (density - weighted_density)
    return float((work - max(0.0, heat)) / density) if density else 0.0


def _sums(energies: NDArray, weight: NDArray, amplitudes: NDArray, force: NDArray) -> NDArray:
    occupation = occupations(amplitudes)
    work = energies * occupation + (amplitudes.conj() * force).real
    terms = (work, occupation, weight * work, weight * occupation)
    return np.array([term.sum(dtype=float) for term in terms])
