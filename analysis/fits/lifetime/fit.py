"""The lifetime of one setting."""

import math
from typing import Any

import numpy as np
from scipy.stats import chi2

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.lifetime import panels
from tgpe.analysis.fits.lifetime.wait import Wait, exposure, shortest_wait
from tgpe.analysis.fits.result import Fit, Parameter, is_determined, readable
from tgpe.analysis.fits.waits import replicas, sources
from tgpe.analysis.fits.waits.evidence import Evidence, evidence_of
from tgpe.analysis.fits.waits.likelihood import FEWEST_FOR_A_SPREAD
from tgpe.analysis.fits.waits.model import WaitModel
from tgpe.analysis.fits.waits.point import Point, from_log
from tgpe.analysis.fits.waits.shape import FEWEST_FOR_A_SHAPE, spacing_test
from tgpe.analysis.fits.waits.survival import DIRECT
from tgpe.analysis.fits.waits.theory import Theory, theory_of
from tgpe.analysis.fits.waits.units import Units
from tgpe.common.wording import count

_LEVELS = (0.683, 0.95)
_LONG_LAG = 0.25  # of the wait, from which a spread in the lag would matter
_FEW = 20  # escapes, below which an interval is clearly lopsided


class Lifetime(WaitModel):
    """Escape time = lag + an exponential wait, at one setting.

    It gives the mean wait with its intervals, or a bound if no run escaped, and tests the shape of
    the survival curve. Runs of splitting count too. A table needs `escape_time`, and `escaped` or
    `max_time` if some stayed. It may have `rate` instead of `escape_time`.
    """

    name = "lifetime"
    varies = (*sources.OF_SPLITTING, *sources.OF_THE_START)

    def fit(self, data: Data) -> Fit:
        evidence, units = self._evidence(data), Units.of(data)
        temperature = data.conditions.get("temperature")
        temperature = temperature if isinstance(temperature, float) else math.nan
        theory = theory_of(data)
        comparison = theory.comparison() if theory.slope else {}
        if (langer := theory.log_wait(temperature)) is not None:
            comparison["langer_wait"] = from_log(langer, None).value
        if evidence.has_wait.any():
            found = _measured(Wait(evidence, self.held_lag), temperature, theory, units)
        else:
            found = _bounded(evidence, self.held_lag or 0.0, units)
        low, high = (found["tables"]["intervals"][0][end] for end in ("low", "high"))
        return Fit(
            model=self.name,
            runs=int(evidence.runs.sum()),
            conditions=data.conditions | data.unit_conditions() | self.held(),
            comparison=comparison,
            units=units.by_name(data),
            limits={"mean_wait_low": low, "mean_wait_high": high},
            **found | {"notes": data.notes + found["notes"]},
        )

    def _evidence(self, data: Data) -> Evidence:
        """The rows share their temperature, which may be unknown or 0. So any will do."""
        alike = data.where(np.ones(len(data.rows), bool))
        alike.rows = alike.rows.assign(temperature=1.0)
        replicas.prefer_new(alike)
        return evidence_of(alike, self.held_lag or 0.0)


def _bounded(evidence: Evidence, lag: float, units: Units) -> dict[str, Any]:
    """The parts of the fit if no run escaped."""
    if not exposure(evidence, lag):
        raise FitError(f"No run lasted longer than lag = {lag:g}. Hold a shorter one.")
    bounds = [shortest_wait(evidence, lag, level) for level in _LEVELS]
    runs = evidence.escapes.times.size
    finding = f"the mean wait is over {units.seconds(bounds[-1])} with 95% confidence"
    return {
        "summary": f"None of {count(runs, 'run')} escaped, so {finding}.",
        "parameters": {},
        "goodness_of_fit": {"p_value": None, "shape_p_value": None},
        "tables": {"intervals": _interval_rows([(bound, None) for bound in bounds])},
        "notes": [
            f"With no escape there is only a bound: {finding}. It takes the lag to be "
            f"{units.seconds(lag)}. Run for longer, or measure the rate by splitting."
        ],
        "panels": [panels.bound_panel(evidence.escapes, lag, bounds[-1], units)],
    }


def _interval_rows(intervals: list[tuple[float, float | None]]) -> list[dict[str, Any]]:
    pairs = zip(_LEVELS, intervals, strict=True)
    return [{"level": level, "low": low, "high": high} for level, (low, high) in pairs]


def _measured(wait: Wait, temperature: float, theory: Theory, units: Units) -> dict[str, Any]:
    """The parts of the fit if there is a wait."""
    intervals = [wait.interval(level) for level in _LEVELS]
    points, p_value = _methods(wait, temperature)
    shape = spacing_test(wait.escapes, wait.best, wait.log_wait)
    parameters = {"mean_wait": from_log(wait.log_wait, wait.error)}
    parameters["rate"] = from_log(-wait.log_wait, wait.error)
    parameters |= wait.best.lag_parameters()
    if wait.held_lag is not None:
        del parameters["lag"]
    if (langer := theory.log_wait(temperature)) is not None:
        parameters["rate_over_langer"] = from_log(langer - wait.log_wait, wait.error)
    tables = {"intervals": _interval_rows(intervals), "methods": [one.row() for one in points]}
    drawn = panels.survival_panels(wait, intervals[0], units)
    if len(points) > 1 or langer is not None:
        drawn.append(panels.methods_panel(points, langer, units))
    goodness = {"p_value": p_value, "shape_p_value": shape[0] if shape else None}
    return {
        "summary": _summary(wait, parameters, intervals[0], goodness, units),
        "parameters": parameters,
        "goodness_of_fit": goodness,
        "tables": tables,
        "notes": _cautions(wait, parameters, p_value, shape),
        "panels": drawn,
    }


