"""The condensate as Penrose and Onsager define it."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.statistics.estimates import Estimate

_BLOCKS = 8


def penrose_onsager(samples: NDArray) -> tuple[Estimate, Estimate, float]:
    """The largest eigenvalue and the trace of the mean of A·A†, from samples of the amplitudes.

    That matrix has the eigenvalues of the samples' overlaps, which are far fewer. The largest is
    the mean occupation of its own mode, and has that mean's error. A mode that is found
    from the same samples holds too much, and one from other samples too little, by the same factor.
    The third value is about how far those may fail to cancel, where no mode stands out.
    """
    count = len(samples)
    overlaps = np.zeros((count, count), complex)
    for start in range(0, samples.shape[1], 4096):
        part = samples[:, start : start + 4096].astype(complex)
        overlaps += part @ part.conj().T

    def in_mode_of(chosen: NDArray) -> NDArray:
        values, vectors = np.linalg.eigh(overlaps[np.ix_(chosen, chosen)])
        return abs(overlaps[:, chosen] @ vectors[:, -1]) ** 2 / (values[-1] or 1)

    within = in_mode_of(everything := np.arange(count))
    inside, whole = Estimate.mean(within), Estimate.mean(overlaps.diagonal().real)
    if count < _BLOCKS or not inside.value > 0:
        return inside, whole, 0.0
    blocks = np.array_split(everything, _BLOCKS)
    outside = Estimate.mean(
        np.concatenate([in_mode_of(np.delete(everything, x))[x] for x in blocks])
    )
    if not (kept := outside.value / inside.value) > 0:
        return outside, whole, inside.value
    share = (_BLOCKS - 1) / (2 * _BLOCKS - 1)  # as the second mode comes from fewer samples
    largest = inside.value * kept**share
    relative = (
        1 - share
    ) * inside.influence / inside.value + share * outside.influence / outside.value
    return Estimate(largest, largest * relative), whole, largest * (1 - kept) ** 4
