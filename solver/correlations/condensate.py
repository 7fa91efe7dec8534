"""The condensate as Penrose and Onsager define it."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.statistics.estimates import Estimate


def penrose_onsager(samples: NDArray) -> tuple[Estimate, Estimate]:
    """The largest eigenvalue and the trace of the mean of A·A†, from samples of the amplitudes.

    That matrix has the eigenvalues of the samples' overlaps, which are far fewer. The largest is
    the mean occupation of its own mode, and has that mean's error.
    """
    count = len(samples)
    overlaps = np.zeros((count, count), complex)
    for start in range(0, samples.shape[1], 4096):
        part = samples[:, start : start + 4096].astype(complex)
        overlaps += part @ part.conj().T
    values, vectors = np.linalg.eigh(overlaps)
    occupation = values[-1] * abs(vectors[:, -1]) ** 2
    return Estimate.mean(occupation), Estimate.mean(overlaps.diagonal().real)