def _methods(wait: Wait, temperature: float) -> tuple[list[Point], float | None]:
    """The wait by each method alone, and the likelihood-ratio test that they agree."""
    evidence, means, size = wait.evidence, wait.evidence.means, wait.escapes.times.size
    points, misfit = [], means.deviance(np.full(means.values.size, wait.log_wait))
    if wait.count:
        is_direct = np.arange(evidence.runs.size) < size
        alone = wait if is_direct.all() else Wait(evidence.where(is_direct), wait.held_lag)
        points.append(Point(temperature, DIRECT, size, wait.count, alone.log_wait, alone.error))
        misfit += alone.excess(wait.log_wait)
    elif size:  # alone, they are likeliest with an endless wait
        points.append(Point(temperature, DIRECT, size, 0, math.nan, math.nan))
        misfit += 2 * exposure(evidence, wait.best.lag) * math.exp(-wait.log_wait)
    for j, method in enumerate(means.methods.tolist()):
        found = int(evidence.runs[size + j]), None, means.log_waits[j], means.errors[j]
        points.append(Point(temperature, method, *found))
    return points, float(chi2.sf(misfit, len(points) - 1)) if len(points) > 1 else None


def _summary(
    wait: Wait,
    parameters: dict[str, Parameter],
    interval: tuple[float, float | None],
    goodness: dict[str, float | None],
    units: Units,
) -> str:
    mean, (low, high) = parameters["mean_wait"], interval
    is_lopsided = 0 < wait.count < _FEW and not wait.evidence.means.values.size
    if is_determined(mean) and not is_lopsided:
        text = f"The mean wait is {readable(mean, units.time)}"
    elif high is None:
        text = f"The mean wait is over {units.seconds(low)} with 68% confidence"
    else:
        ends = f"{units.seconds(low)} to {units.seconds(high)}"
        text = f"The mean wait is {units.seconds(mean.value)}, or {ends} with 68% confidence"
    if (lag := parameters.get("lag")) and is_determined(lag):
        text += f", after a lag of {readable(lag, units.time)}"
    if ratio := parameters.get("rate_over_langer"):
        text += f", and the rate is {ratio} times Langer's" if is_determined(ratio) else ""
    doubts = {"p_value": "the methods disagree", "shape_p_value": "the wait is not exponential"}
    failed = [doubts[name] for name, p in goodness.items() if p is not None and p < 0.01]
    return f"{text}, but {' and '.join(failed)}." if failed else f"{text}."


def _cautions(
    wait: Wait,
    parameters: dict[str, Parameter],
    p_value: float | None,
    shape: tuple[float, bool] | None,
) -> list[str]:
    notes, mean = [], math.exp(wait.log_wait)
    if wait.best.covariance is None:
        notes.append("These data do not determine the errors. Add realizations, or finer times.")
    if 0 < wait.count < _FEW and not wait.evidence.means.values.size:
        notes.append("With few escapes the error is lopsided: quote the interval.")
    if wait.count == 1 and wait.held_lag == 0:
        notes.append("One escape cannot show a lag, so it is taken to be 0.")
    elif wait.held_lag is None and not is_determined(parameters["lag"]):
        notes.append("The lag is not determined, and may be 0. If you know it, hold it.")
    elif wait.best.lag > mean:
        notes.append(
            "The lag is longer than the wait, so these escapes are no rare events. The mean time "
            "to escape is the sum of the two."
        )
    if (
        wait.held_lag is None
        and wait.count < FEWEST_FOR_A_SPREAD
        and wait.best.lag > _LONG_LAG * mean
    ):
        notes.append(
            "The lag is taken to be the same in all runs. If it varies, that is part of the wait: "
            f"it takes {FEWEST_FOR_A_SPREAD} escapes or more to tell."
        )
    if wait.count and shape is None:
        notes.append(f"A test of the shape needs {FEWEST_FOR_A_SHAPE} escapes.")
    if shape and shape[0] < 0.01:
        cause = (
            "rises with time, as when a state drifts toward its escape"
            if shape[1]
            else "falls with time, as when some runs start nearer to an escape"
        )
        notes.append(
            f"The times are not a lag plus an exponential wait (p < 0.01), so no one wait "
            f"describes them. On the whole the rate {cause}."
        )
    if p_value is not None and p_value < 0.01:
        notes.append(
            "The methods disagree (p < 0.01), so do not quote their mean: fit each by experiment."
        )
    return notes
