"""The paper's fit of the specific heat around the λ transition."""

from typing import Any, Literal, NamedTuple

import lmfit
import numpy as np
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits import reference_values
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.fits.least_squares import Solution, Values
from tgpe.analysis.fits.result import Fit, Parameter
from tgpe.analysis.fits.specific_heat import lambda_peak
from tgpe.analysis.fits.specific_heat.rg_form import SIDES, Form, Measured
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

_NOTHING = Measured(*np.empty((3, 0)))


class _Scan(NamedTuple):
    heat: Measured
    energy: Measured
    paper_temperature: Parameter | None


class _Attempt(NamedTuple):
    solution: Solution
    used: Any  # the temperatures within the window
    pinned: bool  # T_λ ran into a data point


class SpecificHeat(FitModel):
    """The RG form c = (A±/α)|τ|^(−α)(1 + a±|τ|^Δ + b±|τ|^2Δ) + B±, with τ = T/T_λ − 1.

    Its integral is fitted to the energies at the same time, as they are the more precise.
    A table needs `temperature` and `specific_heat`, and should have `specific_heat_error`.
    """

    name = "specific-heat"
    experiment = "equilibrium"
    varies = ("temperature", "sampler")
    columns = ("temperature", "specific_heat", "specific_heat_error")

    window: float = Field(0.3, gt=0, description="Fit the points with |τ| up to this.")
    exclude: float | None = Field(
        None, ge=0, description="Skip |τ| below this. Default: kmax^(−1/ν), the rounded peak."
    )
    corrections: int = Field(2, ge=0, le=2, description="How many of a± and b± to fit.")
    equal_backgrounds: bool = Field(False, description="Impose B⁺ = B⁻, as the RG requires.")
    critical_temperature: float | Literal["fit", "paper"] = Field(
        "fit", description='T_λ: "fit", "paper" for the paper\'s recipe, or a value to hold.'
    )
    alpha: float | Literal["free"] = Field(
        reference_values.PAPER_ALPHA, description='α, or "free".'
    )
    delta: float | Literal["free"] = Field(
        reference_values.PAPER_DELTA, description='Δ, or "free".'
    )
    use_energy: bool = Field(True, description="Also fit the energies, if they have errors.")

    def fit(self, data: Data) -> Fit:
        conditions = data.conditions
        count_runs(data)
        drop_without_error(data, "specific_heat")
        data.numbers("temperature", above=0)
        if left := int(data.flagged("condensate_left_zero", True).sum()):
            data.notes.append(
                f"The condensate has left k = 0 in {left} runs, so this is not a plain XY "
                "transition and the RG form need not hold."
            )
        model, scan = data.model(), _scan(data)
        if self.exclude is None:
            rounding = model.kmax ** (-1 / reference_values.NU) if model else 0.01
            self = self.changed(exclude=float(f"{rounding:.2g}"))
        if self.critical_temperature == "paper" and scan.paper_temperature is None:
            raise FitError(
                "The paper's recipe finds no T_λ here. It needs energy and condensate_fraction at "
                "temperatures on both sides, where the specific heat rises and then falls."
            )
        attempt = self.attempt(scan)
        if attempt is None:
            raise FitError(
                f"Too few of these {scan.heat.values.size} temperatures lie on each side of the "
                "peak within the window. Add temperatures, widen window or set corrections=0."
            )
        parameters = self._parameters(attempt, scan)
        variants = self._variants(scan)
        return Fit(
            self.name,
            len(data.rows),
            parameters,
            conditions | self.model_dump(),
            attempt.solution.goodness(),
            {
                "xy_amplitude_ratio": reference_values.AMPLITUDE_RATIO,
                "paper_amplitude_ratio": reference_values.PAPER_AMPLITUDE_RATIO,
            },
            {"variants": variants, "peak": _peak_table(scan)},
            [*data.notes, *attempt.solution.notes(), *_cautions(attempt, parameters, variants)],
            self._panels(attempt, scan),
        )

    @property
    def _form(self) -> Form:
        return Form(self.corrections, self.equal_backgrounds)

    def attempt(self, scan: _Scan) -> _Attempt | None:
        """The window follows T_λ, so refit until it holds the same points twice."""
        heat, temperatures = scan.heat, scan.heat.temperatures
        precise = self.use_energy and (np.append(scan.energy.errors, heat.errors) > 0).all()
        energy = scan.energy if precise else _NOTHING
        if temperatures.size < 4:
            return None
        if self.critical_temperature == "fit":
            centre = lambda_peak.steepest_fall(_more_precise(heat, energy))
        elif self.critical_temperature != "paper":
            centre = self.critical_temperature
        elif scan.paper_temperature is not None:
            centre = scan.paper_temperature.value
        else:
            return None
        start = lmfit.create_params(
            critical_temperature={"value": centre, "vary": self.critical_temperature == "fit"},
            alpha=_exponent(self.alpha, reference_values.PAPER_ALPHA, -0.9, 0.9),
            delta=_exponent(self.delta, reference_values.PAPER_DELTA, 0.05, 3),
        )
        attempt, seen = None, []
        for _ in range(6):
            distance = np.abs(temperatures - centre) / max(centre, 1e-300)
            inside = (distance > (self.exclude or 0)) & (distance <= self.window)
            sides = (
                temperatures[inside & (temperatures < centre)],
                temperatures[inside & (temperatures > centre)],
            )
            if min(map(len, sides)) < 2 or (key := [list(side) for side in sides]) in seen:
                break
            seen.append(key)
            gap = sides[0][-1], sides[1][0]
            energies = energy.where(inside) if energy.values.size else energy
            solution = self._form.fit(heat.where(inside), energies, start, gap)
            if solution is None:
                break
            centre = solution.values["critical_temperature"]
            room = min(centre - gap[0], gap[1] - centre) / (gap[1] - gap[0])
            attempt = _Attempt(solution, inside, start["critical_temperature"].vary and room < 0.01)
        return attempt

    def headline(self, attempt: _Attempt, scan: _Scan) -> dict[str, Parameter]:
        solution = attempt.solution
        critical = solution.parameter("critical_temperature")
        if self.critical_temperature == "paper" and scan.paper_temperature:
            critical = scan.paper_temperature
        ratio = solution.derived(lambda v: v["A_above"] / v["A_below"])
        below = solution.parameter("A_below")
        # If A⁻ may well be zero, no finite interval holds the ratio.
        bounded = below.error is not None and abs(below.value) > 2 * below.error
        return {
            "critical_temperature": Parameter(critical.value, None) if attempt.pinned else critical,
            "amplitude_ratio": ratio if bounded else Parameter(ratio.value, None),
        }

    def _parameters(self, attempt: _Attempt, scan: _Scan) -> dict[str, Parameter]:
        solution, found = attempt.solution, self.headline(attempt, scan)
        for side in SIDES:

            def background(v: Values, side: str = side) -> float:
                return self._form.coefficient(v, "K", side) - v[f"A_{side}"] / (v["alpha"] or 1e-12)

            found[f"amplitude_{side}"] = solution.parameter(f"A_{side}")
            found[f"background_{side}"] = solution.derived(background)
            for order, name in enumerate("ab"[: self.corrections], start=1):

                def correction(v: Values, side: str = side, order: int = order) -> float:
                    return v["alpha"] * v[f"C{order}_{side}"] / v[f"A_{side}"]

                found[f"correction_{name}_{side}"] = solution.derived(correction)
        return found | {n: solution.parameter(n) for n in ("alpha", "delta") if n in solution.free}

    def _variants(self, scan: _Scan) -> list[dict[str, Any]]:
        changes: list[dict[str, Any]] = [
            {},
            {"window": self.window / 2},
            {"window": self.window * 1.5},
            {"exclude": 2 * (self.exclude or 0.005)},
            {"equal_backgrounds": not self.equal_backgrounds},
            *({"corrections": count} for count in range(self.corrections)[::-1]),
            {"corrections": min(1, self.corrections), "equal_backgrounds": True},
            {"critical_temperature": "paper"},
        ]
        rows, done = [], []
        for change in changes:
            variant = self.changed(**change)
            if variant not in done and (attempt := variant.attempt(scan)):
                label = ", ".join(f"{key}={_typed(value)}" for key, value in change.items())
                row = {"variant": label or "as above", "temperatures": int(attempt.used.sum())}
                rows.append(
                    row | variant.headline(attempt, scan) | {"p_value": attempt.solution.p_value}
                )
            done.append(variant)
        return rows

    def _panels(self, attempt: _Attempt, scan: _Scan) -> list[Panel]:
        solution, heat = attempt.solution, scan.heat
        critical, used = solution.values["critical_temperature"], heat.temperatures[attempt.used]
        shown = np.abs(heat.temperatures / critical - 1) <= 1.6 * self.window
        layers = []
        for end, label in ((used[0], "RG form"), (used[-1], "")):
            curve = critical + (end - critical) * np.geomspace(0.02, 1, 60)

            def form(values: Values, curve: Any = curve) -> Any:
                return self._form.specific_heat(values, curve)

            # Within the gap the band would be that of an extrapolation, and dwarf the data.
            nearest = np.abs(used[(used > critical) == (end > critical)] - critical).min()
            width = np.where(
                np.abs(curve - critical) >= 0.9 * nearest, solution.errors_of(form), np.nan
            )
            layers.append(
                Layer(
                    "line",
                    curve,
                    form(solution.values),
                    label,
                    0,
                    around(form(solution.values), width),
                )
            )
        layers.append(_points(heat.where(shown & ~attempt.used), "not fitted", GREY))
        layers.append(_points(heat.where(attempt.used), "from fluctuations", 1))
        fitted = heat.where(attempt.used)
        misses = [(fitted, self._form.specific_heat(solution.values, used), "specific heat", 1)]
        if scan.energy.values.size:
            layers.append(_points(lambda_peak.slopes(scan.energy.where(shown)), "ΔE/ΔT", 2))
        if "energy" in solution.free:
            energies = scan.energy.where(attempt.used)
            misses.append((energies, self._form.energy(solution.values, used), "energy", 2))
        residuals = [
            Misses(used, measured.values - predicted, measured.errors, label, colour)
            for measured, predicted, label, colour in misses
        ]
        return [
            Panel(
                "temperature T", "specific heat", layers, legend="top_right", key="specific_heat"
            ),
            residual_panel("temperature T", residuals),
        ]


