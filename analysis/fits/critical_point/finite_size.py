"""How the crossing of the Binder ratio, and the slope there, scale with the size L = 𝒩^⅓.

    slope = s·L^(1/ν)·exp(c·L^(−ω))
    crossing = T_λ + a·L^(−p) + b·L^(−1/ν − ω)

At fixed μ, p = 1/ν. A held density or pressure has a singular part of its own, which moves the
crossing with p = 3 − 1/ν and puts a factor like 1/ln L on the slope along that path (Fisher
renormalisation). So ν comes from the slope at fixed μ, which reweighting supplies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import lmfit
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.critical_point.binder_curves import BinderCurve
from tgpe.analysis.fits.least_squares import Solution, Values, solve


class Grid(NamedTuple):
    resolution: int
    size: float
    curve: BinderCurve
    measured: pd.DataFrame  # the single points behind the curve
    runs: int  # that went into the curve


@dataclass(frozen=True)
class Scaling:
    constrained: bool  # the density or the pressure is held
    omega: float
    drift_correction: bool
    slope_correction: bool
    along_path: bool = False

    def drift_power(self, values: Values) -> float:
        return 3 - 1 / values["nu"] if self.constrained else 1 / values["nu"]

    def predict(self, values: Values, sizes: NDArray) -> NDArray:
        """The crossing and ln slope of each size."""
        fading, growth = sizes**-self.omega, sizes ** (1 / values["nu"])
        crossing = (
            values["critical_temperature"]
            + values["drift"] * sizes ** -self.drift_power(values)
            + values["drift_correction"] * fading / growth
        )
        log_slope = values["log_slope"] + np.log(growth) + values["slope_correction"] * fading
        return np.stack([crossing, log_slope], axis=-1)

    def measured(self, grids: Sequence[Grid]) -> tuple[NDArray, NDArray]:
        """The crossing and ln slope of each grid, and their covariances."""
        pair = [0, 2 if self.along_path else 1]
        covariances = [grid.curve.covariance[np.ix_(pair, pair)] for grid in grids]
        return np.array([grid.curve.crossing[pair] for grid in grids]), np.array(covariances)

    def fit(self, grids: Sequence[Grid]) -> Solution | None:
        """None if there are too few grids."""
        if len(grids) < 2 + (self.drift_correction or self.slope_correction):
            return None
        sizes = np.array([grid.size for grid in grids])
        measured, covariances = self.measured(grids)
        whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        start = lmfit.create_params(
            critical_temperature=measured[-1, 0],
            nu=0.7,
            drift=0.0,
            drift_correction={"value": 0.0, "vary": self.drift_correction},
            slope_correction={"value": 0.0, "vary": self.slope_correction},
            log_slope=measured[-1, 1] - math.log(sizes[-1]) / 0.7,
        )

        def residuals(values: Values) -> NDArray:
            misses = self.predict(values, sizes) - measured
            return np.einsum("gij,gj->gi", whitening, misses).ravel()

        return solve(residuals, start)
