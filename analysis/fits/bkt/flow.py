"""Kosterlitz's flow of the stiffness K = ρ_s/4ρ_T with the size L.

With l = ln L, dK/dl = −K²w and dw/dl = 4(1 − K)w, where w goes as the square of the vortices'
fugacity. The transition is the one path that ends at K = 1, along which K − 1 nears 1/2(l + C).
On the smallest size, K and ln w are smooth functions of the distance τ from it.
"""

from dataclasses import dataclass

import lmfit
import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.analysis.fits.least_squares import Solution, Values, solve

UNIVERSAL_JUMP = 4.0  # of ρ_s/ρ_T
_STEPS = 24


def superfluid(values: Values, distance: ArrayLike, log_size: ArrayLike) -> NDArray:
    """ρ_s/ρ_T. `log_size` is counted from the smallest size."""
    tau, step = np.broadcast_arrays(
        np.subtract(distance, values["critical"]), np.divide(log_size, _STEPS)
    )
    first = values["stiffness"]
    vortices = 4 * (1 / first + np.log(first) - 1) * np.exp(-values["vortex_slope"] * tau)
    state = np.array([first + values["slope"] * tau + values["curvature"] * tau**2, vortices])

    def rate(state: NDArray) -> NDArray:
        return np.array([-(state[0] ** 2), 4 * (1 - state[0])]) * state[1]

    for _ in range(_STEPS):  # classical Runge–Kutta
        one = rate(state)
        two = rate(state + step / 2 * one)
        three = rate(state + step / 2 * two)
        state = state + step / 6 * (one + 2 * (two + three) + rate(state + step * three))
    return values["jump"] * state[0]


@dataclass(frozen=True)
class Points:
    """ρ_s/ρ_T of each setting and size. `distance` grows toward the superfluid."""

    distance: NDArray
    log_size: NDArray
    value: NDArray
    error: NDArray

    def fit(self, *, free_jump: bool = False, curved: bool = True) -> Solution | None:
        """None if there are too few. The best of starts across the range."""
        weighted, log_size = bool(np.all(self.error > 0)), self.log_size - self.log_size.min()
        if self.value.size <= 4 + free_jump + curved or not log_size.any():
            return None
        smallest, span = log_size == 0, np.ptp(self.distance)
        line = np.polynomial.Polynomial.fit(self.distance, self.value / UNIVERSAL_JUMP, 1)

        def residuals(values: Values) -> NDArray:
            misses = superfluid(values, self.distance, log_size) - self.value
            return misses / self.error if weighted else misses

        def start(critical: float) -> lmfit.Parameters:
            nearest = np.abs(self.distance[smallest] - critical).argmin()
            return lmfit.create_params(
                critical=critical,
                stiffness={
                    "value": np.clip(self.value[smallest][nearest] / 4, 1.05, 1.6),
                    "min": 1,
                },
                slope=float(line.deriv()(0)) / 2,
                vortex_slope=1 / span,
                curvature={"value": 0.0, "vary": curved},
                jump={"value": UNIVERSAL_JUMP, "vary": free_jump},
            )

        starts = self.distance.min() + span * np.array([0.25, 0.5, 0.75])
        fits = (solve(residuals, start(float(one)), weighted=weighted) for one in starts)
        return min(fits, key=lambda one: np.nan_to_num(one.chi_square, nan=np.inf))

    def without_smallest(self) -> "Points":
        kept = self.log_size > self.log_size.min()
        return Points(*(values[kept] for values in vars(self).values()))
