"""T_λ and ν from the finite-size scaling of the Binder ratio."""

import math
from typing import Any, Literal, NamedTuple

import lmfit
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.analysis.binder_curves import BinderCurve, interpolated_curve, reweighted_curve
from tgpe.analysis.data import Data
from tgpe.analysis.equilibria import choose_runs, drop_without_error, points
from tgpe.analysis.errors import FitError
from tgpe.analysis.figures import GREY, Layer, Panel, around
from tgpe.analysis.least_squares import Solution, Values, solve
from tgpe.analysis.models.base import FitModel
from tgpe.analysis.result import Fit, Parameter
from tgpe.analysis.universal import CRITICAL_BINDER, NU, OMEGA


class _Grid(NamedTuple):
    resolution: int
    size: float  # L = 𝒩^⅓
    curve: BinderCurve
    measured: Any  # the table of single points


class CriticalPoint(FitModel):
    """T_λ and ν by finite-size scaling of the Binder ratio U over several resolutions.

    Each grid of size L = 𝒩^⅓ gives the temperature at which U crosses a level, and the slope
    there. The slope grows as L^(1/ν), and U(T_λ) = U* + b·L^(−ω). Runs are reweighted into
    continuous curves. A table needs `resolution`, `temperature`, `binder` and `binder_error`.
    """

    name = "critical-point"
    experiment = "equilibrium"
    columns = ("resolution", "temperature", "binder", "binder_error")

    critical_binder: float | Literal["free"] = Field(
        CRITICAL_BINDER, description='U*: that of the 3D XY class, another value, or "free".'
    )
    slope_correction: bool = Field(False, description="Give the slope a factor 1 + c·L^(−ω).")
    omega: float = Field(OMEGA, gt=0, description="ω, the exponent of the corrections.")

    def fit(self, data: Data) -> Fit:
        shared = ("projector", "hold", "hold_at", "counterflow", "sound_speed")
        conditions = choose_runs(data, *shared) | self.model_dump()
        if (left := data.flagged("condensate_left_zero", True)).any():
            first = data.rows[left].iloc[0]
            raise FitError(
                f"The condensate has left k = 0 in {left.sum()} of these runs (one at resolution "
                f"{first['resolution']}, T = {first['temperature']:g}), so their Binder ratio "
                "does not mark the transition. Use smaller grids, or the single projector."
            )
        drop_without_error(data, "binder")
        resolutions = np.unique(data.numbers("resolution", above=0))
        if len(resolutions) < 2:
            raise FitError("Finite-size scaling needs two resolutions or more; four are better.")
        grids = sorted((self._grid(data, n) for n in resolutions), key=lambda grid: grid.size)
        solution = self._solve(grids)
        if solution is None:
            raise FitError(f"{len(grids)} resolutions are too few for these options: add more.")
        names = {"critical_temperature", "nu", "critical_binder", "correction", "slope_correction"}
        variants = self._variants(grids)
        return Fit(
            self.name,
            len(data.rows),
            {name: solution.parameter(name) for name in solution.free if name in names},
            conditions,
            solution.goodness(),
            {"xy_nu": NU, "xy_critical_binder": CRITICAL_BINDER},
            {"grids": [_row(grid) for grid in grids], "variants": variants},
            [*data.notes, *solution.notes(), *_scale_notes(data), *_cautions(grids, variants)],
            self._panels(grids, solution),
        )

    @property
    def _level(self) -> float:
        return CRITICAL_BINDER if self.critical_binder == "free" else self.critical_binder

    def _grid(self, data: Data, resolution: float) -> _Grid:
        part = data.where(data.numbers("resolution") == resolution)
        part.shared("kmax", "coherence_length")
        measured = points(part, ["temperature"], "binder")
        size = part.numbers("mode_count")[0] ** (1 / 3) if part.has("mode_count") else resolution
        try:
            if part.runs is None:
                curve = interpolated_curve(measured, self._level)
            else:
                curve = reweighted_curve(_near_crossing(part, measured, self._level), self._level)
        except FitError as error:
            raise FitError(
                f"At resolution {resolution:g}, {error}. Add runs near the transition, about "
                f"{150 / size**1.5:.2g}% apart in T, or leave it out: resolution!={resolution:g}."
            ) from None
        return _Grid(int(resolution), size, curve, measured)

    def _predict(self, values: Values, sizes: NDArray) -> NDArray:
        """The crossing and ln slope of each size."""
        fading = sizes**-self.omega
        log_slope = values["log_slope"] + np.log(sizes) / values["nu"]
        log_slope = log_slope + values["slope_correction"] * fading
        gap = self._level - values["critical_binder"] - values["correction"] * fading
        return np.stack([values["critical_temperature"] + gap * np.exp(-log_slope), log_slope], -1)

    def _solve(self, grids: list[_Grid]) -> Solution | None:
        free_binder = self.critical_binder == "free"
        if len(grids) < 2 + (free_binder or self.slope_correction):
            return None
        sizes = np.array([grid.size for grid in grids])
        measured = np.array([(grid.curve.crossing, math.log(grid.curve.slope)) for grid in grids])
        whitening = np.linalg.inv(np.linalg.cholesky([grid.curve.covariance for grid in grids]))
        start = lmfit.create_params(
            critical_temperature=measured[-1, 0],
            nu=0.7,
            critical_binder={"value": self._level, "vary": free_binder},
            correction=0.0,
            slope_correction={"value": 0.0, "vary": self.slope_correction},
            log_slope=measured[-1, 1] - math.log(sizes[-1]) / 0.7,
        )

        def residuals(values: Values) -> NDArray:
            return np.einsum(
                "gij,gj->gi", whitening, self._predict(values, sizes) - measured
            ).ravel()

        return solve(residuals, start)

    def _variants(self, grids: list[_Grid]) -> list[dict[str, Any]]:
        trials = {
            "as above": self._solve(grids),
            "without the smallest grid": self._solve(grids[1:]),
            "slope_correction = true": self.changed(slope_correction=True)._solve(grids),
        }
        if self._level == CRITICAL_BINDER:
            trials['critical_binder = "free"'] = self.changed(critical_binder="free")._solve(grids)
        names = ("critical_temperature", "nu", "critical_binder")
        return [
            {"variant": label}
            | {n: trial.parameter(n) if n in trial.free else trial.values[n] for n in names}
            | {"p_value": trial.p_value}
            for label, trial in trials.items()
            if trial is not None
        ]

    def _panels(self, grids: list[_Grid], solution: Solution) -> list[Panel]:
        critical, nu = solution.values["critical_temperature"], solution.values["nu"]
        curves, collapse = [], []
        for colour, (resolution, size, curve, measured) in enumerate(grids):
            label, band = f"{resolution}³", around(curve.values, curve.errors)
            near = measured[measured["temperature"].between(*curve.temperatures[[0, -1]])]
            bars = around(near["value"], near["error"])
            scaled = (curve.temperatures / critical - 1) * size ** (1 / nu)
            curves.append(Layer("line", curve.temperatures, curve.values, label, colour, band))
            curves.append(Layer("points", near["temperature"], near["value"], "", colour, bars))
            collapse.append(Layer("line", scaled, curve.values, label, colour, band))

        sizes = np.array([grid.size for grid in grids])
        crossings, slopes = np.array([(g.curve.crossing, g.curve.slope) for g in grids]).T
        errors = np.sqrt([np.diag(grid.curve.covariance) for grid in grids])
        power = -1 / nu - self.omega
        far = np.geomspace(sizes[0], 20 * sizes[-1], 60)
        drift = self._predict(solution.values, far)[:, 0]
        width = solution.errors_of(lambda values: self._predict(values, far)[:, 0])
        drifting = [
            Layer(
                "line",
                far**power,
                drift,
                f"T_λ = {solution.parameter('critical_temperature')}",
                0,
                around(drift, width),
            ),
            Layer("points", sizes**power, crossings, "", 1, around(crossings, errors[:, 0])),
        ]
        fitted = np.exp(self._predict(solution.values, sizes)[:, 1])
        xy = fitted[-1] * (sizes / sizes[-1]) ** (1 / NU)
        growing = [
            Layer("line", sizes, fitted, f"ν = {solution.parameter('nu')}"),
            Layer("dashes", sizes, xy, f"3D XY, ν = {NU}", GREY),
            Layer("points", sizes, slopes, "", 1, around(slopes, slopes * errors[:, 1])),
        ]
        return [
            Panel("T", "Binder ratio U", curves),
            Panel("(T/T_λ − 1) · L^(1/ν)", "Binder ratio U", collapse),
            Panel("L^(−1/ν − ω)", f"T at U = {self._level:g}", drifting, legend="top_right"),
            Panel("L = (number of modes)^(1/3)", "dU/dT there", growing, log_x=True, log_y=True),
        ]


