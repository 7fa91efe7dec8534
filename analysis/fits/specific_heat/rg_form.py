"""The renormalisation-group form of the specific heat, and its fit to one scan.

    c = (A±/α)·|τ|^(−α)·(1 + a±|τ|^Δ + b±|τ|^2Δ) + B±,    τ = T/T_λ − 1

With α near 0, A/α and B nearly cancel. So the fit works with the equivalent
c = A·(|τ|^(−α) − 1)/α + K + C₁|τ|^(Δ−α) + C₂|τ|^(2Δ−α), whose terms are all of one size.
A linear background adds D·τ, the same on both sides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.least_squares import Solution, Values, best_coefficients, solve

SIDES = {"above": 1, "below": -1}


class Measured(NamedTuple):
    temperatures: NDArray
    values: NDArray
    errors: NDArray

    def where(self, chosen: NDArray) -> "Measured":
        return Measured(*(column[chosen] for column in self))


def _bases(values: Values, distance: NDArray, *, integrated: bool) -> dict[str, NDArray]:
    """Each term of the form, or its integral from T_λ, as a function of |τ|."""
    alpha, delta = values["alpha"] or 1e-12, values["delta"]
    logarithm = np.expm1(-alpha * np.log(distance)) / alpha
    powers = {"K": 0.0, "C1": delta - alpha, "C2": 2 * delta - alpha}
    if not integrated:
        return {"A": logarithm} | {name: distance**power for name, power in powers.items()}
    terms = {name: distance ** (power + 1) / (power + 1) for name, power in powers.items()}
    return {"A": distance * (logarithm + 1) / (1 - alpha)} | terms


@dataclass(frozen=True)
class Form:
    corrections: int
    equal_backgrounds: bool
    linear_background: bool = False

    def coefficient(self, values: Values, term: str, side: str) -> float:
        if (term, side) == ("A", "above") and self.equal_backgrounds:
            return values["A_below"] + values["alpha"] * (values["K_above"] - values["K_below"])
        return values.get(f"{term}_{side}", 0.0)

    def ratio(self, values: Values) -> float:
        return self.coefficient(values, "A", "above") / values["A_below"]

    def ratio_over_alpha(self, values: Values) -> float:
        """(1 − A⁺/A⁻)/α. With equal backgrounds it is the jump over A⁻, even at α = 0."""
        if self.equal_backgrounds:
            return (values["K_below"] - values["K_above"]) / values["A_below"]
        return (1 - self.ratio(values)) / values["alpha"]

    def linear_names(self) -> list[str]:
        terms = ("A", "K", "C1", "C2")[: 2 + self.corrections]
        names = [f"{term}_{side}" for term in terms for side in SIDES]
        return names[self.equal_backgrounds :] + ["D"] * self.linear_background

    def _evaluate(self, values: Values, temperatures: NDArray, *, integrated: bool) -> NDArray:
        if not temperatures.size:
            return temperatures
        critical = values["critical_temperature"]
        reduced = temperatures / critical - 1
        bases = _bases(values, np.maximum(np.abs(reduced), 1e-12), integrated=integrated)
        above, below = (
            sum(self.coefficient(values, term, side) * basis for term, basis in bases.items())
            for side in SIDES
        )
        total = np.where(reduced > 0, above, below)
        total += values.get("D", 0.0) * reduced * (abs(reduced) / 2 if integrated else 1)
        return values["energy"] + critical * np.sign(reduced) * total if integrated else total

    def specific_heat(self, values: Values, temperatures: NDArray) -> NDArray:
        return self._evaluate(values, temperatures, integrated=False)

    def energy(self, values: Values, temperatures: NDArray) -> NDArray:
        """The integral of the specific heat, continuous at T_λ, where it is `energy`."""
        return self._evaluate(values, temperatures, integrated=True)

    def fit(
        self,
        heat: Measured,
        energy: Measured,
        nonlinear: lmfit.Parameters,
        gap: tuple[float, float],
    ) -> Solution | None:
        """None if there are too few points. T_λ stays in `gap`, so that no point changes side."""
        linear = self.linear_names() + ["energy"] * bool(energy.values.size)
        measured = np.concatenate([heat.values, energy.values])
        errors = np.concatenate([heat.errors, energy.errors])
        if measured.size <= len(linear) + sum(p.vary for p in nonlinear.values()):
            return None
        weighted = bool((errors > 0).all())
        scale = errors if weighted else np.ones_like(errors)

        def predict(values: Values) -> NDArray:
            parts = (
                self.specific_heat(values, heat.temperatures),
                self.energy(values, energy.temperatures),
            )
            return np.concatenate(parts) / scale

        def best_linear(critical: float) -> tuple[float, Values]:
            base = dict.fromkeys([*linear, "energy"], 0.0) | nonlinear.valuesdict()
            base["critical_temperature"] = critical
            design = np.stack([predict(base | {name: 1.0}) for name in linear], axis=1)
            found = best_coefficients(design, measured / scale)
            misses = design @ found - measured / scale
            return float(misses @ misses), base | dict(zip(linear, found, strict=True))

        # χ² can have several minima in T_λ, so lmfit starts from the best of a scan.
        critical = nonlinear["critical_temperature"]
        trials = np.linspace(*gap, 27)[1:-1] if critical.vary else [critical.value]
        guess = min(map(best_linear, trials), key=lambda trial: trial[0])[1]
        start = nonlinear.copy()
        for name in dict.fromkeys([*linear, "energy"]):
            start.add(name, float(guess[name]), vary=name in linear)
        if critical.vary:
            margin = 1e-5 * (gap[1] - gap[0])
            start["critical_temperature"].set(value=guess["critical_temperature"])
            start["critical_temperature"].set(min=gap[0] + margin, max=gap[1] - margin)
        return solve(lambda values: predict(values) - measured / scale, start, weighted=weighted)
