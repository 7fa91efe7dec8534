"""A few changes of a state, among which its motion is solved exactly."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bogoliubov.hessian import Hessian

_DEPENDENT = 1e-6  # a unit vector of which less is new adds nothing


class Subspace:
    """The complex span of some orthonormal changes, and H within it.

    With each change it has i times that. So the motion within it is Hamiltonian too: frequencies
    are real or come in conjugate pairs, and the stable state's are upper bounds. A change's
    `coefficients` are a real row, with the real and the imaginary part of each factor in turn.
    """

    def __init__(self, hessian: Hessian, changes: NDArray) -> None:
        self._hessian = hessian
        self._basis = self._images = np.empty((0, changes.shape[1]), complex)
        self.add(changes)

    def __len__(self) -> int:
        return len(self._basis)

    def add(self, changes: NDArray) -> None:
        new = changes / np.linalg.norm(changes, axis=1, keepdims=True)
        for _ in range(2):  # the second time mends the rounding of the first
            new = self._hessian.projected(new)
            new = _orthonormal(new - (new.conj() @ self._basis.T).conj() @ self._basis)
        if len(new):
            self._basis = np.concatenate([self._basis, new])
            self._images = np.concatenate([self._images, self._hessian(_with_i(new))])
        self._matrix = (self._images @ self._basis.conj().T).view(float).T

    def restrict(self, coefficients: NDArray) -> NDArray:
        """To the span of these changes. Returns the matrix that gives new coefficients from old."""
        from scipy.linalg import orth  # slow to import

        kept = orth(coefficients.view(complex).T, _DEPENDENT**2).T
        mixing = _with_i(kept).view(float)
        self._basis = kept @ self._basis
        self._images = (mixing @ self._images.view(float)).view(complex)
        self._matrix = mixing @ self._matrix @ mixing.T
        return mixing.T

    def changes(self, coefficients: NDArray) -> NDArray:
        return np.ascontiguousarray(coefficients).view(complex) @ self._basis

    def residuals(self, coefficients: NDArray) -> NDArray:
        """The part of Hδψ that leaves the subspace."""
        images = (coefficients @ self._images.view(float)).view(complex)
        return images - self.changes(coefficients @ self._matrix.T)

    def motions(self) -> tuple[NDArray, NDArray]:
        """Each ħω, and a row z of length 1, with which the coefficients move as Re z·e^(−iωt)."""
        matrix = np.ascontiguousarray(self._matrix + self._matrix.T) / 2
        rates, vectors = np.linalg.eig((-1j * matrix.view(complex)).view(float).T)
        return 1j * rates, vectors.T.astype(complex)

    def coefficients(self, changes: NDArray) -> NDArray:
        """Of their parts within the subspace."""
        return (changes.conj() @ self._basis.T).conj().view(float)


def _with_i(rows: NDArray) -> NDArray:
    """Each row, followed by i times it."""
    return np.stack([rows, 1j * rows], axis=1).reshape(2 * len(rows), rows.shape[1]).copy()


def _orthonormal(rows: NDArray) -> NDArray:
    squares, mixtures = np.linalg.eigh(rows @ rows.conj().T)
    is_new = squares > _DEPENDENT**2
    return (mixtures[:, is_new] / np.sqrt(squares[is_new])).conj().T @ rows
