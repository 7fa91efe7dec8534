"""T_λ and ν from the finite-size scaling of the Binder ratio."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.critical_point import gases
from tgpe.analysis.fits.critical_point.binder_curves import (
    interpolated_curve,
    mixture_of,
    points_near,
    reweighted_curve,
)
from tgpe.analysis.fits.critical_point.finite_size import Grid, Scaling
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.fits.reference_values import CRITICAL_BINDER, NU, OMEGA
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.uniform_gases import (
    SIZE_KEYS,
    are_gases,
    keep_uniform,
    name_as_in_box_units,
    varying,
)
from tgpe.analysis.fits.variants import covering
from tgpe.analysis.fits.wanted import EQUILIBRIA
from tgpe.analysis.plotting.labels import with_unit
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

_EXACTLY, _ROUGHLY = 1e-3, 0.1  # how well the grids' ξ·𝒩^⅓ may agree


class CriticalPoint(FitModel):
    """T_λ and ν by finite-size scaling of the Binder ratio U over several resolutions.

    Runs are reweighted into a continuous curve for each grid. The temperature at which U crosses
    a level drifts toward T_λ with the size L, and the slope there grows as L^(1/ν).
    A uniform gas grows by `box_length` and `resolution` together, and is answered in its own units.
    A table needs `resolution`, `temperature`, `binder` and `binder_error`.
    """

    name = "critical-point"
    takes = (EQUILIBRIA,)
    varies = ("temperature", "resolution", "kmax", "coherence_length", "sampler", *SIZE_KEYS)
    columns = ("resolution", "temperature", "binder", "binder_error")

    level: float = Field(CRITICAL_BINDER, gt=1, lt=2, description="The U whose crossing is traced.")
    drift_correction: bool | None = Field(
        None, description="Fit a correction to the drift. Default: with four grids or more."
    )
    slope_correction: bool = Field(False, description="Fit a correction to the slope.")
    omega: float = Field(OMEGA, gt=0, description="ω₁, the exponent of the corrections.")

    def with_units_of(self, data: Data) -> "CriticalPoint":
        data.use_kelvin()
        return _WithGases(**self.model_dump()) if are_gases(data).any() else self

    def agree(self, data: Data) -> None:
        data.require_agreement(varying(self.varies, data))

    def fit(self, data: Data) -> Fit:
        conditions, is_gas = data.conditions, are_gases(data).any()
        if is_gas:
            _require_one_held_value(data)
        count_runs(data, "binder")
        _require_condensate_at_zero(data)
        drop_without_error(data, "binder")
        resolutions = np.unique(data.numbers("resolution", above=0))
        if len(resolutions) < 2:
            raise FitError("Finite-size scaling needs two resolutions or more; four are better.")
        _require_one_fluid(data, _ROUGHLY)
        grids = sorted((self.grid(data, n) for n in resolutions), key=lambda grid: grid.size)
        constrained = conditions.get("hold") in ("density", "pressure", "total_density")
        has_fixed_mu = data.runs is not None and not is_gas  # by reweighting, if μ is not held
        drift = len(grids) >= 4 if self.drift_correction is None else self.drift_correction
        scaling = Scaling(constrained, self.omega, drift, self.slope_correction)
        solution = scaling.fit(grids)
        if solution is None:
            raise FitError("A correction to scaling needs three resolutions or more.")
        variants = _variants(scaling, grids, with_path=constrained and has_fixed_mu)
        parameters = {
            name: solution.parameter(name) for name in solution.free if name != "log_slope"
        }
        others = [row for row in variants if "biased" not in row["variant"]]
        for name in ("critical_temperature", "nu"):
            found = (row[name] for row in others)
            parameters[name] = covering(name, parameters[name], found, data.notes)
        critical = parameters["critical_temperature"]
        if not _allows_for_cutoff(data):
            _require_one_fluid(data, (critical.error or math.inf) / critical.value / 2)
        exponent = f"{finding('ν', parameters['nu'])}, where the 3D XY class has {NU}"
        if constrained and not has_fixed_mu:
            del parameters["nu"]
            variants = [{key: x for key, x in row.items() if key != "nu"} for row in variants]
            exponent = f"a table at constant {conditions['hold']} cannot give ν"
            exponent = "ν takes runs at a given chemical_potential" if is_gas else exponent
        if len(grids) < 4:
            data.notes.append("With fewer than four grids the scaling form is barely tested.")
        kelvin = data.units_of_results.get("temperature", "")
        return Fit(
            self.name,
            sum(grid.runs for grid in grids),
            parameters,
            conditions | data.unit_conditions() | self.model_dump() | {"drift_correction": drift},
            solution.goodness(),
            {"xy_nu": NU},
            {"grids": [_row(grid) for grid in grids], "variants": variants},
            data.notes + solution.notes(),
            [_curves_panel(grids, kelvin), *self._scaling_panels(scaling, grids, solution, kelvin)],
            sentence(
                f"over {len(grids)} grids {finding('T_λ', critical, kelvin)}",
                exponent,
            ),
        )

    def grid(self, data: Data, resolution: float) -> Grid:
        part = data.where(is_own := data.numbers("resolution") == resolution)
        part.shared("kmax", "coherence_length", "box_length")
        hold = data.conditions["hold"] if are_gases(data).any() else None
        stretch = gases.stretches(data)[is_own][0] if hold == "chemical_potential" else 1.0
        measured = points(part, ["temperature"], "binder")
        size = part.numbers("mode_count")[0] ** (1 / 3) if part.has("mode_count") else resolution
        try:
            # Each run of a whole gas has its own share of the atoms, and so its own weight.
            if part.runs is None or hold == "total_density":
                near = points_near(measured, self.level)
                far = ~np.isin(part.numbers("temperature"), near["temperature"])
                part.drop(far, f"are at resolution {resolution:g} and far from its crossing")
                curve = interpolated_curve(near, self.level)
            else:
                part = _near_crossing(part, measured, self.level)
                mixture = gases.mixture_of(part, stretch) if hold else mixture_of(part)
                curve = reweighted_curve(mixture, self.level)
        except FitError as error:
            spacing = f", about {150 / size**1.5:.2g}% apart in T" if part.runs else ""
            raise FitError(
                f"At resolution {resolution:g}, {error}. Add runs near the transition{spacing}, "
                f"or leave it out with the term 'resolution!={resolution:g}'."
            ) from None
        if part.runs is not None and abs(stretch - 1) > _EXACTLY:
            measured = measured[:0]  # they are off the curve
            data.notes.append(
                f"The runs at resolution {resolution:g} are reweighted to a box_length "
                f"{1 / stretch:.4g} times theirs, for the modes per volume of the largest grid."
            )
        return Grid(int(resolution), float(size), curve, measured, len(part.rows))

    def _scaling_panels(
        self, scaling: Scaling, grids: list[Grid], fit: Solution, unit: str
    ) -> list[Panel]:
        sizes = np.array([grid.size for grid in grids])
        measured, covariances = scaling.measured(grids)
        crossings, log_slopes = measured.T
        errors = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)).T
        power, far = -scaling.drift_power(fit.values), np.geomspace(sizes[0], 30 * sizes[-1], 60)
        drift = scaling.predict(fit.values, far)[:, 0]
        band = around(drift, fit.errors_of(lambda values: scaling.predict(values, far)[:, 0]))
        label = f"T_λ = {fit.parameter('critical_temperature')} {unit}".strip()
        drifting = [
            Layer("line", far**power, drift, label, 0, band),
            Layer("points", sizes**power, crossings, "", 1, around(crossings, errors[0])),
        ]
        predicted = scaling.predict(fit.values, sizes)
        slopes, fitted = np.exp(log_slopes), np.exp(predicted[:, 1])
        width = fitted * fit.errors_of(lambda values: scaling.predict(values, sizes)[:, 1])
        xy = fitted[-1] * (sizes / sizes[-1]) ** (1 / NU)
        growing = [
            Layer("line", sizes, fitted, f"ν = {fit.parameter('nu')}", 0, around(fitted, width)),
            Layer("dashes", sizes, xy, f"3D XY, ν = {NU}", GREY),
            Layer("points", sizes, slopes, "", 1, around(slopes, slopes * errors[1])),
        ]
        misses = [
            Misses(sizes, (measured - predicted)[:, column], errors[column], label, column + 1)
            for column, label in enumerate(("crossing", "slope"))
        ]
        size = "size L, the cube root of the mode count"
        return [
            Panel(f"L^{{−{-power:.2f}}}", with_unit(f"T at U = {self.level:g}", unit), drifting),
            Panel(
                size,
                with_unit("slope ∂U/∂T", unit and f"1/{unit}"),
                growing,
                log_x=True,
                log_y=True,
            ),
            residual_panel(size, misses, log_x=True),
        ]


class _WithGases(CriticalPoint):
    """A gas's cube has a side of its own, so this goes by the box's shape alone."""

    needs_cube = False

    def choose_rows(self, data: Data) -> None:
        gases.keep_cubes(data)
        keep_uniform(data, "binder", "lack the Binder ratio, which only a uniform gas at rest has")


def _require_one_held_value(data: Data) -> None:
    hold = name_as_in_box_units(data)
    if np.ptp(held := data.numbers("hold_at")) > 1e-9 * abs(held).max():
        raise FitError(
            f"These runs differ in their {hold.replace('_', ' ')}, from {held.min():.4g} to "
            f"{held.max():.4g}. Sweep only the temperature, and let any atoms grow with the volume."
        )
    data.conditions["hold_at"] = float(held[0])


def _allows_for_cutoff(data: Data) -> bool:
    """Whether a gas's modes per volume may differ a little: by reweighting, or as it is whole."""
    hold = data.conditions["hold"] if are_gases(data).any() else None
    return hold == "total_density" or (hold == "chemical_potential" and data.runs is not None)


