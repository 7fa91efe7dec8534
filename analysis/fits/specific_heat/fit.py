"""The paper's fit of the specific heat around the λ transition."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits import reference_values
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit, Parameter, finding, is_determined, sentence
from tgpe.analysis.fits.specific_heat import estimates, lambda_peak
from tgpe.analysis.fits.specific_heat.binder import binder_temperature
from tgpe.analysis.fits.specific_heat.estimates import RATIO
from tgpe.analysis.fits.specific_heat.panels import panels_of
from tgpe.analysis.fits.specific_heat.recipe import CRITICAL, Attempt, Recipe
from tgpe.analysis.fits.specific_heat.rg_form import Form
from tgpe.analysis.fits.specific_heat.scan import Scan, convert_units, scan_of
from tgpe.analysis.fits.wanted import BOX_EQUILIBRIA


class SpecificHeat(FitModel):
    """The cusp of the specific heat C at the transition, in its renormalization-group (RG) form.

    That is C = (A±/α)|τ|^(−α)(1 + a±|τ|^Δ₁ + b±|τ|^2Δ₁) + B±, with τ = T/T_λ − 1.
    Its integral is fitted to the energies at the same time, as they are the more precise. At fixed
    μ it can be fitted to −∂ρ/∂T instead, which has the same A⁺/A⁻ and a much stronger cusp.
    A table needs `temperature` and `specific_heat` or `density`, and should have their `_error`.
    """

    name = "specific-heat"
    takes = (BOX_EQUILIBRIA,)
    varies = ("temperature", "sampler")
    columns = (
        *("temperature", "specific_heat", "specific_heat_error"),
        *("density", "density_error", "energy", "energy_error"),
    )

    quantity: Literal["energy", "density"] = Field(
        "energy", description="Whose slope has the form: the energy's, or the density's at fixed μ."
    )
    window: float = Field(0.3, gt=0, description="Fit the points with |τ| up to this.")
    exclude: float | None = Field(
        None,
        ge=0,
        description="Skip |τ| below this. Default: a grid's rounded peak, kmax^(−1/ν), or else 0.",
    )
    corrections: int = Field(2, ge=0, le=2, description="How many of a± and b± to fit.")
    background: Literal["none", "linear"] = Field(
        "none", description="A regular term in τ beside B±, the same on both sides."
    )
    equal_backgrounds: bool = Field(False, description="Impose B⁺ = B⁻, as the RG requires.")
    critical_temperature: float | Literal["fit", "paper", "binder"] = Field(
        "fit",
        description='T_λ: "fit", "paper" for the paper\'s recipe, "binder" for the crossing of '
        "the catalog's grids, or a value to hold.",
    )
    alpha: Annotated[float, Field(lt=1)] | Literal["free"] = Field(
        reference_values.PAPER_ALPHA, description='α, below 1, or "free". 0 is a logarithm.'
    )
    delta: Annotated[float, Field(gt=0)] | Literal["free"] = Field(
        reference_values.PAPER_DELTA, description='Δ₁, above 0, or "free".'
    )
    use_energy: bool = Field(True, description="Also fit the energies, if they have errors.")

    def with_units_of(self, data: Data) -> Self:
        if data.unit("temperature") and not isinstance(self.critical_temperature, str):
            self = self.changed(critical_temperature=data.in_kelvin(self.critical_temperature))
        convert_units(data)
        return self

    def fit(self, data: Data) -> Fit:
        scan = scan_of(data, self.quantity)
        if left := int(data.flagged("condensate_left_zero", True).sum()):
            data.notes.append(
                f"The condensate has left k = 0 in {left} runs, so this is not a plain XY "
                "transition and the RG form need not hold."
            )
        if self.exclude is None:
            rounding = model.kmax ** (-1 / reference_values.NU) if (model := data.model()) else 0
            self = self.changed(exclude=float(f"{rounding:.2g}"))
        recipe = self._recipe(data, scan)
        if (attempt := recipe.attempt(scan)) is None:
            raise _too_few(recipe, scan)
        shifts = estimates.shifts_by_terms(recipe, scan, attempt)
        parameters = {
            name: Parameter.of(x.value, x.error and math.hypot(x.error, shifts[name]))
            for name, x in estimates.headline(recipe.form, attempt.solution).items()
        } | estimates.coefficients(recipe.form, attempt.solution)
        variants, hold = _variants(recipe, scan), data.conditions.get("hold")
        fitted = np.isin(data.numbers("temperature"), attempt.used)
        data.drop(
            ~fitted, f"have |τ| up to exclude = {self.exclude:g} or over window = {self.window:g}"
        )
        return Fit(
            self.name,
            len(data.rows),
            dict(sorted(parameters.items(), key=lambda item: not is_determined(item[1]))),
            data.conditions | data.unit_conditions() | self.model_dump(),
            attempt.solution.goodness(),
            {
                "xy_amplitude_ratio": reference_values.AMPLITUDE_RATIO,
                "paper_amplitude_ratio": reference_values.PAPER_AMPLITUDE_RATIO,
            },
            {
                "ratio_error": _error_budget(recipe, attempt, shifts[RATIO]),
                "variants": variants,
                "peak": _peak_table(scan),
            },
            [
                *data.notes,
                *attempt.solution.notes(),
                *_limits_of_the_ratio(recipe, hold, parameters[RATIO]),
                *_cautions(attempt, parameters, variants),
            ],
            panels_of(recipe, scan, attempt),
            _summary(parameters, attempt, hold, data.units_of_results.get("temperature", "")),
        )

    def _recipe(self, data: Data, scan: Scan) -> Recipe:
        critical: Parameter | None = None
        if self.critical_temperature == "binder":
            critical = binder_temperature(data)
        elif self.critical_temperature == "paper":
            if (critical := scan.paper_temperature) is None:
                raise FitError(
                    "The paper's recipe finds no T_λ here. It needs energy and condensate_fraction "
                    "at temperatures on both sides, where the specific heat rises and then falls."
                )
        elif self.critical_temperature != "fit":
            critical = Parameter(self.critical_temperature, None)
        form = Form(self.corrections, self.equal_backgrounds, self.background == "linear")
        alpha, delta = (None if x == "free" else x for x in (self.alpha, self.delta))
        return Recipe(form, self.window, self.exclude or 0, critical, alpha, delta, self.use_energy)


def _too_few(recipe: Recipe, scan: Scan) -> FitError:
    temperatures = scan.temperatures
    text = f"Too few of these {temperatures.size} temperatures can be fitted"
    if temperatures.size < 4:
        return FitError(f"{text}. Add some on both sides of the peak.")
    centre = recipe.centre(scan)
    inside, distance = recipe.inside(temperatures, centre), abs(temperatures - centre)
    below, above = (
        (inside & side).sum() for side in (temperatures < centre, temperatures > centre)
    )
    near, far = (
        (distance <= recipe.exclude * centre).sum(),
        (distance > recipe.window * centre).sum(),
    )
    fixes = [f"lower exclude = {recipe.exclude:g}, which leaves out {near}"] * bool(near)
    fixes += [f"widen window = {recipe.window:g}, which leaves out {far}"] * bool(far)
    fixes += ["set corrections=0"] * bool(recipe.form.corrections and min(below, above) > 1)
    return FitError(
        f"{text}: {below} below T_λ = {centre:.6g} and {above} above it. "
        + ", or ".join(["Add temperatures", *fixes])
        + "."
    )


def _variants(recipe: Recipe, scan: Scan) -> list[dict[str, Any]]:
    def with_form(form: Form) -> tuple[str, Recipe]:
        names = {"corrections": form.corrections} | {"equal_backgrounds": form.equal_backgrounds}
        own = {name: x for name, x in names.items() if x != getattr(recipe.form, name)}
        label = [f"{name}={x}".lower() for name, x in own.items()]
        if form.linear_background != recipe.form.linear_background:
            label.append(f"background={'linear' if form.linear_background else 'none'}")
        return ", ".join(label), replace(recipe, form=form)

    form, exclude = recipe.form, 2 * (recipe.exclude or 0.005)
    flipped = replace(form, equal_backgrounds=not form.equal_backgrounds)
    tied = replace(form, corrections=min(1, form.corrections), equal_backgrounds=True)
    trials = [
        ("as above", recipe),
        *(
            (f"window={x:.3g}", replace(recipe, window=x))
            for x in recipe.window * np.array([0.5, 1.5])
        ),
        (f"exclude={exclude:.3g}", replace(recipe, exclude=exclude)),
        *map(with_form, [flipped, *estimates.other_terms(form), tied]),
    ]
    if scan.paper_temperature and scan.heat.values.size:
        trials.append(
            ("critical_temperature=paper", replace(recipe, critical=scan.paper_temperature))
        )
    rows = []
    for variant, label in {one: label for label, one in trials[::-1]}.items():
        if attempt := variant.attempt(scan):
            found = estimates.headline(variant.form, attempt.solution)
            row = {"variant": label, "temperatures": attempt.used.size}
            rows.append(
                row
                | {n: found[n] for n in (CRITICAL, RATIO)}
                | {"p_value": attempt.solution.p_value}
            )
    order = [label for label, _ in trials]
    return sorted(rows, key=lambda row: order.index(row["variant"]))


def _error_budget(recipe: Recipe, attempt: Attempt, by_terms: float) -> list[dict[str, Any]]:
    whole, own = (estimates.headline(recipe.form, one)[RATIO].error for one in attempt[:2])
    if whole is None or own is None:
        return []
    carried = math.sqrt(max(0.0, whole**2 - own**2))
    return [{"statistics": own, "held_critical_temperature": carried, "choice_of_terms": by_terms}]


def _peak_table(scan: Scan) -> list[dict[str, Any]]:
    found = lambda_peak.peak(scan.integral)
    if found is None:
        return []
    return [{"temperature": found[0], "height": found[1], "paper_recipe": scan.paper_temperature}]


def _summary(parameters: dict[str, Parameter], attempt: Attempt, hold: Any, unit: str) -> str:
    critical = parameters[CRITICAL]
    place = finding("T_λ", critical, unit)
    if CRITICAL not in attempt.solution.free:
        place = f"T_λ was held at {critical.value:.10g} {unit}".strip()
    if hold in ("density", "pressure"):
        return sentence(place, f"a scan at constant {hold} cannot settle A⁺/A⁻")
    ratio = finding("A⁺/A⁻", parameters[RATIO])
    if not is_determined(parameters[RATIO]):
        return sentence(place, "A⁺/A⁻ is not determined")
    return sentence(place, f"{ratio}, where the 3D XY class has {reference_values.AMPLITUDE_RATIO}")


def _limits_of_the_ratio(recipe: Recipe, hold: Any, ratio: Parameter) -> list[str]:
    notes = []
    if hold in ("density", "pressure"):
        notes.append(
            f"A scan at constant {hold} cannot settle A⁺/A⁻: the held {hold} has a singular part "
            "of its own, which flattens the cusp. Scan at fixed μ and set quantity=density, as "
            "the study amplitude-ratio does."
        )
    if recipe.form.equal_backgrounds:
        notes.append(
            "A small α with B⁺ = B⁻ puts any A⁺/A⁻ near 1. The sharper test is ratio_over_alpha, "
            "(1 − A⁺/A⁻)/α, which is about 4 in the 3D XY class."
        )
    elif hold or not is_determined(ratio):
        notes.append(
            "With B⁺ and B⁻ free, as in the paper, A⁺/A⁻ is a ratio of two logarithmic slopes, "
            "which the corrections can mimic. equal_backgrounds=true ties it to the jump."
        )
    return notes


def _cautions(
    attempt: Attempt, parameters: dict[str, Parameter], variants: list[dict[str, Any]]
) -> list[str]:
    held = CRITICAL not in attempt.solution.free
    loose = [n for n, x in parameters.items() if not (is_determined(x) or (held and n == CRITICAL))]
    notes = [f"The data do not determine {', '.join(loose)}."] if loose else []
    if held:
        notes.append("T_λ was held, so the other errors leave its uncertainty out.")
    plausible = [row for row in variants if row["p_value"] is None or row["p_value"] > 0.01]
    for name in (CRITICAL, RATIO):
        if (main := parameters[name]).error is None:
            continue
        # A variant with a larger error of its own may stray by that much.
        found = [row[name] for row in plausible if row[name].error]
        if any(abs(x.value - main.value) > 2 * max(x.error, main.error) for x in found):
            low, high = (end(found, key=lambda x: x.value) for end in (min, max))
            notes.append(
                f"{name} ranges from {low} to {high} over the variants that fit, which is "
                "more than their errors."
            )
    return notes
