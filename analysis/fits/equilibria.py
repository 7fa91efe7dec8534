"""What the fits of equilibrium runs share: the choice of runs, and one point per setting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.data import Data

_SUSPICIOUS = 1e-3  # of the median error


def count_runs(data: Data, column: str = "energy") -> None:
    """Count shared noise and copies once, and tell of the runs that were too short."""
    data.count_streams_once("evaluations")
    data.count_copies_once(column)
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
    data = data.where(np.ones(len(data.rows), bool))
    drop_without_error(data, column)
    table = pd.DataFrame({key: data.numbers(key) for key in keys})
    table["value"], error_column = data.numbers(column), f"{column}_error"
    has_errors = _has_errors(data, column)
    errors = data.numbers(error_column, above=0) if has_errors else np.full(len(table), np.nan)
    if has_errors and (tiny := errors < _SUSPICIOUS * np.median(errors)).any():
        data.notes.append(
            f"In {data.places(tiny)}, {error_column} is over 1000 times smaller than is usual "
            "here, and pins the fit. See that it is right."
        )
    if data.has("evaluations"):
        weights = data.numbers("evaluations", above=0)
    else:
        weights = errors**-2.0 if has_errors else np.ones(len(table))
    table["weight"] = weights
    share = table["weight"] / table.groupby(list(keys))["weight"].transform("sum")
    table["value"], table["error"] = share * table["value"], (share * errors) ** 2
    merged = table.groupby(list(keys), as_index=False)[["value", "error"]].sum(min_count=1)
    return merged.assign(error=np.sqrt(merged["error"]))


def _lacks_error(data: Data, column: str) -> NDArray[np.bool_]:
    errors = data.rows[f"{column}_error"]
    return (errors.isna() | errors.isin([0])).to_numpy()


def _has_errors(data: Data, column: str) -> bool:
    return f"{column}_error" in data.rows and not _lacks_error(data, column).all()


def drop_without_error(data: Data, column: str) -> None:
    """A row with no error bar cannot be weighed against those that have one."""
    if _has_errors(data, column):
        causes = " (T = 0, or too short)" * (data.runs is not None)
        data.drop(_lacks_error(data, column), f"have no error for {column}{causes}")
