"""The temperature of a run that comes with none, such as one of the TGPE."""

from numpy.typing import NDArray

from tgpe.solver.statistics.estimates import Estimate


def measured_temperature(sums: NDArray) -> tuple[Estimate, Estimate]:
    """T and μ of a state in equilibrium, from a series of `thermometer_sums`.

    They are exact in the Gibbs ensemble, and hold to order 1/𝒩 at fixed energy and density.
    """
    work, density, weighted_work, weighted_density = map(Estimate.mean, sums.T)
    chemical_potential = (work - weighted_work) / (density - weighted_density)
    return work - chemical_potential * density, chemical_potential
