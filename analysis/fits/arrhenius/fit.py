"""The Arrhenius law of escape times."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius import panels
from tgpe.analysis.fits.arrhenius.law import Law, local_slopes
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit, is_determined, readable
from tgpe.analysis.fits.waits import replicas, sources
from tgpe.analysis.fits.waits.evidence import Evidence, evidence_of
from tgpe.analysis.fits.waits.model import WaitModel
from tgpe.analysis.fits.waits.theory import Theory, theory_of
from tgpe.analysis.fits.waits.units import Units, stated
from tgpe.catalog.run_store.ancestry import PARENT
from tgpe.solver.initial_states.steady_vortices import NUCLEI
from tgpe.solver.vortices.thin_ring import thin_ring_slope

_FEWEST_COLD = 3  # temperatures


class Arrhenius(WaitModel):
    """Escape time = lag + an exponential wait of mean prefactor·exp(slope/T).

    A likelihood fit of single escape times, in which runs that never escaped count too, and of the
    mean rates of splitting runs. A table needs `temperature` and `escape_time`, and `escaped`
    or `max_time` if some stayed. It may have `rate` instead of `escape_time`.
    """

    name = "arrhenius"
    varies = ("temperature", *sources.OF_SPLITTING, *sources.OF_THE_START)

    def choose_rows(self, data: Data) -> None:
        super().choose_rows(data)
        inherited = f"{PARENT}temperature"
        has_own = data.has("temperature") and data.rows["temperature"].ne(0).any()
        if not has_own and data.has(inherited):
            data.rows = data.rows.assign(temperature=data.rows[inherited])
            data.notes.append("These runs have no bath, so the temperature is their parents'.")

    def varying(self, rows: pd.DataFrame) -> list[str]:
        return [*sources.temperature_keys(rows), *super().varying(rows)]

    def fit(self, data: Data) -> Fit:
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0, where none escapes")
        replicas.prefer_new(data)
        held, units = self.held_lag, Units.of(data)
        evidence = evidence_of(data, held or 0.0)
        _require_two_temperatures(evidence, data)
        law = Law(evidence, held)
        cold, slopes = _cold_law(law, held), local_slopes(law.points)
        goodness = law.goodness | {"shape_p_value": law.shape_p_value()}
        parameters, theory = law.parameters(), theory_of(data)
        if cold:
            found = {"cold_slope": cold.slope}
            parameters = found | parameters if law.is_curved else parameters | found
        comparison = _comparison(data, theory, law, cold)
        thin = comparison.get("thin_ring_slope")
        drawn = panels.law_panels(law, cold, theory, thin, units)
        drawn += [panels.survival_panel(law, units)] if evidence.escapes.times.size else []
        drawn += [panels.slope_panel(slopes, theory, thin, units)] if len(slopes) > 1 else []
        tables = {
            "temperatures": [{"temperature": one.temperature} | one.row() for one in law.points],
            "local_slopes": [one._asdict() for one in slopes],
        }
        if ratios := theory.rows(law.points):
            tables["langer"] = ratios
        return Fit(
            self.name,
            int(evidence.runs.sum()),
            parameters,
            data.conditions | data.unit_conditions() | self.held(),
            goodness,
            comparison,
            tables,
            data.notes + _cautions(law, goodness, held, units) + _explanations(data, theory, thin),
            drawn,
            _summary(law, cold, theory, units),
            units.by_name(data),
        )


def _require_two_temperatures(evidence: Evidence, data: Data) -> None:
    seen = evidence.has_wait
    if (count := len(set(evidence.temperatures[seen]))) < 2:
        length = "duration" if sources.has_own_times(data.rows) else "max_time"
        raise FitError(
            f"A slope needs escapes at two temperatures or more, and {evidence.runs[seen].sum()} "
            f"of these {evidence.runs.sum()} runs escaped, at {count}. Add temperatures or raise "
            f"{length}, or use the experiment {data.shipped_name(sources.RATES)}. For one "
            "temperature, use the fit lifetime."
        )


def _cold_law(law: Law, held_lag: float | None) -> Law | None:
    """Of the colder half of the range of 1/T, if there are rates or the whole law is curved."""
    evidence = law.evidence
    seen = np.unique(evidence.temperatures[evidence.has_wait])
    if seen.size <= _FEWEST_COLD or not (law.is_curved or evidence.means.are_rates.any()):
        return None
    warmest = max(2 / (1 / seen[0] + 1 / seen[-1]), seen[_FEWEST_COLD - 1])
    return Law(evidence.where(evidence.temperatures <= warmest), held_lag)


def _comparison(data: Data, theory: Theory, law: Law, cold: Law | None) -> dict[str, float | None]:
    found: dict[str, float | None] = {} if sources.is_gas(data.rows) else {"thin_ring_slope": None}
    if theory.nucleus_dimension == 3 and (model := data.model()):
        found["thin_ring_slope"] = thin_ring_slope(model, data.conditions["counterflow"])
    found |= theory.comparison()
    if theory.slope and (cold or theory.tells_freedom):
        typical = 1 / (1 / np.unique((cold or law).evidence.temperatures)).mean()
        found["saddle_cold_slope"] = float(theory.slope - theory.freedom / 2 * typical)
    return found


def _summary(law: Law, cold: Law | None, theory: Theory, units: Units) -> str:
    def span(one: Law) -> str:
        temperatures = one.evidence.temperatures
        return f"T = {units.kelvin(temperatures.min())} to {units.kelvin(temperatures.max())}"

    shown = cold if cold and law.is_curved else law
    text = f"{stated('the Arrhenius slope', shown.slope, units.temperature)} from {span(shown)}"
    if cold and shown is law and is_determined(cold.slope):
        text += f", and {readable(cold.slope, units.temperature)} from {span(cold)}"
    if theory.slope and is_determined(shown.slope):
        text += f", where the saddle gives {units.kelvin(theory.slope, 3)} at T = 0"
    return (
        f"The waits follow no one straight line, and {text}." if law.is_curved else f"T{text[1:]}."
    )


def _explanations(data: Data, theory: Theory, thin: float | None) -> list[str]:
    notes = []
    if data.has("damping") and data.rows["damping"].nunique() > 1:
        notes.append("The damping follows the temperature, and that is part of the slope.")
    if thin is None and theory.slope is None:
        return notes
    if dimension := theory.nucleus_dimension:
        paper = "thin_ring_slope is the paper's formula, which is too low for a ring of a few ξ. "
        freedom = theory.freedom if theory.slope else dimension
        notes.append(
            f"The slopes differ for a reason. {paper if dimension == 3 else ''}saddle_slope is the "
            "true barrier at T = 0. A measured slope nears it from below as T falls: the "
            f"{NUCLEI[dimension]}'s freedom to sit anywhere takes {freedom / 2:g}·T off it, and a "
            "warm fluid changes it further."
        )
    else:
        lowered = f"The symmetries that the saddle breaks take {theory.freedom / 2:g}·T off it. "
        notes.append(
            "saddle_slope is the barrier at T = 0, which a measured slope nears as T falls. "
            f"{lowered if theory.freedom else ''}A warm gas has a barrier that differs from it."
        )
    return notes


def _cautions(
    law: Law, goodness: dict[str, Any], held_lag: float | None, units: Units
) -> list[str]:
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
    for one, other in itertools.pairwise(law.points):
        apart = abs(one.log_wait - other.log_wait) / math.hypot(one.error, other.error)
        if one.temperature == other.temperature and apart > 3:
            notes.append(
                f"At T = {units.kelvin(one.temperature)} the two methods differ by {apart:.2g} "
                "errors, which no line can fit."
            )
    if goodness["shape_p_value"] is not None and goodness["shape_p_value"] < 0.01:
        notes.append("The times are not a lag plus an exponential wait (p < 0.01).")
    return notes
