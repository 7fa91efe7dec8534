"""What the rows say about the waits: single escapes, and means with their errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius.survival import Escapes, Means
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import drop_without_error
from tgpe.analysis.fits.tables.repeats import reading_step

_NO_ESCAPES = Escapes(np.empty(0), np.empty(0, bool))
_FEWEST_ANCESTORS = 2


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
    is_rate = np.zeros(len(data.rows), bool)
    if data.has("rate"):
        timed = data.rows["escape_time"].notna() if "escape_time" in data.rows else False
        is_rate = (data.rows["rate"].notna() & ~np.asarray(timed)).to_numpy()
    escapes, temperatures, means = _NO_ESCAPES, np.empty(0), []
    if not is_rate.all():
        timed = data.where(~is_rate)
        if _are_mean_times(timed):
            means.append(_given_means(timed, "escape_time", held_lag))
        else:
            escapes, temperatures = _escapes(timed), timed.numbers("temperature")
    if is_rate.any():
        rates = data.where(is_rate)
        means.append(
            _given_means(rates, "rate", 0) if rates.has("rate_error") else _replicas(rates)
        )
    columns = ["temperature", "runs", "value", "error", "is_rate"]
    found = np.concatenate([np.empty((0, 5)), *(one[columns].to_numpy(float) for one in means)]).T
    return Evidence(
        np.append(temperatures, found[0]),
        np.append(np.ones(temperatures.size), found[1]).astype(int),
        escapes,
        Means(found[2], found[3], found[4].astype(bool)),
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
    return pd.DataFrame(found).assign(runs=1, is_rate=column == "rate")


def _replicas(data: Data) -> pd.DataFrame:
    """The mean rate at each temperature, with an error from the scatter between replicas.

    A few replicas say little about their own variance, so it is pooled. Relative to the rate, it
    grows as the number of levels, which goes as 1/T, and falls as 1/population.
    """
    data.count_copies_once("rate", data.numbers("rate", least=0) > 0)
    rows = pd.DataFrame({"temperature": data.numbers("temperature"), "rate": data.numbers("rate")})
    rows["weight"] = data.numbers("population", above=0) if data.has("population") else 1.0
    by_temperature = rows.assign(weighted=rows["weight"] * rows["rate"]).groupby("temperature")
    means = by_temperature.sum().assign(runs=by_temperature.size())
    means["value"] = means["weighted"] / means["weight"]
    misses = rows["rate"] / rows["temperature"].map(means["value"]) - 1
    squares = (rows["weight"] * misses**2).groupby(rows["temperature"]).sum()
    freedom = (means["runs"] - 1) * (means["value"] > 0)
    # A lucky replica raises the mean that it is measured against, which this takes back.
    room = (freedom - squares / means["weight"]).sum()
    if room <= 1e-9 or not squares.any():
        raise FitError(
            "The errors of rates come from the scatter between replicas, and these show none. "
            "Run three realizations or more, or give a table the column rate_error."
        )
    variance = (squares * means.index).sum() / room / means.index
    means["error"] = np.sqrt(variance / means["weight"])
    data.notes += _replica_notes(data, int(freedom.sum()), float(means["error"].max()))
    return means.reset_index().assign(is_rate=True)


def _replica_notes(data: Data, freedom: int, worst: float) -> list[str]:
    notes, total = [], len(data.rows)
    if dead := int((data.numbers("rate") == 0).sum()):
        notes.append(f"{dead} of {total} replicas died out. Their rate of 0 counts in the means.")
    if data.has("ancestors"):
        ancestors = data.numbers("ancestors")
        if few := int(((ancestors > 0) & (ancestors < _FEWEST_ANCESTORS)).sum()):
            notes.append(
                f"In {few} of {total} replicas the escapes descend from fewer than "
                f"{_FEWEST_ANCESTORS} ancestors. Such replicas scatter widely."
            )
    if freedom < 10 or worst > 0.7:
        notes.append("There are too few replicas for their scatter, so the errors are rough.")
    return notes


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
    step = reading_step(distinct)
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