def _typed(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value).lower()


def _exponent(choice: float | str, usual: float, low: float, high: float) -> dict[str, Any]:
    if choice == "free":
        return {"value": usual, "min": low, "max": high}
    return {"value": choice, "vary": False}


def _scan(data: Data) -> _Scan:
    def measured(column: str) -> Measured:
        if column != "specific_heat" and not data.has(column):
            return _NOTHING
        return Measured(*points(data, ["temperature"], column).to_numpy().T)

    energy = measured("energy")
    paper = lambda_peak.paper_critical_temperature(energy, measured("condensate_fraction"))
    return _Scan(measured("specific_heat"), energy, paper)


def _more_precise(heat: Measured, energy: Measured) -> Measured:
    if not energy.values.size:
        return heat
    return min(heat, lambda_peak.slopes(energy), key=lambda measured: np.median(measured.errors))


def _points(measured: Measured, label: str, colour: int) -> Layer:
    bars = around(measured.values, measured.errors)
    return Layer("points", measured.temperatures, measured.values, label, colour, bars)


def _peak_table(scan: _Scan) -> list[dict[str, Any]]:
    found = lambda_peak.peak(scan.energy)
    if found is None:
        return []
    return [{"temperature": found[0], "height": found[1], "paper_recipe": scan.paper_temperature}]


def _cautions(
    attempt: _Attempt, parameters: dict[str, Parameter], variants: list[dict[str, Any]]
) -> list[str]:
    def is_loose(name: str) -> bool:
        error = parameters[name].error
        return error is None or error > 0.5 * abs(parameters[name].value)

    held = "critical_temperature" not in attempt.solution.free
    loose = [n for n in parameters if is_loose(n) and not (held and n == "critical_temperature")]
    notes = [f"The data do not determine {', '.join(loose)}."] if loose else []
    if held:
        notes.append("T_λ was held, so the other errors leave its uncertainty out.")
    plausible = [row for row in variants if row["p_value"] is None or row["p_value"] > 0.01]
    for name in ("critical_temperature", "amplitude_ratio"):
        values = [row[name].value for row in plausible]
        if values and np.ptp(values) > 2 * (parameters[name].error or 0):
            notes.append(
                f"{name} ranges from {min(values):.4g} to {max(values):.4g} over the variants that "
                "fit, which is more than its error."
            )
    return notes
