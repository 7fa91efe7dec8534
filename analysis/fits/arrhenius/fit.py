"""The Arrhenius law of escape times."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius.survival import Escapes, Estimates, log_survival
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit, Parameter
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, residual_panel
from tgpe.solver.theory.rings import thin_ring_slope

_MOST_GROUPS = 12


class Arrhenius(FitModel):
    """Escape time = lag + an exponential wait of mean prefactor·exp(slope/T).

    A likelihood fit of the individual times, in which runs that never escaped count too.
    A table needs `temperature` and `escape_time`, and `escaped` or `max_time` if some stayed.
    """

    name = "arrhenius"
    experiment = "escape"
    varies = ("temperature",)
    columns = ("temperature", "escape_time", "escaped")

    def fit(self, data: Data) -> Fit:
        conditions = data.conditions
        data.count_streams_once("max_time")
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0, where none escapes")
        temperatures, escapes = data.numbers("temperature"), _escapes(data)
        if len(set(temperatures[escapes.escaped])) < 2:
            raise FitError(
                f"A slope needs escapes at two temperatures or more, and {escapes.escaped.sum()} "
                f"of these {len(temperatures)} runs escaped, at "
                f"{len(set(temperatures[escapes.escaped]))}. Add temperatures or raise max_time."
            )
        law = _Law(temperatures, escapes)
        groups, goodness = law.by_temperature()
        goodness["shape_p_value"] = law.shape_p_value()
        theory = _predictions(data, conditions)
        return Fit(
            self.name,
            len(temperatures),
            law.parameters(),
            conditions,
            goodness,
            theory,
            {"temperatures": groups},
            data.notes + _cautions(law, goodness),
            [*law.law_panels(groups, theory), law.survival_panel()],
        )


def _escapes(data: Data) -> Escapes:
    times = data.numbers("escape_time", above=0)
    if "escaped" in data.rows:
        return Escapes(times, data.truths("escaped"))
    if data.has("max_time"):
        return Escapes(times, times < data.numbers("max_time"))
    data.notes.append("There is no column escaped or max_time, so every run counts as escaped.")
    return Escapes(times, np.ones(times.size, bool))


def _predictions(data: Data, conditions: dict[str, Any]) -> dict[str, float | None]:
    """The slope by the thin-ring formulae, and that of a `saddle` run in the same catalog."""
    model, counterflow = data.model(), conditions.get("counterflow")
    if model is None or not isinstance(counterflow, float):
        return {"thin_ring_slope": None, "saddle_slope": None}
    same = conditions | {"counterflow": [counterflow, -counterflow]}
    saddles = data.related("saddle", **same)
    if data.runs and not len(saddles):
        data.notes.append("For saddle_slope, run the experiment saddle with the same parameters.")
    return {
        "thin_ring_slope": thin_ring_slope(model, counterflow),
        "saddle_slope": float(saddles["arrhenius_slope"].iloc[0]) if len(saddles) else None,
    }


def _cautions(law: "_Law", goodness: dict[str, Any]) -> list[str]:
    notes = []
    if law.best.covariance is None:
        notes.append("These data do not determine the errors. Add realizations.")
    if (count := law.escapes.escaped.sum()) < 20:
        notes.append(f"With only {count} escapes, the errors are rough.")
    if goodness["p_value"] is None:
        notes.append("Two temperatures cannot test the law: any two points lie on a line.")
    elif goodness["p_value"] < 0.01:
        notes.append("The waits stray from one straight line (p < 0.01): narrow the temperatures.")
    if (goodness["shape_p_value"] or 1) < 0.01:
        notes.append("The times are not a lag plus an exponential wait (p < 0.01).")
    return notes


class _Law:
    """ln(mean wait) is linear in 1/T, which is centred and scaled for the minimiser."""

    def __init__(self, temperatures: NDArray, escapes: Escapes) -> None:
        self.temperatures, self.escapes = temperatures, escapes
        self._centre, self._scale = (1 / temperatures).mean(), (1 / temperatures).std()
        self.best = escapes.fit(self._design(1 / temperatures))
        self.log_waits = self._design(1 / temperatures) @ self.best.coefficients
        # Each temperature is a group, unless there are too many to count escapes in each.
        self._group = np.unique(temperatures, return_inverse=True)[1]
        self._group = (
            self._group * min(_MOST_GROUPS, self._group.max() + 1) // (self._group.max() + 1)
        )

    def _design(self, coldness: NDArray) -> NDArray:
        return np.stack([np.ones_like(coldness), (coldness - self._centre) / self._scale], axis=1)

    def _combination(self, weights: NDArray) -> Parameter:
        covariance = self.best.covariance
        error = None if covariance is None else math.sqrt(weights @ covariance @ weights)
        return Parameter.of(weights @ self.best.coefficients, error)

    def parameters(self) -> dict[str, Parameter]:
        best, intercept = self.best, self._combination(self._design(np.zeros(1))[0])
        prefactor = math.exp(min(intercept.value, 700))
        found = {
            "slope": self._combination(np.array([0, 1 / self._scale])),
            "prefactor": Parameter.of(prefactor, intercept.error and prefactor * intercept.error),
            "log_prefactor": intercept,
            "lag": Parameter.of(best.lag, best.lag_error),
        }
        if best.spread:
            found["lag_spread"] = Parameter.of(best.spread, best.spread_error)
        return found

    def by_temperature(self) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """A free mean wait for each group, and the likelihood-ratio test of the law against it."""
        escaped, count = self.escapes.escaped, self._group.max() + 1
        events = np.bincount(self._group, escaped)
        # A group with no escape is likeliest with an endless wait, and then adds nothing.
        active = events[self._group] > 0
        design = np.eye(count)[self._group[active]][:, events > 0]
        some, offset = Escapes(self.escapes.times[active], escaped[active]), self.log_waits[active]
        start = np.zeros(design.shape[1])
        free: Estimates = (
            some.fit_spread(design, replace(self.best, coefficients=start), offset)
            if self.best.spread
            else some.fit_sharp(design, start, offset)
        )
        variances = 1 / events[events > 0] if free.covariance is None else np.diag(free.covariance)
        shifts = iter(zip(free.coefficients, np.sqrt(variances), strict=True))
        rows = []
        for group in range(count):
            members, wait = self._group == group, None
            if events[group]:
                shift, error = next(shifts)
                mean = math.exp(min(700, self.log_waits[members].mean() + shift))
                wait = Parameter.of(mean, mean * error)
            temperature = float(f"{1 / (1 / self.temperatures[members]).mean():.10g}")
            counts = {"runs": int(members.sum()), "escaped": int(events[group])}
            rows.append({"temperature": temperature, **counts, "mean_wait": wait})
        ratio, freedom = max(0.0, self.best.deviance - free.deviance), int(count) - 2
        p_value = float(chi2.sf(ratio, freedom)) if freedom else None
        return rows, {"chi_square": ratio, "degrees_of_freedom": freedom, "p_value": p_value}

    def shape_p_value(self) -> float | None:
        """Pearson's test that escapes come at unit rate in the fitted cumulative hazard."""
        times, escaped, best = self.escapes.times, self.escapes.escaped, self.best
        bins = min(10, int(escaped.sum()) // 10)
        if bins < 4:
            return None
        hazards = -log_survival(times, np.exp(self.log_waits), best.lag, best.spread)
        ordered = np.append(0, np.sort(hazards))
        exposure = np.append(0, np.cumsum(np.diff(ordered) * np.arange(times.size, 0, -1)))
        edges = np.interp(np.linspace(0, exposure[-1], bins + 1)[1:-1], exposure, ordered)
        observed = np.bincount(np.searchsorted(edges, hazards[escaped]), minlength=bins)
        expected = exposure[-1] / bins
        return float(chi2.sf(((observed - expected) ** 2).sum() / expected, bins - 2))

    def law_panels(self, groups: list[dict], theory: dict[str, float | None]) -> list[Panel]:
        coldness = np.linspace(1 / self.temperatures.max(), 1 / self.temperatures.min(), 50)
        curve = [self._combination(weights) for weights in self._design(coldness)]
        middle, width = np.array([(point.value, point.error) for point in curve], float).T
        seen = [(1 / g["temperature"], g["mean_wait"]) for g in groups if g["mean_wait"]]
        x, waits, errors = np.array([(x, wait.value, wait.error) for x, wait in seen], float).T
        label = f"fit, slope {self.parameters()['slope']}"
        bars = waits * np.exp(-errors / waits), waits * np.exp(errors / waits)
        band = np.exp(middle - width), np.exp(middle + width)
        layers = [
            Layer("line", coldness, np.exp(middle), label, span=band),
            Layer("points", x, waits, "measured", colour=1, span=bars),
        ]
        for name, colour in (("thin ring", GREY), ("saddle", 2)):
            if (slope := theory[f"{name.replace(' ', '_')}_slope"]) is not None:
                line = np.exp(middle.mean() + slope * (coldness - coldness.mean()))
                layers.append(Layer("dashes", coldness, line, f"{name}, slope {slope:.3g}", colour))
        misses = Misses(x, np.log(waits) - self._design(x) @ self.best.coefficients, errors / waits)
        return [
            Panel("1 / T", "mean wait after the lag", layers, log_y=True, key="mean_wait"),
            residual_panel("1 / T", [misses]),
        ]

    def survival_panel(self) -> Panel:
        """Kaplan–Meier steps, with the fitted law in dashes."""
        layers, best = [], self.best
        span = np.geomspace(self.escapes.times.min() / 3, self.escapes.times.max(), 200)
        for colour, group in enumerate(np.unique(self._group)[:: -1 - self._group.max() // 7]):
            members = np.flatnonzero(self._group == group)
            members = members[np.argsort(self.escapes.times[members])]
            left = np.cumprod(1 - self.escapes.escaped[members] / np.arange(members.size, 0, -1))
            x = np.repeat(np.append(span[0], self.escapes.times[members]), 2)[1:]
            y = np.repeat(np.append(1, left), 2)[:-1]
            label = f"T = {self.temperatures[members].mean():.3g}"
            wait = np.exp(self.log_waits[members].mean(keepdims=True))
            law = np.exp(log_survival(span, wait, best.lag, best.spread))
            layers += [Layer("line", x, y, label, colour), Layer("dashes", span, law, "", colour)]
        return Panel("time t", "share not yet escaped", layers, log_x=True, legend="bottom_left")
