"""Least squares from many starts at once, which SciPy can only take one at a time.

It is Levenberg–Marquardt with variable projection: the parameters in which the curve is linear are
solved for exactly at each step, so they need no start and no scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_RIDGE = 1e-14  # on columns of unit length, for those that coincide
_STEP = 1e-7  # relative, for derivatives
_SETTLED = 1e-9  # the relative gain of a step after which a start is left alone
_FIRST_DAMPING, _HOPELESS_DAMPING = 1e-2, 1e7


class Trials(NamedTuple):
    """`values[trial, parameter]`, and each trial's sum of squares, which may be infinite."""

    values: NDArray
    costs: NDArray

    def best(self, count: int | None = None) -> "Trials":
        order = np.argsort(self.costs, kind="stable")[:count]
        return self.where(order[np.isfinite(self.costs[order])])

    def where(self, chosen: NDArray) -> "Trials":
        return Trials(self.values[chosen], self.costs[chosen])

    def joined(self, other: "Trials") -> "Trials":
        return Trials(np.vstack([self.values, other.values]), np.append(self.costs, other.costs))


@dataclass(frozen=True)
class Problem:
    """`curves` takes values[trial, parameter] to curves[trial, point], to be matched to `target`.

    `is_allowed` says which trials are, beyond the bounds `low` and `high`.
    """

    curves: Callable[[NDArray], NDArray]
    target: NDArray
    is_linear: NDArray[np.bool_]
    is_allowed: Callable[[NDArray], NDArray | np.bool_]
    low: NDArray | float = -np.inf
    high: NDArray | float = np.inf

    def tried(self, values: NDArray) -> Trials:
        """With the best linear parameters."""
        batches = np.array_split(values, 1 + values.size * self.target.size // 1_000_000)
        solved = [self._solved(batch)[0] for batch in batches if len(batch)] or [
            Trials(values, np.empty(0))
        ]
        return Trials(*map(np.concatenate, zip(*solved, strict=True)))

    def descended(self, values: NDArray, steps: int) -> Trials:
        found, misses, columns = self._solved(values)
        moved = np.flatnonzero(~self.is_linear)
        damping, stiffness = np.full(len(values), _FIRST_DAMPING), np.zeros(values[:, moved].shape)
        active = np.flatnonzero(np.isfinite(found.costs))
        for _ in range(steps if moved.size else 0):
            if not active.size:
                break
            trial = found.values[active]
            slopes = self._slopes(trial, moved)
            slopes -= _coefficients(columns[active], slopes) @ columns[active]
            # The largest so far, or a parameter that has lost its effect would run away.
            stiffness[active] = np.maximum(stiffness[active], np.linalg.norm(slopes, axis=2))
            units = np.where(stiffness[active] > 0, stiffness[active], 1)
            step = _coefficients(slopes / units[..., None], misses[active, None], damping[active])
            trial[:, moved] += step[:, 0] / units
            new, new_misses, new_columns = self._solved(trial)
            gain = 1 - new.costs / found.costs[active]
            better, kept = gain > 0, active[gain > 0]
            found.values[kept], found.costs[kept] = new.where(better)
            misses[kept], columns[kept] = new_misses[better], new_columns[better]
            damping[active] *= np.where(better, 0.15, 5)
            active = active[np.where(better, gain > _SETTLED, damping[active] < _HOPELESS_DAMPING)]
        return found

    def _solved(self, values: NDArray) -> tuple[Trials, NDArray, NDArray]:
        """With the trials come their misses, and their linear terms as columns of unit length."""
        values = np.where(self.is_linear, 0.0, values.clip(self.low, self.high))
        rest, units = self.curves(values), np.eye(self.is_linear.size)[self.is_linear]
        columns = np.empty((len(values), len(units), self.target.size))
        for place, unit in enumerate(units):
            columns[:, place] = self.curves(values + unit) - rest
        lengths = np.linalg.norm(columns, axis=2)
        is_fine = np.isfinite(lengths.sum(axis=1) + np.square(rest).sum(axis=1))
        lengths[~(lengths > 1e-150)] = np.inf
        columns /= lengths[..., None]
        misses = self.target - rest
        columns[~is_fine], misses[~is_fine] = 0, 0
        sizes = _coefficients(columns, misses[:, None])
        misses -= (sizes @ columns)[:, 0]
        values[:, self.is_linear] = sizes[:, 0] / lengths
        costs = np.where(is_fine & self.is_allowed(values), np.square(misses).sum(axis=1), np.inf)
        return Trials(values, costs), misses, columns

    def _slopes(self, values: NDArray, moved: NDArray) -> NDArray:
        centre, slopes = self.curves(values), np.empty((len(values), moved.size, self.target.size))
        for row, place in enumerate(moved):
            shifted = values.copy()
            shifted[:, place] += (step := _STEP * np.where(values[:, place], values[:, place], 1))
            slopes[:, row] = (self.curves(shifted) - centre) / step[:, None]
        slopes[~np.isfinite(np.square(slopes).sum(axis=2))] = 0
        return slopes


def _coefficients(columns: NDArray, targets: NDArray, damping: NDArray | float = 0.0) -> NDArray:
    """For each trial, those[target, column] of the sum of its columns that is nearest a target."""
    ridge = np.multiply.outer(np.add(damping, _RIDGE), np.eye(columns.shape[1]))
    return np.linalg.solve(columns @ columns.mT + ridge, columns @ targets.mT).mT
