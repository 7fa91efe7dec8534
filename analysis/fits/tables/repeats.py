"""Tells rows that were copied from those that agree because their values are coarse."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import poisson

_MOST_STEPS_IN_A_GAP = 100
_FEWEST_FOR_A_PATTERN = 8
_FEW_DIGITS = 4


def reading_step(values: NDArray) -> float:
    """The coarsest step of which all differences are multiples, or 0 if there is none."""
    distinct = np.unique(values)
    if distinct.size < 2:
        return 0.0
    gaps = np.diff(distinct)
    for step in gaps.min() / np.arange(1, _MOST_STEPS_IN_A_GAP + 1):
        # Long gaps say little, as a step that was itself rounded drifts over them.
        multiples = np.sort(gaps / step)[: max(3, gaps.size * 3 // 4)]
        if (abs(multiples - multiples.round()) < 0.02).all():
            return float(step)
    return 0.0


def may_tie_by_chance(values: NDArray, ties: int) -> bool:
    if not (step := reading_step(values)):
        return False
    gaps = np.diff(np.unique(values))
    # A value that falls at random hits a neighbour with a chance of about step/gap.
    is_crowded = np.quantile(gaps, 0.25) < 1.5 * step
    return bool(is_crowded or poisson.sf(ties - 1, 2 * gaps.size * step / np.median(gaps)) > 1e-3)


def are_rounded(rows: pd.DataFrame, values: NDArray, is_twin: NDArray[np.bool_]) -> bool:
    """Whether twin rows are best explained by readings that were written down coarsely.

    Such values have few digits, or recur in rows that differ otherwise. Pasted rows come as a
    block, in the order of their originals.
    """
    kinds = rows.groupby(list(rows), dropna=False, sort=False).ngroup().to_numpy()
    follows = is_twin[1:] & is_twin[:-1] & (np.diff(kinds) == 1)
    if (follows[1:] & follows[:-1]).any():
        return False
    is_short = all(float(f"{value:.{_FEW_DIGITS}g}") == value for value in values[is_twin])
    return is_short or len(set(values)) < len(set(kinds))


def whole_copies(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """The rows that repeat the whole table, if it was given several times over."""
    groups = rows.groupby(list(rows), dropna=False, sort=False)
    kinds = groups.ngroup().to_numpy()
    counts = np.bincount(kinds)
    times = np.gcd.reduce(counts) if counts.size >= _FEWEST_FOR_A_PATTERN else 1
    return groups.cumcount().to_numpy() >= counts[kinds] // times