def _require_condensate_at_zero(data: Data) -> None:
    if (left := data.flagged("condensate_left_zero", True)).any():
        resolution, temperature = (data.numbers(c)[left][0] for c in ("resolution", "temperature"))
        raise FitError(
            f"The condensate has left k = 0 in {left.sum()} of these runs (one at resolution "
            f"{resolution:g}, T = {temperature:g}), so their Binder ratio does not mark the "
            "transition. Use smaller grids, or the single projector."
        )


def _near_crossing(data: Data, measured: pd.DataFrame, level: float) -> Data:
    """Without the far runs of a wide scan, which lie beyond the reach of reweighting."""
    ladder = measured["temperature"].to_numpy()
    gaps = np.diff(np.log(ladder)) * math.sqrt(data.numbers("mode_count")[0])
    clusters = np.append(0, np.cumsum(gaps > 3))
    nearest = np.abs(measured["value"].to_numpy() - level).argmin()
    near = np.isin(data.numbers("temperature"), ladder[clusters == clusters[nearest]])
    grid = data.numbers("resolution")[0]
    data.drop(~near, f"are at resolution {grid:g} and too far from its crossing to reweight")
    return data


def _row(grid: Grid) -> dict[str, Any]:
    crossing, errors = grid.curve.crossing, np.sqrt(np.diag(grid.curve.covariance))
    slope = math.exp(crossing[1])
    return {
        "resolution": grid.resolution,
        "size": grid.size,
        "crossing": Parameter.of(crossing[0], errors[0]),
        "slope": Parameter.of(slope, slope * errors[1]),
    }


