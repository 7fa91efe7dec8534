"""What the saddle predicts: the barrier, and Langer's rate with no free parameter."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.waits import sources
from tgpe.analysis.fits.waits.point import Point, from_log
from tgpe.analysis.fits.waits.saddles import saddle_rows

LANGER_COLOUR = 6
_WEAK_DAMPING = 0.5  # below it, the diffusion of energy begins to limit the rate
_LOW_BARRIER = 5.0  # in k_B·T


@dataclass(frozen=True)
class Theory:
    """`slope` is the barrier as a temperature, and `freedom` the saddle's free directions.

    `prefactors` has Langer's at each temperature of the runs whose damping has one.
    """

    slope: float | None = None
    freedom: int = 0
    tells_freedom: bool = False  # an older run only tells the dimension of its nucleus
    nucleus_dimension: int | None = None  # in box units
    prefactors: dict[float, float] = field(default_factory=dict)

    def log_waits(self, temperatures: NDArray) -> NDArray:
        """Langer's. Between the runs' temperatures the prefactor is interpolated."""
        assert self.slope is not None
        known, logs = list(self.prefactors), np.log(list(self.prefactors.values()))
        height = self.slope / temperatures
        return height - self.freedom / 2 * np.log(height) - np.interp(temperatures, known, logs)

    def log_wait(self, temperature: float) -> float | None:
        """None outside the temperatures with a prefactor, or at one that lacks it."""
        if not np.isclose(list(self.prefactors), temperature, 1e-9, 0).any():
            return None
        return float(self.log_waits(np.array(temperature)))

    def comparison(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {"saddle_slope": self.slope}
        if self.tells_freedom:
            found["free_directions"] = self.freedom
        if (prefactors := list(self.prefactors.values())) and np.allclose(
            prefactors, prefactors[0], 1e-3, 0
        ):
            found["langer_prefactor"] = prefactors[0]
        return found

    def rows(self, points: list[Point]) -> list[dict[str, Any]]:
        """The measured rate over Langer's, at each point that has both."""
        return [
            {
                "temperature": point.temperature,
                "method": point.method,
                "barrier_over_t": (self.slope or 0) / point.temperature,
                "langer_wait": from_log(log_wait, None).value,
                "rate_over_langer": from_log(log_wait - point.log_wait, point.error),
            }
            for point in points
            if (log_wait := self.log_wait(point.temperature)) is not None
            and math.isfinite(point.log_wait)
        ]


def theory_of(data: Data) -> Theory:
    """Whatever limits the comparison goes into the notes."""
    dimension = None
    if not sources.is_gas(data.rows):
        model, flow = data.model(), data.conditions.get("counterflow")
        has_flow = isinstance(flow, float) and not data.unit("counterflow")
        if model is None or not has_flow or sources.has_own_times(data.rows):
            return Theory()
        dimension = model.dimension
    if (saddles := saddle_rows(data)).empty:
        return Theory(nucleus_dimension=dimension)
    slope, freedom = float(saddles["arrhenius_slope"].iloc[0]), _first(saddles, "free_directions")
    if dimension:
        dimension = int(_first(saddles, "nucleus_dimension") or dimension)
    if freedom is None:
        return Theory(slope, dimension or 0, False, dimension)
    theory = Theory(slope, int(freedom), True, dimension, _prefactors(data, saddles))
    data.notes += _cautions(data, theory)
    return theory


def _numbers(rows: pd.DataFrame, column: str) -> NDArray:
    """NaN where a row has none."""
    return pd.to_numeric(rows.reindex(columns=[column])[column], errors="coerce").to_numpy(float)


def _first(rows: pd.DataFrame, column: str) -> float | None:
    return next(filter(math.isfinite, _numbers(rows, column)), None)


def _dampings(data: Data) -> dict[float, float]:
    """At each temperature above 0, the coldest first. In box units there is none, and it is NaN."""
    pairs = zip(_numbers(data.rows, "temperature"), _numbers(data.rows, "damping"), strict=True)
    return {float(heat): float(damping) for heat, damping in sorted(pairs) if heat > 0}


def _prefactors(data: Data, saddles: pd.DataFrame) -> dict[float, float]:
    """A prefactor holds only for the damping of the run that found it."""
    known, found = _numbers(saddles, "langer_prefactor"), {}
    for temperature, damping in _dampings(data).items():
        is_same = np.isclose(_numbers(saddles, "damping"), damping, 1e-5, 0, equal_nan=True)
        if (own := known[is_same & (known > 0)]).size:
            found[temperature] = float(own[0])
    return found


def _cautions(data: Data, theory: Theory) -> list[str]:
    dampings, notes = _dampings(data), []
    lacking = [x for heat, x in dampings.items() if heat not in theory.prefactors and x > 0]
    if lacking:
        values = ", ".join(f"{x:.7g}" for x in dict.fromkeys(lacking))
        notes.append(
            f"No run has Langer's prefactor at damping = {values}. A saddle run with that damping "
            "gives it, if the modes are few enough."
        )
    if any(dampings[heat] < _WEAK_DAMPING for heat in theory.prefactors):
        notes.append(
            "At a damping well below 1, Langer's rate is an upper bound: the bath brings energy "
            "too slowly to keep the saddle's neighbourhood in equilibrium."
        )
    if theory.slope and theory.slope < _LOW_BARRIER * max(theory.prefactors, default=0):
        notes.append(
            "Langer's rate is for a barrier far above T, and some runs have under "
            f"{_LOW_BARRIER:g}·T."
        )
    return notes
