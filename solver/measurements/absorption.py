"""How far a rate of loss is off, for want of the modes beyond the cutoff.

A loss with a sharp edge drives those modes with f = Γψ/2. To second order they would change the
complex energy by Σ|f|²/ε at most, and the atoms lost in a time by twice that.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.formulas.sums import varies_in_space
from tgpe.solver.gas import Gas
from tgpe.solver.totals import occupations


def has_shaped_loss(equation: Equation) -> bool:
    return varies_in_space(equation.given_decay_rate)


class LossError:
    """Of a gas that `has_shaped_loss`."""

    def __init__(self, gas: Gas) -> None:
        if not gas.basis.is_dealiased:  # its own grid has no room beyond the cutoff
            finer = {"resolution": 2 * gas.resolution, "kmax": gas.kmax}
            gas = gas.changed(**finer, potential=0.0, potential_table=None)
        k2 = gas.box.squared_wavenumbers(gas.shape)
        self._gas, self._is_beyond = gas, k2 >= gas.kmax**2 * (1 - 1e-9)
        self._energies = gas.mode_energies(k2[self._is_beyond])

    def __call__(self, amplitudes: NDArray, time: float) -> tuple[float, float]:
        """The atoms lost per time, and roughly the most that this is off by."""
        gas, psi = self._gas, self._gas.basis.to_grid(amplitudes)
        density = occupations(psi)
        rate = gas.on_grid(gas.local.decay_rate, density, time)
        drive = np.fft.fftn(rate * psi / 2, norm="forward")[self._is_beyond]
        error = 2 * (occupations(drive) / self._energies).sum()
        return gas.volume * float(np.mean(rate * density)), gas.volume * float(error)