def _variants(scaling: Scaling, grids: list[Grid], *, with_path: bool) -> list[dict[str, Any]]:
    trials = {"as above": scaling.fit(grids), "without the smallest grid": scaling.fit(grids[1:])}
    for option in ("drift_correction", "slope_correction"):
        flipped: dict[str, Any] = {option: not getattr(scaling, option)}
        trials[f"{option}={flipped[option]}".lower()] = replace(scaling, **flipped).fit(grids)
    if with_path:  # only to show the bias, so it is no part of the cautions
        biased = replace(scaling, along_path=True, constrained=False)
        trials["slope along the held path (biased)"] = biased.fit(grids)
    return [
        {"variant": label}
        | {name: trial.parameter(name) for name in ("critical_temperature", "nu")}
        | {"p_value": trial.p_value}
        for label, trial in trials.items()
        if trial is not None
    ]


def scale_of(data: Data) -> np.ndarray:
    """ξ·𝒩^⅓ of each run. Grids that agree in it share their T_λ."""
    return data.numbers("coherence_length") * data.numbers("mode_count") ** (1 / 3)


def _require_one_fluid(data: Data, tolerance: float) -> None:
    if are_gases(data).any():
        gases.require_one_cutoff(data, max(_EXACTLY, tolerance))
    if not (data.has("coherence_length") and data.has("mode_count")):
        return
    scale = scale_of(data)
    if (spread := np.ptp(scale) / scale.mean()) > max(_EXACTLY, tolerance):
        raise FitError(
            f"ξ·𝒩^⅓ differs by {100 * spread:.2g}% between these grids, which shifts their T_λ by "
            "about twice that. Hold it fixed with coherence_length, as the study critical-point "
            "does."
        )


def _curves_panel(grids: list[Grid], unit: str) -> Panel:
    layers = []
    for colour, (resolution, _, curve, measured, _) in enumerate(grids):
        near = measured[measured["temperature"].between(*curve.temperatures[[0, -1]])]
        band, bars = around(curve.values, curve.errors), around(near["value"], near["error"])
        layers += [
            Layer("line", curve.temperatures, curve.values, f"{resolution}³", colour, band),
            Layer("points", near["temperature"], near["value"], "", colour, bars),
        ]
    return Panel(with_unit("temperature T", unit), "Binder ratio U", layers)
