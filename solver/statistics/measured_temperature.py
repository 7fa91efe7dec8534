"""The temperature of a run that comes with none, such as one of the TGPE."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.totals import occupations


def measured_temperature(sums: NDArray) -> tuple[Estimate, Estimate]:
    """T and μ of a state in equilibrium, from a series of `thermometer_sums`.

    They are exact in the Gibbs ensemble, and hold to order 1/𝒩 at fixed energy and density.
    """
    work, density, weighted_work, weighted_density = map(Estimate.mean, sums.T)
    chemical_potential = (work - weighted_work) / (density - weighted_density)
    return work - chemical_potential * density, chemical_potential


def long_wave_sums(state: State) -> NDArray:
    """The means of Re A*(εA + F), as a temperature, and of |A|² alike, up to a third of kmax."""
    model, k2 = state.model, state.model.modes.k2
    largest = max(model.kmax / 3, model.box.smallest_wavenumber) ** 2
    is_long = (k2 > 0) & (k2 <= largest * (1 + 1e-9))
    waves, force = state.amplitudes[is_long], model.force(state.amplitudes)[is_long]
    occupation = occupations(waves)
    work = model.mode_energies(k2[is_long]) * occupation
    work += (waves.conj() * force).real
    means = np.array([work.mean(dtype=float), occupation.mean(dtype=float)])
    return means * model.volume / model.thermal_energy(1.0)


def long_wave_temperature(sums: NDArray, chemical_potential: Estimate) -> Estimate:
    """From a series of `long_wave_sums`. In equilibrium it is the temperature of all modes."""
    work, occupation = map(Estimate.mean, sums.T)
    return work - chemical_potential * occupation
