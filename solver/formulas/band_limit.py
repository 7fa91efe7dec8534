"""A sharp shape on a grid, without aliases.

Two kept modes differ by less than the grid's highest wavenumber, so they feel only the Fourier
components of V below that. Samples of a smooth V hold just those. Samples of a wall or of a narrow
barrier hold its higher ones too, as aliases, and so depend on where the points fall.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.basis.box import Box
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.features import sharp_cells

# Its multiples, over any power of two, spread evenly through a cell and along each of its axes.
_LATTICE = (1, 997, 61)
_FEWEST_SHIFTS, _MOST_SHIFTS = 16, 2**17
_MOST_SAMPLES, _SAMPLES_AT_ONCE = 2**23, 2**18
_SETTLED, _IN_DOUBT = 1e-4, 0.1  # the last change of a table, over its range
_FINEST = 2.0**-36  # in grid spacings, of a feature that is looked for


@lru_cache(maxsize=256)
def is_sharp(shape: Tree, box: Box) -> bool:
    """Whether the grid's own points will not do."""
    return any(True for _ in sharp_cells(shape, box, finest=1.0))


@lru_cache(maxsize=8)  # the realizations of a study share them
def band_limited(shape: Tree, box: Box) -> NDArray:
    """A formula in x, y and z on the grid, with only its true components."""
    sharp = [cells.centres for cells in sharp_cells(shape, box, finest=_FINEST)]
    axes = names_in(shape)
    places = {axis: np.concatenate([[], *(x[axis] for x in sharp)]) for axis in axes}
    average = _Average(shape, box)
    most = min(_MOST_SHIFTS, max(_FEWEST_SHIFTS, _MOST_SAMPLES // math.prod(average.grid)))
    while True:
        change = average.refine()
        is_last = 2 * average.count > most
        has_settled = change < (_IN_DOUBT if is_last else _SETTLED)
        if average.count >= _FEWEST_SHIFTS and has_settled and average.has_seen(places):
            return average.table()
        if is_last:
            raise ParameterError(
                "The potential or another term has a feature that is far narrower than the grid's "
                "spacing, or a pole. The gas feels only its integral: widen it to about a spacing, "
                "and lower it to keep that."
            )


class _Average:
    """The Fourier components of a shape, from more and more shifted copies of the grid."""

    def __init__(self, shape: Tree, box: Box) -> None:
        self._shape, self._box = shape, box
        self._lines = {axis: x for axis, x in box.positions().items() if axis in names_in(shape)}
        self.grid, self.count = tuple(map(len, self._lines.values())), 0
        *others, last = self.grid
        self._turns = [*map(np.fft.fftfreq, others), np.fft.rfftfreq(last)]  # in one spacing
        self._blur = np.exp(-2 * np.pi**2 * sum(turns**2 for turns in np.ix_(*self._turns)))
        self._sum = np.zeros(self._blur.shape, complex)
        self._low, self._high = np.full(self.grid, np.inf), np.full(self.grid, -np.inf)

    def refine(self) -> float:
        """Doubles the copies. Returns how far that moved the long waves, over their range."""
        before = self._sum / max(self.count, 1)
        numbers = np.arange(1, 2 * self.count, 2) if self.count else np.zeros(1)
        self.count += numbers.size
        shifts = (np.outer(numbers, _LATTICE[: len(self.grid)]) / self.count + 0.5) % 1 - 0.5
        at_once = max(1, _SAMPLES_AT_ONCE // math.prod(self.grid))
        for first in range(0, len(shifts), at_once):
            self._add(shifts[first : first + at_once])
        now = self._sum / self.count
        change, whole = (self._on_grid(self._blur * x) for x in (now - before, now))
        return float(abs(change).max() / (np.ptp(whole) + 1e-12 * abs(whole).max() + 1e-300))

    def _add(self, shifts: NDArray) -> None:
        places, phases, own = {}, [], range(1, 1 + len(self.grid))
        for n, (axis, line) in enumerate(self._lines.items()):
            others = [other for other in own if other != 1 + n]
            moved = line + self._box.spacing * shifts[:, n, None]
            places[axis] = np.expand_dims(
                np.where(moved < line[0], moved - 2 * line[0], moved), others
            )
            phase = np.exp(-2j * np.pi * np.outer(shifts[:, n], self._turns[n]))
            phases.append(np.expand_dims(phase, others))
        with np.errstate(all="ignore"):
            values = np.broadcast_to(value_of(self._shape, places), (len(shifts), *self.grid))
        if not np.isfinite(values).all():
            raise not_finite()
        self._sum += reduce(np.multiply, phases, np.fft.rfftn(values, axes=own)).sum(axis=0)
        np.minimum(self._low, values.min(axis=0), out=self._low)
        np.maximum(self._high, values.max(axis=0), out=self._high)

    def has_seen(self, places: Mapping[str, NDArray]) -> bool:
        """Whether the shape's values at these places lie among those that were sampled nearby."""
        from scipy.ndimage import maximum_filter, minimum_filter  # slow to import

        with np.errstate(all="ignore"):
            values = value_of(self._shape, places)
        nearest = tuple(
            np.rint((places[axis] - line[0]) / self._box.spacing).astype(int) % line.size
            for axis, line in self._lines.items()
        )
        low = minimum_filter(self._low, 3, mode="wrap")[nearest]
        high = maximum_filter(self._high, 3, mode="wrap")[nearest]
        slack = 0.5 * (high - low) + 1e-3 * (self._high.max() - self._low.min())
        return not np.any((values < low - slack) | (values > high + slack))

    def _on_grid(self, components: NDArray) -> NDArray:
        return np.fft.irfftn(components, self.grid, axes=range(len(self.grid)))

    def table(self) -> NDArray:
        """Over the box's axes, with length 1 along those that the shape does not vary on."""
        unused = [n for n, axis in enumerate(self._box.axes) if axis not in self._lines]
        return np.expand_dims(self._on_grid(self._sum / self.count), unused)


def not_finite() -> ParameterError:
    return ParameterError(
        "The potential or another term is not finite everywhere in the box, at all times. "
        "Look for a division by zero, or a root of a negative number."
    )
