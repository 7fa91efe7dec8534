"""From the values of runs to points with errors, which may be correlated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from tgpe.analysis.fits.pooling import ONE_FAMILY, families_note
from tgpe.common.wording import count

_FEW = 10  # degrees of freedom of an error


@dataclass(frozen=True)
class Points:
    """The points' covariance is `shifts`·`shiftsᵀ`, with a column for each independent source.

    `errors` are NaN if there are none. `scales` are smoothed errors, to weigh by.
    """

    x: NDArray
    y: NDArray
    errors: NDArray
    scales: NDArray
    runs: NDArray
    shifts: sparse.csr_array
    x_shifts: sparse.csr_array  # where x is measured too
    freedom: float  # of all the errors together
    own_freedom: NDArray  # of each
    chance: NDArray  # how much of each weight is chance: its share of the point's own scatter

    @property
    def are_independent(self) -> bool:
        return bool(((self.shifts != 0).sum(axis=0) <= 1).all())

    @property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.errors).all())


def points_of(samples: pd.DataFrame, notes: list[str]) -> Points:
    """A family counts as one realization, by its mean."""
    repeated = samples.groupby("point").size() > 1
    if repeated.mean() <= 0.5 and not samples.attrs.get("is_curve"):
        # A few repeats say less about the noise than the residuals of all the points do.
        samples = samples.assign(point=np.arange(len(samples)))
    samples = _with_usable_families(samples, notes)
    families = samples.groupby(["point", "family"], sort=False).agg(
        x=("x", "mean"), y=("y", "mean"), error=("error", "mean"), runs=("y", "size")
    )
    groups = families.groupby("point", sort=False)
    points = groups.agg(
        x=("x", "mean"),
        y=("y", "mean"),
        variance=("y", "var"),
        n=("y", "size"),
        runs=("runs", "sum"),
    )
    squares = (families["error"] ** 2).groupby("point", sort=False)
    points["own"] = np.sqrt(squares.sum().where(squares.count() == points["n"])) / points["n"]
    points = points.sort_values("x", kind="stable")
    x, y, n, own = (points[name].to_numpy(float) for name in ("x", "y", "n", "own"))
    scatter = np.sqrt(points["variance"].to_numpy(float) / n)
    has_scatter = scatter > 1e-13 * abs(y)
    place = points.index.get_indexer(families.index.get_level_values("point"))
    source = pd.factorize(families.index.get_level_values("family"))[0]

    def shifts_in(name: str) -> sparse.csr_array:
        offsets = (families[name] - groups[name].transform("mean")).to_numpy(float)
        sizes = offsets / np.sqrt(np.maximum(n * (n - 1), 1))[place]
        return sparse.csr_array((sizes, (place, source)), (len(x), source.max() + 1))

    if has_scatter.any():
        spreads, chance = _smoothed(y, scatter * np.sqrt(n), n, has_scatter)
        smoothed = spreads / np.sqrt(n)
        lone = np.where(n > 1, 0, np.where(own > 0, own, smoothed))
        errors, scales = np.where(n > 1, scatter, lone), np.where(n > 1, smoothed, lone)
        freedom = float(min((n - 1).sum(), len(set(source[n[place] > 1])) - 1))
        if (lone > 0).any():
            notes.append(
                f"{count(int((lone > 0).sum()), 'point')} with only one realization took its own "
                "error, or else that of its neighbours."
            )
        if freedom < _FEW - 1 or np.median(n) < _FEW / 2:
            notes.append("There are few realizations, so the errors are rough.")
    else:
        is_known = (own > 0).sum() > len(own) / 2
        lone = np.where(own > 0, own, np.nanmedian(own[own > 0])) if is_known else np.zeros(len(x))
        errors = scales = lone if is_known else np.full(len(x), np.nan)
        freedom, chance = np.inf, np.zeros(len(x))
        if is_known and not (own > 0).all():
            notes.append("Points with no error of their own were given the median of the others.")
    alone = sparse.diags_array(lone)
    shifts = sparse.hstack([shifts_in("y") * has_scatter.any(), alone], format="csr")
    x_shifts = sparse.hstack([shifts_in("x"), 0 * alone], format="csr")
    runs, freedoms = points["runs"].to_numpy(), (freedom, np.where(n > 1, n - 1, freedom))
    return Points(x, y, errors, scales, runs, shifts, x_shifts, *freedoms, chance)


def _with_usable_families(samples: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    by_point = samples.groupby("point")["family"]
    if not (by_point.nunique() < by_point.size()).any():
        return samples
    if by_point.nunique().max() == 1:
        notes.append(ONE_FAMILY)
        return samples.assign(family=samples["run"])
    notes.append(families_note(samples["run"].nunique(), samples["family"].nunique()))
    return samples


def _smoothed(
    y: NDArray, spreads: NDArray, n: NDArray, is_known: NDArray
) -> tuple[NDArray, NDArray]:
    """Weighing by the scatter of a few runs would favour the lucky points.

    So each variance is drawn toward a power of |y| that fits them all, by as much as their
    differences can be put down to chance (Smyth, Stat. Appl. Genet. Mol. Biol. 3, 3 (2004)).
    It returns the spreads, and the share that each keeps of its own.
    """
    half = (n[is_known] - 1) / 2
    logs = np.log(spreads[is_known] ** 2) - digamma(half) + np.log(half)
    noise = polygamma(1, half)
    # Near zero, a mean's size is that of its noise.
    size = np.log(np.hypot(y, np.nan_to_num(spreads)).clip(np.median(spreads[is_known]) * 1e-8))
    size = size - np.average(size[is_known], weights=1 / noise)
    power, lever = 0.0, (size[is_known] ** 2 / noise).sum()
    if lever > 1:  # the slope's own error is below 1
        power = float(np.clip((size[is_known] * logs / noise).sum() / lever, 0, 2))
    trend = np.average(logs, weights=1 / noise) + power * size
    off = logs - trend[is_known]
    true_spread = float((off**2).sum() / max(1, len(off) - 1) - noise.mean())
    # The trend counts as so many pairs of further runs.
    prior = brentq(lambda pairs: polygamma(1, pairs) - np.clip(true_spread, 1e-6, 1e4), 1e-3, 1e7)
    share = np.zeros(len(y))
    share[is_known] = half / (half + prior)
    variances = np.exp(trend)
    variances[is_known] *= (1 - share[is_known]) * np.exp(digamma(prior)) / prior
    variances[is_known] += share[is_known] * spreads[is_known] ** 2
    return np.sqrt(variances), share