def _near_crossing(data: Data, measured: Any, level: float) -> Data:
    """Without the runs of a wide scan, which lie beyond the reach of reweighting."""
    best = measured["temperature"][(measured["value"] - level).abs().idxmin()]
    ladder = measured["temperature"].to_numpy()
    gaps = np.diff(np.log(ladder)) * math.sqrt(data.numbers("mode_count")[0])
    clusters = np.append(0, np.cumsum(gaps > 4))
    return data.where(
        np.isin(data.numbers("temperature"), ladder[clusters == clusters[ladder == best]])
    )


def _row(grid: _Grid) -> dict[str, Any]:
    curve, errors = grid.curve, np.sqrt(np.diag(grid.curve.covariance))
    return {
        "resolution": grid.resolution,
        "size": float(grid.size),
        "crossing": Parameter.of(curve.crossing, errors[0]),
        "slope": Parameter.of(curve.slope, curve.slope * errors[1]),
    }


def _scale_notes(data: Data) -> list[str]:
    if not (data.has("coherence_length") and data.has("mode_count")):
        return []
    scale = data.numbers("coherence_length") * data.numbers("mode_count") ** (1 / 3)
    spread = np.ptp(scale) / scale.mean()
    text = (
        f"ξ·𝒩^⅓ differs by {100 * spread:.2g}% between these grids, which shifts their T_λ by "
        "about twice that. Hold it fixed, as the study critical-point does."
    )
    if spread > 0.1:
        raise FitError(text)
    return [text] if spread > 1e-3 else []


def _cautions(grids: list[_Grid], variants: list[dict[str, Any]]) -> list[str]:
    notes = ["With fewer than four grids the scaling form is barely tested."] * (len(grids) < 4)
    main = variants[0]["nu"]
    shift = max(abs(row["nu"].value - main.value) for row in variants)
    if shift > (main.error or 0):
        notes.append(
            f"ν moves by {shift:.2g} between the variants, more than its error: that error leaves "
            "out the corrections to scaling."
        )
    return notes
