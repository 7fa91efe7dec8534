"""The Binder ratio of one grid against temperature, and where it crosses a given level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.critical_point.reweighting import Chain, Mixture
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import Values, solve_linear

_JACKKNIFE_PARTS = 25
_CURVE_POINTS = 13


@dataclass(frozen=True)
class BinderCurve:
    """`crossing` is (T, ln ∂U/∂T at fixed μ, ln dU/dT along the held path), with `covariance`."""

    temperatures: NDArray
    values: NDArray
    errors: NDArray
    crossing: NDArray
    covariance: NDArray


def mixture_of(data: Data) -> Mixture:
    """The samples of the runs of one grid, in box units."""
    first, chains = data.rows.iloc[0], []
    for run in data.datasets():
        energy, momentum, density, condensate = (
            run[f"{name}_series"].to_numpy()
            for name in ("energy", "momentum", "density", "condensate")
        )
        held = run.get(f"{first['hold']}_series")
        chains.append(
            Chain(
                run.attrs["temperature"],
                run.attrs["sampled_chemical_potential"],
                energy - first["counterflow"] * momentum,
                density,
                condensate,
                None if held is None else held.to_numpy(),
            )
        )
    return Mixture(chains, int(first["mode_count"]), first["hold_at"])


def reweighted_curve(whole: Mixture, level: float) -> BinderCurve:
    crossing = whole.crossing(level)
    temperatures = np.linspace(*whole.reach(), _CURVE_POINTS)
    replicas = []
    for part in range(_JACKKNIFE_PARTS):
        mixture = whole.without_part(part, _JACKKNIFE_PARTS)
        replicas.append([*mixture.crossing(level, crossing[0]), *map(mixture.binder, temperatures)])
    covariance = (_JACKKNIFE_PARTS - 1) * np.cov(np.transpose(replicas), bias=True)
    values = np.array([whole.binder(temperature) for temperature in temperatures])
    errors = np.sqrt(np.diag(covariance)[3:])
    return BinderCurve(temperatures, values, errors, crossing, covariance[:3, :3])


def points_near(points: pd.DataFrame, level: float) -> pd.DataFrame:
    near = points[(points["value"] > 1.08) & (points["value"] < 1.55)]
    if len(near) < 3:
        return points.loc[(points["value"] - level).abs().nsmallest(3).index].sort_index()
    return near


def interpolated_curve(near: pd.DataFrame, level: float) -> BinderCurve:
    """From a table's points around the crossing, by a polynomial.

    A table shows one path only, so its two slopes are the same.
    """
    temperatures, values, errors = near[["temperature", "value", "error"]].to_numpy().T
    if not values.min() < level < values.max():
        raise FitError(f"binder does not cross {level:g} between its temperatures")
    middle, width = temperatures.mean(), np.ptp(temperatures) / 2
    powers = range(min(4, max(2, len(near) - (len(near) > 3))))
    columns = {f"c{n}": ((temperatures - middle) / width) ** n for n in powers}
    solution = solve_linear(columns, values, errors)

    def curve(trial: Values) -> np.polynomial.Polynomial:
        domain = [middle - width, middle + width]
        return np.polynomial.Polynomial([trial[name] for name in columns], domain)

    def summary(trial: Values) -> NDArray:
        roots = (curve(trial) - level).roots()
        root = roots[np.abs(roots - middle).argmin()].real
        log_slope = np.log(max(curve(trial).deriv()(root), 1e-300))
        return np.array([root, log_slope, log_slope])

    crossing, covariance = summary(solution.values), solution.covariance_of(summary)
    if covariance is None or crossing[1] < -100:
        raise FitError("its points do not fix a rising curve")
    grid = np.linspace(temperatures[0], temperatures[-1], _CURVE_POINTS)
    band = solution.errors_of(lambda trial: curve(trial)(grid))
    return BinderCurve(grid, curve(solution.values)(grid), band, crossing, covariance)
