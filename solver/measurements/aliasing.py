"""How much of a force is an artefact of the grid.

A cutoff at half the grid's highest wavenumber keeps aliases out of a cubic force, but not out of
any other. On a grid that is moved by half a spacing, the strongest of them change their sign.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, value_of
from tgpe.solver.basis.box import AXES
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.equation import Equation
from tgpe.solver.formulas.calculus import from_powers, powers_in
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations


def aliasing(equation: Equation, amplitudes: NDArray, time: float = 0.0) -> float:
    """The aliases in the part of the force that depends on the density, over that part."""
    basis, local, half = equation.basis, equation.local, equation.box.spacing / 2
    powers = powers_in(local.mean_field, DENSITY)
    powers.pop((0.0, ()), None)
    nonlinear = from_powers(powers, DENSITY)
    values = {name: local.values[name] for name in names_in(nonlinear) - {DENSITY, "t"}}
    moved = {
        name: x + half if name in AXES else by_fourier(x, x.shape, [0.5] * x.ndim).real
        for name, x in values.items()
    }

    def force(amplitudes: NDArray, values: dict[str, NDArray]) -> NDArray:
        psi = basis.to_grid(amplitudes)
        own = {DENSITY: occupations(psi).astype(float) + LEAST_DENSITY["float64"], "t": time}
        with np.errstate(all="ignore"):
            return basis.from_grid(value_of(nonlinear, values | own) * psi)

    phases = np.exp(1j * half * sum(equation.modes.components))
    here, there = force(amplitudes, values), force(amplitudes * phases, moved) / phases
    whole = occupations(here + there).sum()
    return float(np.sqrt(occupations(here - there).sum() / whole)) if whole else 0.0
