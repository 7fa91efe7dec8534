"""What the fits of equilibrium runs share: the choice of runs, and one point per setting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.fits.data import Data


def count_runs(data: Data) -> None:
    """Count shared noise once, and tell of the runs that were too short."""
    data.count_streams_once("evaluations")
    if short := int(data.flagged("equilibrated", False).sum()):
        data.notes.append(
            f"{short} of {len(data.rows)} runs were too short to have equilibrated, so their "
            "errors may be too small. The term equilibrated=true leaves them out."
        )


def points(data: Data, keys: Sequence[str], column: str) -> pd.DataFrame:
    """`value` and `error` for each setting of `keys`, sorted. Errors are NaN if there are none.

    Runs weigh by their length where it is known. A run's own error goes up and down with its
    value, so weighing by errors would bias the mean.
    """
    table = pd.DataFrame({key: data.numbers(key) for key in keys})
    table["value"], error_column = data.numbers(column), f"{column}_error"
    has_errors = data.has(error_column)
    errors = data.numbers(error_column, least=0) if has_errors else np.full(len(table), np.nan)
    if data.has("evaluations"):
        weights = data.numbers("evaluations", above=0)
    else:
        weights = errors**-2.0 if has_errors and errors.all() else np.ones(len(table))
    table["weight"] = weights
    share = table["weight"] / table.groupby(list(keys))["weight"].transform("sum")
    table["value"], table["error"] = share * table["value"], (share * errors) ** 2
    merged = table.groupby(list(keys), as_index=False)[["value", "error"]].sum(min_count=1)
    return merged.assign(error=np.sqrt(merged["error"]))


def drop_without_error(data: Data, column: str) -> None:
    if data.runs is not None and f"{column}_error" in data.rows:
        errors = data.rows[f"{column}_error"].to_numpy(float, na_value=np.nan)
        data.drop(~(errors > 0), f"have no error for {column} (T = 0, or too short)")
