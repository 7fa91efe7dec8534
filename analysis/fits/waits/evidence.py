"""What the rows say about the waits: single escapes, and means with their errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import drop_without_error
from tgpe.analysis.fits.tables.repeats import reading_step
from tgpe.analysis.fits.waits import replicas
from tgpe.analysis.fits.waits.sources import are_rates
from tgpe.analysis.fits.waits.survival import MEAN_TIME, RATE, Escapes, Means

_NO_ESCAPES = Escapes(np.empty(0), np.empty(0, bool))
_MEANS = ["temperature", "runs", "value", "error", "typical_error", "freedom"]


class Evidence(NamedTuple):
    """`temperatures` and `runs` have an entry for each of the escapes, and then for each mean."""

    temperatures: NDArray
    runs: NDArray
    escapes: Escapes
    means: Means

    def where(self, chosen: NDArray[np.bool_]) -> "Evidence":
        single, averaged = np.split(chosen, [self.escapes.times.size])
        parts = self.escapes.where(single), self.means.where(averaged)
        return Evidence(self.temperatures[chosen], self.runs[chosen], *parts)

    @property
    def has_wait(self) -> NDArray[np.bool_]:
        """Which entries give more than a lower bound."""
        return np.append(self.escapes.escaped, self.means.values > 0)


def evidence_of(data: Data, held_lag: float) -> Evidence:
    is_rate = are_rates(data)
    escapes, temperatures, means = _NO_ESCAPES, np.empty(0), []
    if not is_rate.all():
        timed = data.where(~is_rate)
        if _are_mean_times(timed):
            means.append(_given_means(timed, "escape_time", held_lag))
        else:
            escapes, temperatures = _escapes(timed), timed.numbers("temperature")
    if is_rate.any():
        rates = data.where(is_rate)
        are_replicas = replicas.are_replicas(rates)
        means += replicas.means(rates) if are_replicas else [_given_means(rates, "rate", 0)]
    found = np.concatenate(
        [np.empty((0, len(_MEANS))), *(one[_MEANS].to_numpy(float) for one in means)]
    ).T
    methods = np.array([method for one in means for method in one["method"]], str)
    return Evidence(
        np.append(temperatures, found[0]),
        np.append(np.ones(temperatures.size), found[1]).astype(int),
        escapes,
        Means._make([*found[2:], methods]),
    )


def _are_mean_times(data: Data) -> bool:
    if data.runs is not None or not data.has("escape_time_error"):
        return False
    if data.rows["temperature"].is_unique and _escaped(data).all():
        data.notes.append("Each row is taken for a mean time, and weighed by escape_time_error.")
        return True
    data.notes.append(
        "escape_time_error is not used: the rows are single runs, which scatter by their wait. "
        "For mean times with errors, give one row for each temperature."
    )
    return False


def _given_means(data: Data, column: str, lag: float) -> pd.DataFrame:
    data.count_copies_once(column)
    drop_without_error(data, column)
    values = data.numbers(column, above=lag) - lag
    errors = data.numbers(f"{column}_error", above=0) / values
    found = {"temperature": data.numbers("temperature"), "value": values, "error": errors}
    method = RATE if column == "rate" else MEAN_TIME
    return pd.DataFrame(found).assign(runs=1, typical_error=errors, freedom=np.inf, method=method)


def _escaped(data: Data) -> NDArray[np.bool_]:
    if "escaped" in data.rows:
        return data.truths("escaped")
    if data.has("max_time"):
        return data.numbers("escape_time") < data.numbers("max_time") * (1 - 1e-12)
    return np.ones(len(data.rows), bool)


def _require_all_escaped(data: Data, longest: int) -> None:
    """Runs that gave up all stop at one time, and as escapes they would flatten the slope."""
    if longest > 1:
        raise FitError(
            f"{longest} runs share the longest escape_time, as if they had given up. Add the "
            "column escaped, with false for those that never did, or max_time."
        )


def _escapes(data: Data) -> Escapes:
    telling = _escaped(data)
    if "escaped" not in data.rows and not data.has("max_time"):
        telling = data.numbers("escape_time") < data.numbers("escape_time").max()
        _require_all_escaped(data, int((~telling).sum()))
        data.notes.append("There is no column escaped or max_time, so every run counts as escaped.")
    data.count_copies_once("escape_time", telling)
    times, escaped = data.numbers("escape_time", above=0), _escaped(data)
    distinct, which, repeats = np.unique(times[escaped], return_inverse=True, return_counts=True)
    # Any two times are a step apart, so there the start must be on the steps too.
    step = reading_step(np.append(0, distinct) if distinct.size == 2 else distinct)
    # The steps of a simulation tie a few of many runs, and are far too short to matter.
    if not step or repeats.max() == 1 or step < 0.003 * distinct[0]:
        return Escapes(times, escaped)
    # If most were found several at once, the last look may have been more than a step before.
    is_batch = (repeats > 2) & (repeats[repeats > 2].sum() > repeats.sum() / 2)
    gaps = np.where(is_batch, np.diff(distinct, prepend=distinct[0] - step), step)
    earliest = times.copy()
    earliest[escaped] = np.maximum(distinct - gaps, 0)[which]
    if data.runs is None:
        data.notes.append(
            f"{repeats[repeats > 1].sum()} escape times are tied, on steps of {step:.4g}. Each "
            "escape is taken to lie between its time and the look before."
        )
    return Escapes(times, escaped, earliest)
