"""Tells rows that were copied from those that agree because their values are coarse."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MOST_STEPS_IN_A_GAP = 100
_FINEST_STEP = 1e-4  # of a typical value; finer ones do not agree by chance
_FEWEST_FOR_A_PATTERN = 8


def reading_step(values: NDArray) -> float:
    """The coarsest step of which all differences are multiples, or 0 if they are finer."""
    distinct = np.unique(values)
    if distinct.size < 2:
        return 0.0
    gaps, finest = np.diff(distinct), _FINEST_STEP * np.median(abs(distinct))
    for step in gaps.min() / np.arange(1, _MOST_STEPS_IN_A_GAP + 1):
        # Long gaps say little, as a step that was itself rounded drifts over them.
        multiples = np.sort(gaps / step)[: max(3, gaps.size * 3 // 4)]
        if step > finest and (abs(multiples - multiples.round()) < 0.02).all():
            return float(step)
    return 0.0


def whole_copies(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """The rows that repeat the whole table, if every row comes a multiple of some number of times."""
    groups = rows.groupby(list(rows), dropna=False, sort=False)
    kinds = groups.ngroup().to_numpy()
    counts = np.bincount(kinds)
    times = np.gcd.reduce(counts) if counts.size >= _FEWEST_FOR_A_PATTERN else 1
    return groups.cumcount().to_numpy() >= counts[kinds] // times
