"""The slowest motions about a stationary state, by a block Davidson method.

A single Krylov sequence, as in ARPACK, sees one mode of each degenerate set. A block of random
changes sees them all, and takes a rough inverse of H where a shift would need an exact one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bogoliubov.hessian import Hessian
from tgpe.solver.bogoliubov.subspace import Subspace
from tgpe.solver.errors import ConvergenceError

SAME_FREQUENCY = 1e-6  # of |ω|, for two frequencies or for a growth rate and 0
# Of the energy scale. H has ten digits, and a zero mode's frequency is the root of its error.
SLOWEST = 3e-5
_TOLERANCE = 1e-5  # of the residual over |ħω|. The error of ω goes as its square.
_SPARE_TOLERANCE = 0.03  # of the modes beyond those wanted, which show that none is overtaking
_MOSTLY = 0.9  # the share of a mode that makes it one of the paired
_MOST_ROUNDS = 200


def block_size(count: int) -> int:
    """With the spare modes that speed the last wanted ones up."""
    return count + 4 + count // 5


class Motions(NamedTuple):
    """δψ = Re[(p + jq)·exp(−jωt)], where j is an imaginary unit apart from that of ψ.

    The `energies` are ħω, and p and q are the `cosines` and the `sines`. Of ω, −ω and their
    conjugates, it has the one that has neither part negative. A mode that `is_zero` comes twice.
    """

    energies: NDArray
    cosines: NDArray
    sines: NDArray
    is_zero: NDArray


class Search:
    """The `paired` changes are zero modes, whatever frequency the grid gives them.

    The subspace always holds the `descents`, which lower the energy. Without them, mixtures of
    high modes of either sign would pass for slow ones.
    """

    def __init__(self, hessian: Hessian, paired: NDArray, guesses: NDArray) -> None:
        self._hessian, self._paired = hessian, paired
        self._rng = np.random.default_rng(0)
        self.descents = hessian.descents(self._rng)
        self._subspace = Subspace(hessian, np.concatenate([self.descents, guesses]))

    def slowest(self, count: int) -> Motions:
        """So many by |ω|, if there are as many, and the zero modes."""
        subspace, hessian = self._subspace, self._hessian
        subspace.add(hessian.random_changes(2 * block_size(count), self._rng))
        earlier = np.empty((0, 2 * len(subspace)))
        for _ in range(_MOST_ROUNDS):
            energies, vectors, is_zero = self._candidates(count)
            parts = np.concatenate([vectors.real, vectors.imag])
            residuals = subspace.residuals(parts)
            is_wanted = (np.cumsum(~is_zero) <= count) | is_zero
            allowed = np.where(is_wanted, _TOLERANCE, _SPARE_TOLERANCE)
            allowed *= np.maximum(abs(energies), SLOWEST * hessian.scale)
            is_open = np.linalg.norm(residuals, axis=1) > np.tile(allowed, 2)
            if not is_open.any():
                cosines, sines = np.split(subspace.changes(parts[np.tile(is_wanted, 2)]), 2)
                return Motions(energies[is_wanted], cosines, sines, is_zero[is_wanted])
            # The round before gives the direction in which they are improving, as in LOBPCG.
            earlier = np.pad(earlier, ((0, 0), (0, parts.shape[1] - earlier.shape[1])))
            kept = np.concatenate([parts, earlier, subspace.coefficients(self.descents)])
            earlier = parts[is_open] @ subspace.restrict(kept)
            subspace.add(np.array([hessian.roughly_solved(x) for x in residuals[is_open]]))
        raise ConvergenceError(
            "The modes do not converge. If the potential is far higher than μ somewhere, limit it "
            "with minimum(…, ceiling). Otherwise ask for another number of modes."
        )

    def _candidates(self, count: int) -> tuple[NDArray, NDArray, NDArray]:
        """The subspace's slowest motions: ħω, the coefficients, and whether each is a zero mode."""
        energies, vectors = self._subspace.motions()
        shares = np.sum(abs(vectors @ self._subspace.coefficients(self._paired).T) ** 2, axis=1)
        is_zero = (abs(energies) < SLOWEST * self._hessian.scale) | (shares > _MOSTLY)
        slack = SAME_FREQUENCY * abs(energies)  # rounding puts one on an axis to either side of it
        chosen = np.flatnonzero(is_zero | ((energies.real >= -slack) & (energies.imag >= -slack)))
        chosen = chosen[np.argsort(abs(energies[chosen]), kind="stable")]
        chosen = chosen[np.cumsum(~is_zero[chosen]) <= block_size(count)]
        return energies[chosen], vectors[chosen], is_zero[chosen]
