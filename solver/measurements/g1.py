"""The first-order coherence, g₁(r)."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.averages import States, samples_of
from tgpe.solver.totals import occupations


def g1(states: States) -> tuple[NDArray, NDArray]:
    """r, and g₁(r) = Re⟨ψ*(x)ψ(x + r)⟩/⟨|ψ|²⟩ over all directions, to half the longest side.

    The means are over the box, so that of a cloud also falls with its size.
    """
    first, samples = samples_of(states)
    coherence = Coherence(first.model)
    means = np.mean([coherence.of(amplitudes) for amplitudes in samples], axis=0)
    return coherence.r, means / means[0]


class Coherence:
    """Re⟨ψ*(x)ψ(x + r)⟩ over the box, in bins of |r| that are one spacing wide.

    `r` is each bin's mean, up to half of the longest side.
    """

    def __init__(self, model: Equation) -> None:
        self._grid = Grid(model.shape, model.modes, model.complex_type)
        steps = (np.minimum(np.arange(n), n - np.arange(n)) ** 2 for n in model.shape)
        distances = np.sqrt(reduce(np.add.outer, steps).ravel())
        self._bin, self._kept = np.rint(distances).astype(np.intp), max(model.shape) // 2 + 1
        self._counts = np.bincount(self._bin)[: self._kept]
        self.r = model.box.spacing * self._binned(distances)

    def _binned(self, values: NDArray) -> NDArray:
        return np.bincount(self._bin, values)[: self._kept] / self._counts

    def of(self, amplitudes: NDArray) -> NDArray:
        return self._binned(self._grid.synthesize(occupations(amplitudes)).real.ravel())
