"""Means over the realizations of each setting, with errors from their scatter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data


def drop_unmeasured(data: Data, column: str) -> None:
    """Leave out the runs that lost their vortex at once, and tell of those that lost it later."""
    if data.runs is None:
        data.count_copies_once(column)
        return
    missing = data.rows[column].isna() if column in data.rows else np.ones(len(data.rows), bool)
    data.drop(np.asarray(missing), "lost their vortex before it was measured")
    if early := int((data.rows["fate"] != "followed").sum()):
        data.notes.append(f"In {early} runs the vortex collapsed or reconnected before the end.")


def scatter_means(settings: pd.DataFrame, values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The mean of each column of `values` at each setting, and the `error` of the first column.

    A variance from a few runs is itself so noisy that weighing by it would favour the lucky
    settings. Thermal noise grows as √T, so the variances over T are pooled within a grid.
    """
    keys, first = list(settings.columns), values.columns[0]
    groups = pd.concat([settings, values], axis=1).groupby(keys)
    means = groups.mean().assign(runs=groups.size(), variance=groups[first].var()).reset_index()
    freedom = means["runs"] - 1
    family = [means[key] for key in ("resolution", "projector") if key in keys] or np.zeros(
        len(means)
    )
    pooled_freedom = freedom.groupby(family).transform("sum")
    if not pooled_freedom.all():
        raise FitError("Errors come from the scatter between realizations: run two or more.")
    if pooled_freedom.min() < 10:
        notes.append("There are few realizations, so the errors are rough.")
    squares = (freedom * means.pop("variance") / means["temperature"]).groupby(family)
    variance = squares.transform("sum") / pooled_freedom * means["temperature"]
    if not variance.all():
        raise FitError(f"The realizations have the very same {first}, so they give no error.")
    return means.assign(error=np.sqrt(variance / means["runs"]))


def columns_of(data: Data, names: Sequence[str]) -> pd.DataFrame:
    """Those of the columns that the rows have."""
    return pd.DataFrame({name: data.numbers(name) for name in names if data.has(name)})
