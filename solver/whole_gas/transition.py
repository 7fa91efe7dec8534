"""The temperature at which an ideal gas's excited states can just hold all of its atoms."""

import math
from collections.abc import Callable

import numpy as np

from tgpe.solver.formulas.harmonic import Harmonic, harmonic_part
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.occupations import Occupations

_ORDERS = np.unique(np.geomspace(1, 1e9, 4000).round())  # of Bose's series, later ones thinned


def ideal_transition(census: Census, atoms: float) -> float | None:
    """That of a large gas. In one and two dimensions only a harmonic trap has one."""
    gas = census.gas
    trap = harmonic_part(census.landscape.potential, gas.dimension)
    if trap and not trap.has_rest and gas.potential_table is None:
        across = census.occupations.transverse_frequency
        return _root(lambda heat: _in_trap(trap, across, heat), atoms, census.temperature)
    if gas.dimension < 3:
        return None
    heat = _root(lambda heat: _in_shells(census, heat), atoms, census.temperature)
    if heat and heat > 1.3 * census.temperature and not census.has_rim and any(census.confined):
        wider = Census(gas, heat, 0.0)  # its shells did not reach as far as those atoms
        return _root(lambda heat: _in_shells(wider, heat), atoms, heat)
    return heat


def _root(saturated: Callable[[float], float], atoms: float, near: float) -> float | None:
    from scipy.optimize import brentq  # slow to import

    def miss(x: float) -> float:
        return saturated(near * math.exp(x)) / atoms - 1

    return near * math.exp(brentq(miss, -30, 30)) if miss(-30) < 0 < miss(30) else None


def _in_trap(trap: Harmonic, across: float | None, heat: float) -> float:
    """A line needs the gap to its first level, as Ketterle and van Druten found."""
    axes, j = len(trap.frequencies), _ORDERS
    terms = (heat / j) ** axes / math.prod(trap.frequencies)
    if axes == 1:
        terms *= np.exp(-j * trap.zero_point / heat)
    if across:
        terms /= (-np.expm1(-j * across / heat)) ** (3 - axes)
    return float(np.trapezoid(terms, j) + terms[0] / 2)


def _in_shells(census: Census, heat: float) -> float:
    gaps = np.maximum(census.levels - census.bottom, 1e-12 * heat)
    return float(census.volumes @ Occupations(heat, 3).bose_density(gaps, census.fastest))
