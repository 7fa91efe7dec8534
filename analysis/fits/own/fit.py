"""`formula` and `power-law`."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import lmfit
import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.frequencies import require_close_records
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.fits.own.curves import Curve, FormulaCurve, LmfitCurve, PowerCurve
from tgpe.analysis.fits.own.points import Points, points_of
from tgpe.analysis.fits.own.samples import samples_of
from tgpe.analysis.fits.own.solution import along_one_curve, fitted
from tgpe.analysis.fits.own.structure import waves_in
from tgpe.analysis.fits.result import (
    Fit,
    Parameter,
    finding,
    is_determined,
    rough_finding,
    sentence,
)
from tgpe.analysis.fits.tables.reading import column_name
from tgpe.analysis.plotting.labels import axis_label, with_unit
from tgpe.analysis.plotting.naming import names_of
from tgpe.analysis.plotting.panels import Layer, Misses, Panel, around, residual_panel
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion

_OF_RUNS = ("run_id", "stream_id", "parent_id", "family_id", "realization")


class OwnFit(FitModel):
    """Any other option is the name of a parameter, with its value to start from."""

    model_config = ConfigDict(extra="allow")

    takes = ()
    varies = ("x",)
    needs_cube = False
    takes_families = True
    is_logarithmic: ClassVar[bool] = False

    x: str = Field(description="A column; or the dimension of y, if that is a curve.")
    y: str = Field(description="A result: one number a run, or a curve. It may be derived.")
    x_min: float | None = Field(None, description="Leave out the points below this x.")
    x_max: float | None = Field(None, description="Leave out the points above this x.")

    @abstractmethod
    def curve(self) -> Curve: ...

    def wanted_columns(self) -> tuple[str, ...]:
        y = column_name(self.y)
        return column_name(self.x), y, f"{y}_error"

    def with_units_of(self, data: Data) -> Self:
        self._starts(self.curve())  # so that a slip is reported once, and before any run is read
        if data.runs is not None:
            return self
        return self.changed(x=data.column_for(self.x), y=data.column_for(self.y))

    def agree(self, data: Data) -> None:
        """What may vary depends on x, so `fit` sees to it."""

    def _starts(self, curve: Curve) -> dict[str, float]:
        starts: dict[str, float] = {}
        for key, value in (self.model_extra or {}).items():
            if key == "params" and isinstance(value, lmfit.Parameters):
                given = {name: one for name, one in value.items() if name in curve.parameters}
                for name, one in given.items():
                    curve.parameters[name].set(vary=one.vary, min=one.min, max=one.max)
                    curve.constrain(name, one.expr)
                starts = {n: x.value for n, x in given.items() if np.isfinite(x.value)} | starts
            elif (name := meant_name(key, curve.parameters)) is None:
                hint = suggestion(key, [*type(self).model_fields, *curve.parameters])
                raise FitError(f"The fit {self.name} has no option or parameter {key!r}. {hint}")
            elif isinstance(value, int | float | np.number) and np.isfinite(value):
                starts[name] = float(value)
            else:
                raise FitError(f"{key} = {shortened(value)} must be a number to start from.")
        return starts

    def fit(self, data: Data) -> Fit:
        curve, samples = self.curve(), samples_of(data, self.x, self.y)
        starts, x = self._starts(curve), samples.groupby("point")["x"].transform("mean")
        low, high = -np.inf if self.x_min is None else self.x_min, self.x_max
        samples = samples[(x >= low - 1e-9 * abs(x)) & (high is None or x <= high + 1e-9 * abs(x))]
        if self.is_logarithmic and (unusable := x[samples.index] <= 0).any():
            data.notes.append(f"Points with {self.x} ≤ 0 are left out.")
            samples = samples[~unusable]
        if samples.empty:
            raise FitError(f"No point is left to fit: see x_min, x_max and the values of {self.x}.")
        points = points_of(samples, data.notes)
        is_series = samples.attrs.get("is_curve") and self.x.lower() == "time" and len(points.x) > 1
        if is_series and any(waves_in(curve.tree)) and not starts:
            require_close_records(data, points.x[1] - points.x[0])
        solution, goodness, notes = fitted(curve, starts, points, self._scales(points, data))
        if samples.attrs.get("is_curve") and np.isinf(points.freedom):
            solution = along_one_curve(solution, curve, points, notes, has_noise=data.has_noise())
        parameters = {name: self._parameter(name, curve, solution) for name in curve.parameters}
        varied = {name: one for name, one in parameters.items() if name in curve.free}
        if not solution.freedom and solution.covariance is None:
            notes.append("The curve goes through every point, so its parameters have no errors.")
        notes += [
            f"{name} was fitted as a parameter. The column of that name plays no part."
            for name in varied
            if name in data.rows and name not in ("amplitude", "exponent")
        ]
        held = {name: one.value for name, one in parameters.items() if self._is_held(curve, name)}
        window = self.model_dump(include={"x_min", "x_max"}, exclude_none=True)
        own = {"formula": curve.text, "x": self.x, "y": self.y} | window | held
        findings = [_finding(name, solution, curve, points) for name in varied]
        return Fit(
            self.name,
            int(samples["run"].nunique()),
            {name: one for name, one in parameters.items() if name not in held},
            own | data.conditions | data.unit_conditions(),
            goodness,
            {},
            {"points": _rows(points, curve.at(points.x, solution.values))},
            data.notes + notes,
            self._panels(data, curve, points, solution),
            sentence(f"for {self.y} against {self.x}, {findings[0]}", *findings[1:]),
        )

    def _scales(self, points: Points, data: Data) -> NDArray:
        if points.has_errors:
            # The rows of a plain table weigh alike, as in any other program's least squares.
            is_plain = data.runs is None and not any(map(data.has, [*_OF_RUNS, f"{self.y}_error"]))
            if is_plain and not self.is_logarithmic:
                return np.sqrt(np.mean(points.scales**2 * points.runs) / points.runs)
            return points.scales
        if self.is_logarithmic and abs(np.sign(points.y).sum()) == len(points.y):
            data.notes.append("All points are taken to have the same relative error.")
            return abs(points.y)
        return np.ones(len(points.y))

    @staticmethod
    def _is_held(curve: Curve, name: str) -> bool:
        return not (curve.parameters[name].vary or curve.parameters[name].expr)

    @staticmethod
    def _parameter(name: str, curve: Curve, solution: Solution) -> Parameter:
        if name in solution.free:
            return solution.parameter(name)
        return solution.derived(lambda values: curve.completed(values)[name])

    def _panels(self, data: Data, curve: Curve, points: Points, found: Solution) -> list[Panel]:
        log_x = self.is_logarithmic
        is_wide = 0 < 30 * points.x[0] < points.x[-1]  # it may be drawn on a logarithmic axis
        x = (np.geomspace if log_x or is_wide else np.linspace)(points.x[0], points.x[-1], 200)
        if any(waves_in(curve.tree)):  # which may have only a few points a period
            x = np.union1d(x, np.linspace(points.x[0], points.x[-1], min(6 * len(points.x), 4000)))
        band = around(line := curve.at(x, found.values), found.errors_of(lambda v: curve.at(x, v)))
        bars = around(points.y, points.errors)
        layers = [
            Layer("points", points.x, points.y, "", 0, bars),
            Layer("line", x, line, curve.text.replace("**", "^")[:60], 1, band),
        ]
        x_label, y_label = (
            with_unit(axis_label(name), data.units_of_results.get(name, ""))
            if data.runs is None
            else names_of(data.runs.selection).label(name)
            for name in (self.x, self.y)
        )
        residuals = points.y - curve.at(points.x, found.values)
        misses = Misses(points.x, residuals, points.scales, colour=0)
        return [
            Panel(x_label, y_label, layers, log_x, log_x and bool((line > 0).all()), key="curve"),
            residual_panel(x_label, [misses], log_x=log_x),
        ]


def _finding(name: str, found: Solution, curve: Curve, points: Points) -> str:
    one = found.parameter(name)
    if name in found.on_bound:
        return f"{name} is at its bound"
    if name not in found.free and found.covariance is not None:
        return f"{name} is not determined"
    if one.error is None or is_determined(one):
        return rough_finding(name, one)
    # A lifetime with a large error may be endless, but is by no means zero.
    whole, half, none = (
        curve.at(points.x, found.values | {name: share * one.value}) for share in (1, 0.5, 1e-6)
    )
    if np.linalg.norm(none - whole) <= 4 * np.linalg.norm(half - whole):
        return finding(name, one)
    return f"{name} is not determined"


def _rows(points: Points, line: NDArray) -> list[dict[str, Any]]:
    return [
        {"x": x, "y": y, "error": error if error > 0 else None, "runs": runs, "fit": fit}
        for x, y, error, runs, fit in zip(
            points.x, points.y, points.errors, points.runs, line, strict=True
        )
    ]


class OwnFormula(OwnFit):
    """Your own formula in x, fitted to any result.

    Each other name in it is a parameter. An option of that name gives its value to start from;
    without one, many starts are tried.
    """

    name = "formula"

    formula: Any = Field(description="Such as a*exp(-x/length). From Python, also an lmfit model.")

    def curve(self) -> Curve:
        if isinstance(self.formula, lmfit.Model):
            return LmfitCurve(self.formula)
        return FormulaCurve(str(self.formula), self.x, self.y)


class PowerLaw(OwnFit):
    """y = amplitude · x^exponent, for any result."""

    name = "power-law"
    is_logarithmic = True

    def curve(self) -> Curve:
        return PowerCurve()
