"""A user's own times, derived from runs or in a table, as `escape_time` and `escaped`."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data, rounded
from tgpe.analysis.fits.waits.sources import ESCAPES, RATES, are_rates, has_own_times
from tgpe.analysis.fits.wanted import derived_ids
from tgpe.common.wording import suggestion

_CENSORING = ("status", "event", "censored", "failed")  # as in other programs' life tests


def use_columns(data: Data, time: str | None, escaped: str | None) -> None:
    """Give the columns that the options name their usual names."""
    column = data.column_for(time) if time else "escape_time"
    if data.runs is not None:
        _keep_derived(data, column)
    if column != "escape_time":
        _require_column(data, column, "time")
        if data.has("escape_time") and data.are(ESCAPES).all():
            data.rows = data.rows.assign(max_time=_ends(data.rows))
        # These belong to the other time.
        stale = ["rate", "escaped"] if data.has("escape_time") else ["rate"]
        data.rows = data.rows.drop(
            columns=[x for x in stale if x not in (column, escaped) and x in data.rows]
        )
        data.rename(column, "escape_time")
    if escaped:
        _require_column(data, flags := data.column_for(escaped), "escaped")
        data.rename(flags, "escaped")
    if "escaped" not in data.rows and (name := next(filter(data.has, _CENSORING), None)):
        raise FitError(
            f"The column {name} may tell which runs never escaped. If it has 1 or true for those "
            f"that did, name it escaped, or set the option escaped={name}. If not, take it out."
        )
    if data.has("duration") and not data.has("max_time") and "escape_time" in data.rows:
        # In a table that names no experiment, a duration may be anything.
        is_end = (_lack_times(data) | _last_until(data.rows, "duration")).any()
        if is_end or has_own_times(data.rows):
            data.rename("duration", "max_time")


def _require_column(data: Data, column: str, option: str) -> None:
    if column not in data.rows:
        hint = suggestion(column, list(map(str, data.rows)))
        raise FitError(f"{option} = {column!r} is no column of these runs. {hint}")


def _ends(rows: pd.DataFrame) -> pd.Series:
    """When each run of an escape stopped."""
    return rows["escape_time"] + rows.get("after_escape", 0.0) * rows.get("escaped", True)


def _keep_derived(data: Data, column: str) -> None:
    """NaN says that a run never escaped. A run that was not derived from says nothing."""
    assert data.runs is not None
    rows = data.rows
    is_own = ~data.are(ESCAPES, RATES) if column == "escape_time" else np.ones(len(rows), bool)
    if not is_own.any():
        return
    if column not in rows:
        data.rows = rows = rows.assign(**{column: np.nan})
    is_done = rows["run_id"].isin(derived_ids(data.runs, column))
    # Where the column is an experiment's own result, each of its runs has had its say.
    reporting = rows["experiment"][rows[column].notna() & ~is_done]
    is_lacking = is_own & ~(is_done | rows["experiment"].isin(reporting)).to_numpy()
    settings = rows[["experiment", *data.physical_parameters()]].map(rounded)
    groups = settings.groupby(list(settings), dropna=False).ngroup().to_numpy()
    if gaps := int((is_lacking & np.isin(groups, groups[~is_lacking])).sum()):
        raise FitError(
            f"{column} has not been derived for {gaps} of these runs, though it has for others of "
            "their setting. They may be those that never escaped. Run `tgpe derive` again, and if "
            "your function raises there, let it return NaN."
        )
    data.drop(is_lacking, f"have no derived {column}")
    data.runs = data.runs.search(run_id=list(data.rows["run_id"]))


def fill_in_censored(data: Data) -> None:
    """A run with no time, or an endless one, counts as having lasted until `max_time`."""
    if not (is_open := _lack_times(data)).any():
        return
    data.require("escape_time", ~(is_open & data.flagged("escaped", True)), "a number")
    if not data.has("max_time"):
        cure = "above 0. If that run never escaped, add the column max_time"
        data.require("escape_time", ~is_open, cure)
    times = data.rows["escape_time"].astype(object).to_numpy(copy=True)
    times[is_open] = data.where(is_open).numbers("max_time", above=0)
    data.rows = data.rows.assign(escape_time=times).infer_objects()
    if "escaped" in data.rows:
        data.rows = data.rows.assign(
            escaped=data.rows["escaped"].astype(object).mask(is_open, False)
        )
    data.notes.append(
        f"{is_open.sum()} of {is_open.size} runs have no time, and count as having lasted to "
        "their end without an escape."
    )


def _lack_times(data: Data) -> NDArray[np.bool_]:
    if "escape_time" not in data.rows:
        return np.zeros(len(data.rows), bool)
    times = pd.to_numeric(cells := data.rows["escape_time"], errors="coerce")
    is_placeholder = data.flagged("escaped", False) & (times <= 0)
    return (cells.isna() | (times == np.inf) | is_placeholder).to_numpy() & ~are_rates(data)


def censored_count(data: Data) -> int:
    """How many of these runs seem never to have escaped, for a fit that cannot allow for it."""
    rows, stayed = data.rows, data.flagged("escaped", False)
    if data.runs is not None:
        was_derived = rows["run_id"].isin(derived_ids(data.runs, "escape_time")).to_numpy()
        stayed = stayed | was_derived & _lack_times(data)
    elif data.has("max_time") or data.has("duration"):
        stayed = stayed | _lack_times(data)
    for end in filter(data.has, () if data.has("escaped") else ("max_time", "duration")):
        stayed = stayed | _last_until(rows, end)
    return int(stayed.sum())


def _last_until(rows: pd.DataFrame, end: str) -> NDArray[np.bool_]:
    times, ends = (pd.to_numeric(rows[x], errors="coerce") for x in ("escape_time", end))
    return np.isclose(times.to_numpy(float), ends.to_numpy(float), 1e-9, 0)
