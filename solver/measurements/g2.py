"""The second-order coherence at one point, g₂(0)."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.averages import States, samples_of
from tgpe.solver.totals import occupations
from tgpe.solver.vortices.cloud import is_homogeneous


def g2(states: States) -> float:
    """g₂(0) = ⟨|ψ|⁴⟩/⟨|ψ|²⟩²: 1 for a pure condensate, and 2 for an ideal thermal gas.

    For a cloud it is ∫⟨|ψ|⁴⟩ over ∫⟨|ψ|²⟩², with the means over two or more independent states.
    """
    first, samples = samples_of(states)
    squares, fills_box = SquaredDensity(first.model), is_homogeneous(first)
    count, own, summed = 0, 0.0, np.zeros(())
    for amplitudes in samples:
        density = squares.density(amplitudes).astype(float)
        count, own, summed = count + 1, own + np.mean(density**2), summed + density
    if fills_box:
        return float(count * own / summed.mean() ** 2)
    if count == 1:
        raise ParameterError(
            "One state of a cloud does not tell its fluctuations from its shape: give g2 several."
        )
    # Only products of different states, or their own fluctuations would count as the shape.
    return float((count - 1) * own / (np.mean(summed**2) - own))


def grid_beyond(reaches: list[int]) -> tuple[int, ...]:
    """On which no wave with up to so many periods passes for a constant."""
    from scipy.fft import next_fast_len  # slow to import

    return tuple(next_fast_len(reach + 1, real=True) for reach in reaches)


class SquaredDensity:
    """⟨|ψ|⁴⟩ over the box, exactly: with a high cutoff the equation's own grid is too coarse."""

    def __init__(self, model: Equation) -> None:
        shape = grid_beyond([4 * reach for reach in model.modes.reaches])
        self._grid = Grid(shape, model.modes, model.complex_type)

    def density(self, amplitudes: NDArray) -> NDArray:
        return occupations(self._grid.synthesize(amplitudes))

    def of(self, amplitudes: NDArray) -> float:
        return float(np.square(self.density(amplitudes)).mean(dtype=float))
