"""How much of a gas lies next to its cutoff, which tells how much lies beyond."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes
from tgpe.solver.equation import Equation
from tgpe.solver.totals import occupations


class Tail(NamedTuple):
    """The energy of the modes from a quarter to half of the cutoff's, and of those above."""

    inner: float
    outer: float

    @classmethod
    def of(cls, equation: Equation, amplitudes: NDArray) -> "Tail":
        if equation.oscillator:
            energies = occupations(amplitudes) * equation.excitation_energies()
            sums = np.bincount(np.digitize(equation.cutoff_shares(), [0.25, 0.5]), energies, 3)
            return cls(*(equation.volume * sums[1:]).tolist())
        shells = _shells(equation.modes, equation.kmax)
        return cls(
            *(
                equation.volume * float((occupations(amplitudes[x]) * k2).sum()) / 2
                for x, k2 in shells
            )
        )

    @staticmethod
    def atoms_with(energy: float, kmax: float) -> float:
        """Roughly how many in the inner shell have that energy."""
        return energy / (0.375 * kmax**2 / 2)

    def missing_energy(self, wall: float) -> float:
        """Roughly what a higher cutoff would change. `wall` is the highest V over kmax²/2.

        The shells beyond are taken to fall as these two do, but no slower than beside a thin
        barrier. A high wall empties the outer shell, and so hides a larger error.
        """
        fall = min(self.outer / self.inner if self.inner else 1.0, math.sqrt(0.5))
        return self.outer * max(fall / (1 - fall), 0.5, math.sqrt(wall))


@lru_cache(maxsize=4)
def _shells(modes: Modes, kmax: float) -> list[tuple[NDArray, NDArray]]:
    """The places of each one's modes, and their k²."""
    shell = np.digitize(modes.k2, [kmax**2 / 4, kmax**2 / 2])
    return [(places := np.flatnonzero(shell == n), modes.k2[places]) for n in (1, 2)]
