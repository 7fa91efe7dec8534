"""The condensate as Penrose and Onsager define it."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.statistics.estimates import Estimate

_BLOCKS = 8


def penrose_onsager(samples: NDArray) -> tuple[Estimate, Estimate]:
    """The largest eigenvalue and the trace of the mean of A·A†, from samples of the amplitudes.

    That matrix has the eigenvalues of the samples' overlaps, which are far fewer. The largest is
    the mean occupation of its own mode, and has that mean's error. A mode that is found
    from the same samples holds too much, and one from other samples too little: the two cancel.
    """
    count = len(samples)
    overlaps = np.zeros((count, count), complex)
    for start in range(0, samples.shape[1], 4096):
        part = samples[:, start : start + 4096].astype(complex)
        overlaps += part @ part.conj().T

    def in_mode_of(chosen: NDArray) -> NDArray:
        values, vectors = np.linalg.eigh(overlaps[np.ix_(chosen, chosen)])
        return abs(overlaps[:, chosen] @ vectors[:, -1]) ** 2 / (values[-1] or 1)

    occupation = in_mode_of(everything := np.arange(count))
    for block in np.array_split(everything, _BLOCKS) if count >= _BLOCKS else ():
        outside = in_mode_of(np.delete(everything, block))[block]
        occupation[block] += (outside - occupation[block]) * (_BLOCKS - 1) / (2 * _BLOCKS - 1)
    return Estimate.mean(occupation), Estimate.mean(overlaps.diagonal().real)
