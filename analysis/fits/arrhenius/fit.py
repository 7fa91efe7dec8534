"""The Arrhenius law of escape times."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius import panels
from tgpe.analysis.fits.arrhenius.evidence import Evidence, evidence_of
from tgpe.analysis.fits.arrhenius.law import Law, Point, local_slopes
from tgpe.analysis.fits.arrhenius.panels import Theory
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit, Parameter, finding, is_determined
from tgpe.analysis.fits.run_warnings import warning_notes
from tgpe.analysis.fits.wanted import Wanted
from tgpe.catalog.kinds import Protocol
from tgpe.solver.initial_states.steady_vortices import NUCLEI
from tgpe.solver.vortices.thin_ring import thin_ring_slope

_RATES, _SADDLES = Wanted(protocol=Protocol.RATE), Wanted(protocol=Protocol.SADDLE)
_FEWEST_COLD = 3  # temperatures
_CENSORING = ("status", "event", "censored", "failed")  # as in other programs' life tests
_COUNTS = ("step", "sweep", "cycle", "iteration", "frame")  # units of time that convert to no other


class Arrhenius(FitModel):
    """Escape time = lag + an exponential wait of mean prefactor·exp(slope/T).

    A likelihood fit of single escape times, in which runs that never escaped count too, and of the
    mean rates of `escape_rate` runs. A table needs `temperature` and `escape_time`, and `escaped`
    or `max_time` if some stayed. It may have `rate` instead of `escape_time`.
    """

    name = "arrhenius"
    takes = (Wanted(protocol=Protocol.ESCAPE), _RATES)
    varies = ("temperature", "population")
    columns = (
        *("temperature", "escape_time", "escaped", "max_time"),
        *("escape_time_error", "rate", "rate_error"),
    )
    needs_cube = False

    lag: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        "auto", description='The time from nucleation to escape: "auto", or a value to hold.'
    )

    def with_units_of(self, data: Data) -> Self:
        """Temperatures go to kelvin, and all times to the unit of escape_time."""
        data.use_kelvin()
        if (
            unit := data.unit("escape_time")
            or data.unit("max_time")
            or "s" * bool(data.unit("rate"))
        ):
            if unit.lower().removesuffix("s") not in _COUNTS:
                data.require_kind("escape_time", "s")
            for column, target in (
                ("escape_time", unit),
                ("max_time", unit),
                ("rate", f"1/({unit})"),
            ):
                data.convert(column, target)
            data.units_of_results["time"] = unit
        return self

    def choose_rows(self, data: Data) -> None:
        if not data.has("escaped") and (column := next(filter(data.has, _CENSORING), None)):
            raise FitError(
                f"The column {column} may tell which runs never escaped. If so, name it escaped, "
                "with 1 or true for those that did. If not, take it out."
            )

    def fit(self, data: Data) -> Fit:
        data.count_streams_once("max_time")
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0, where none escapes")
        held = None if self.lag == "auto" else self.lag
        evidence = evidence_of(data, held or 0.0)
        _require_two_temperatures(evidence, data)
        law = Law(evidence, held)
        cold, slopes = _cold_law(law, held), local_slopes(law.points)
        goodness = law.goodness | {"shape_p_value": law.shape_p_value()}
        parameters, (theory, dimension) = law.parameters(), _predictions(data, cold)
        if cold:
            found = {"cold_slope": cold.slope}
            parameters = found | parameters if law.is_curved else parameters | found
        drawn = panels.law_panels(law, cold, theory)
        drawn += [panels.survival_panel(law)] if evidence.escapes.times.size else []
        drawn += [panels.slope_panel(slopes, theory, dimension / 2)] if len(slopes) > 1 else []
        return Fit(
            self.name,
            int(evidence.runs.sum()),
            parameters,
            data.conditions | data.unit_conditions() | ({} if held is None else {"lag": held}),
            goodness,
            theory,
            {
                "temperatures": list(map(_row, law.points)),
                "local_slopes": [one._asdict() for one in slopes],
            },
            data.notes + _cautions(law, goodness, held) + _explanations(theory, dimension),
            drawn,
            _summary(law, cold, theory, data.units_of_results.get("temperature", "")),
        )


def _require_two_temperatures(evidence: Evidence, data: Data) -> None:
    seen = evidence.has_wait
    if (count := len(set(evidence.temperatures[seen]))) < 2:
        raise FitError(
            f"A slope needs escapes at two temperatures or more, and {evidence.runs[seen].sum()} "
            f"of these {evidence.runs.sum()} runs escaped, at {count}. Add temperatures or raise "
            f"max_time, or use the experiment {data.shipped_name(_RATES)}."
        )


def _cold_law(law: Law, held_lag: float | None) -> Law | None:
    """Of the colder half of the range of 1/T, if there are rates or the whole law is curved."""
    evidence = law.evidence
    seen = np.unique(evidence.temperatures[evidence.has_wait])
    if seen.size <= _FEWEST_COLD or not (law.is_curved or evidence.means.are_rates.any()):
        return None
    warmest = max(2 / (1 / seen[0] + 1 / seen[-1]), seen[_FEWEST_COLD - 1])
    return Law(evidence.where(evidence.temperatures <= warmest), held_lag)


def _row(point: Point) -> dict[str, Any]:
    wait = math.exp(min(point.log_wait, 700))
    counts = {"runs": point.runs, "escaped": point.escaped}
    found = None if math.isnan(point.log_wait) else Parameter.of(wait, wait * point.error)
    return {"temperature": point.temperature, **counts, "mean_wait": found, "method": point.method}


def _predictions(data: Data, cold: Law | None) -> tuple[Theory, int]:
    """The slope by the thin-ring formulae, and that of a `saddle` run in the same catalog.

    With them comes the dimension of the nucleus.
    """
    model, counterflow = data.model(), data.conditions.get("counterflow")
    if model is None or not isinstance(counterflow, float) or data.unit("counterflow"):
        return {"thin_ring_slope": None, "saddle_slope": None}, 3
    name = data.shipped_name(_SADDLES)
    saddles = data.related(name, **data.conditions | {"counterflow": [counterflow, -counterflow]})
    if data.runs and not len(saddles):
        data.notes.append(f"For saddle_slope, run the experiment {name} with the same parameters.")
    data.notes += warning_notes(saddles[:1], "saddle run")
    saddle = float(saddles["arrhenius_slope"].iloc[0]) if len(saddles) else None
    found = saddles["nucleus_dimension"].dropna() if "nucleus_dimension" in saddles else []
    dimension = int(next(iter(found), model.dimension))
    thin = thin_ring_slope(model, counterflow) if dimension == 3 else None
    theory = {"thin_ring_slope": thin, "saddle_slope": saddle}
    if cold and saddle:
        typical = 1 / (1 / np.unique(cold.evidence.temperatures)).mean()
        theory["saddle_cold_slope"] = float(saddle - dimension / 2 * typical)
    return theory, dimension


def _summary(law: Law, cold: Law | None, theory: Theory, unit: str) -> str:
    def span(one: Law) -> str:
        temperatures = one.evidence.temperatures
        return f"T = {temperatures.min():.4g} to {temperatures.max():.4g} {unit}".strip()

    shown = cold if cold and law.is_curved else law
    text = f"{finding('the Arrhenius slope', shown.slope, unit)} from {span(shown)}"
    if cold and shown is law and is_determined(cold.slope):
        text += f", and {f'{cold.slope} {unit}'.strip()} from {span(cold)}"
    if theory["saddle_slope"] and is_determined(shown.slope):
        text += f", where the saddle gives {theory['saddle_slope']:.3g} at T = 0"
    return (
        f"The waits follow no one straight line, and {text}." if law.is_curved else f"T{text[1:]}."
    )


def _explanations(theory: Theory, dimension: int) -> list[str]:
    if theory["thin_ring_slope"] is None and theory["saddle_slope"] is None:
        return []
    thin = "thin_ring_slope is the paper's formula, which is too low for a ring of a few ξ. "
    return [
        f"The slopes differ for a reason. {thin * (dimension == 3)}saddle_slope is the true "
        "barrier at T = 0. A measured slope nears it from below as T falls: the "
        f"{NUCLEI[dimension]}'s freedom to sit anywhere takes {dimension / 2:g}·T off it, and a "
        "warm fluid changes it further."
    ]


def _cautions(law: Law, goodness: dict[str, Any], held_lag: float | None) -> list[str]:
    notes, count = [], int(law.escapes.escaped.sum())
    if law.best.covariance is None:
        notes.append("These data do not determine the errors. Add realizations, or finer times.")
    if 0 < count < 20:
        notes.append(f"With only {count} escapes, the errors are rough.")
    if held_lag is None and count:
        if not law.can_show_lag:
            notes.append(
                "The lag is not determined by one escape at the warmest temperature, and is held "
                "at 0. If each row is a mean of many runs, add the column escape_time_error."
            )
        elif not is_determined(law.parameters()["lag"]):
            notes.append("The lag is not determined, and may be 0. If you know it, hold it.")
    if goodness["p_value"] is None:
        notes.append("Two temperatures cannot test the law: any two points lie on a line.")
    elif law.is_curved:
        notes.append(
            "The waits stray from one straight line (p < 0.01), so slope is only an average: see "
            "local_slopes, or narrow the temperatures."
        )
    if goodness["shape_p_value"] is not None and goodness["shape_p_value"] < 0.01:
        notes.append("The times are not a lag plus an exponential wait (p < 0.01).")
    return notes
