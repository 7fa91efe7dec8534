"""The mean rate of splitting runs at each temperature, and its error.

Each run is an unbiased estimate that is skewed to the high side. A lucky one has a larger error
too, so the runs weigh by their population, and never by their errors.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import chi2

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.waits.sources import RATES, are_rates
from tgpe.analysis.fits.waits.survival import SPLITTING

_FEWEST_ANCESTORS = 10  # about as many as a run now grows its population to have
_CLEARLY = 0.05  # the chance below which a scatter is more than the errors allow
_ROUGH = 0.45  # the relative error of a rate that has five ancestors
_BY_LUCK = 2.0  # the factor by which a run's relative error may be off the usual one


def are_replicas(data: Data) -> bool:
    """Whether rows with a rate are runs of splitting. Otherwise each is a mean with its error."""
    marks = ("ancestors", "population", "realization")
    if not data.has("rate_error") or data.are(RATES).any() or any(map(data.has, marks)):
        return True
    rows = data.rows[["temperature", "rate", "rate_error"]].apply(pd.to_numeric, errors="coerce")
    relative = (rows["rate_error"] / rows["rate"]).groupby(rows["temperature"])
    if rows.drop_duplicates()["temperature"].is_unique:
        return False
    if are_alike := bool((relative.max() <= _BY_LUCK**2 * relative.min()).all()):
        data.notes.append("Rates at one temperature are taken for replicas, and weigh alike.")
    else:
        data.notes.append(
            "Each row is taken for a mean rate, and weighed by rate_error. That is wrong for runs "
            "of splitting: give those the column realization."
        )
    return are_alike


def _have_errors(data: Data) -> NDArray[np.bool_]:
    errors = data.rows.get("rate_error", pd.Series(np.nan, data.rows.index))
    return (errors.notna() & ~errors.isin([0])).to_numpy()


def prefer_new(data: Data) -> None:
    """Leave out older runs, which have no `rate_error`, where newer ones can take their place."""
    is_rate = are_rates(data)
    is_new = is_rate & _have_errors(data)
    if not is_new.any() or is_new[is_rate].all() or not are_replicas(data.alone(is_rate)):
        return
    temperatures = pd.Series(data.numbers("temperature"))
    is_old = is_rate & ~is_new
    is_replaced = is_old & temperatures.isin(temperatures[is_new]).to_numpy()
    if temperatures[is_old & ~is_replaced].is_unique:  # the rest have no scatter to go by
        is_replaced = is_old
    data.drop(is_replaced, "have no rate_error, while newer ones do")


def means(data: Data) -> list[pd.DataFrame]:
    """Of the runs with errors of their own, and of those without. The errors are relative."""
    data.count_copies_once("rate", data.numbers("rate", least=0) > 0)
    is_new = _have_errors(data)
    ways = ((_by_own_errors, is_new), (_by_scatter, ~is_new))
    found = (way(data.where(chosen)) for way, chosen in ways if chosen.any())
    return [one.reset_index().assign(method=SPLITTING) for one in found]


def _averaged(data: Data) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs, each with its `share` of its mean, and the means with the `squares` about them."""
    rows = pd.DataFrame({"temperature": data.numbers("temperature"), "rate": data.numbers("rate")})
    rows["weight"] = data.numbers("population", above=0) if data.has("population") else 1.0
    groups = rows.groupby("temperature")
    rows["share"] = rows["weight"] / groups["weight"].transform("sum")
    means = pd.DataFrame({"runs": groups.size(), "weight": groups["weight"].sum()})
    means["value"] = _summed(rows, rows["share"] * rows["rate"])
    rows["mean"] = rows["temperature"].map(means["value"])
    means["squares"] = _summed(rows, rows["share"] * (rows["rate"] / rows["mean"] - 1) ** 2)
    return rows, means


def _summed(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.groupby(rows["temperature"]).sum()


def _by_own_errors(data: Data) -> pd.DataFrame:
    """In quadrature, and raised if the replicas clearly scatter by more."""
    data.numbers("rate", above=0)
    rows, means = _averaged(data)
    share, variances = rows["share"], (data.numbers("rate_error", above=0) / rows["mean"]) ** 2
    own = np.sqrt(_summed(rows, share**2 * variances))
    # A run's error rests on its ancestors, which number one over its relative variance.
    factor, freedoms = 1.0, np.maximum(own**-2 - 1, 1)
    if freedom := int((means["runs"] - 1).sum()):
        expected = _summed(rows, share * (1 - share) * variances)
        excess = (means["runs"] * means["squares"]).sum() / (means["runs"] * expected).sum()
        if chi2.sf(excess * freedom, freedom) < _CLEARLY:
            factor, freedoms = float(np.sqrt(excess)), freedom
            data.notes.append(
                f"The replicas scatter {factor:.2g} times as much as their rate_error allows, so "
                "the errors are raised by that."
            )
    if rough := int((own > _ROUGH).sum()):
        data.notes.append(
            f"{rough} of {len(own)} rates by splitting are uncertain by over {_ROUGH:.0%}. They "
            "rest on a few ancestors, and may be off by more than that. Add realizations."
        )
    # Between temperatures, too, a lucky mean must not weigh less. So like runs share a variance.
    dilution, population = _summed(rows, share**2), means["weight"] / means["runs"]
    pooled = (means["runs"] * own**2 / dilution).groupby(population).transform("sum")
    usual = np.sqrt(dilution * pooled / means["runs"].groupby(population).transform("sum"))
    typical = usual.where((own / usual).between(1 / _BY_LUCK, _BY_LUCK), own)
    return means.assign(error=factor * own, typical_error=factor * typical, freedom=freedoms)


def _by_scatter(data: Data) -> pd.DataFrame:
    """A few replicas say little about their own variance, so it is pooled. Relative to the rate, it
    grows as the number of levels, which goes as 1/T, and falls as 1/population."""
    means = _averaged(data)[1]
    freedom = (means["runs"] - 1) * (means["value"] > 0)
    # A lucky replica raises the mean that it is measured against, which this takes back.
    room = (freedom - means["squares"]).sum()
    if room <= 1e-9 or not means["squares"].any():
        raise FitError(
            "These rates have no rate_error, so their errors come from the scatter between "
            "replicas, and they show none. Run the study again, or give a table that column."
        )
    variance = (means["weight"] * means["squares"] * means.index).sum() / room / means.index
    errors = np.sqrt(variance / means["weight"])
    data.notes += _scatter_notes(data, int(freedom.sum()), float(errors.max()))
    return means.assign(error=errors, typical_error=errors, freedom=freedom.sum())


def _scatter_notes(data: Data, freedom: int, worst: float) -> list[str]:
    notes, total = [], len(data.rows)
    if dead := int((data.numbers("rate") == 0).sum()):
        notes.append(f"{dead} of {total} replicas died out. Their rate of 0 counts in the means.")
    if data.has("ancestors") and (few := (data.numbers("ancestors") < _FEWEST_ANCESTORS).sum()):
        notes.append(
            f"In {few} of {total} replicas without a rate_error, the escapes descend from fewer "
            f"than {_FEWEST_ANCESTORS} ancestors. Their mean is then often too low by more than "
            "its error. Run them again: a run now grows until it has enough."
        )
    if freedom < 10 or worst > 0.7:
        notes.append("There are too few replicas for their scatter, so the errors are rough.")
    return notes
