"""With no bath, the atoms that are left and lost add up, and a steady equation keeps its energy."""

import math
from typing import ClassVar

import numpy as np

from tgpe.ensembles.records.cloud import energies
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.errors import DivergenceError
from tgpe.solver.steppers.tgpe import TGPE
from tgpe.solver.totals import Totals

_MOST_DRIFT, _MOST_DRIFT_OF_A_GAS = 0.01, 1e-3
_STEPS_BETWEEN_LOOKS = 16
_SHORTEST_STEP = 1 / 16  # of the first one

DRIFT_RESULTS = {"energy_drift": "Change of the energy over the run, over e_kin + e_q + e_int."}


class Conservation(Check):
    name = "conservation"
    results: ClassVar = {
        "energy_drift": "If it is conserved: its change, over the energy above the potential's "
        "bottom."
    }

    def begin(self, first: Frame, duration: float) -> None:
        first, self.equation = first.inner, first.inner.context.equation
        self._first, self._scale = first.totals, 0.0
        if not self.context.in_box_units:
            kinetic, potential, compression = first.shared(energies)
            bottom = self.equation.potential_range(0.0)[0] * self._first.atoms
            self._scale = kinetic + abs(potential - bottom) + abs(compression)

    def report(self, series: Series, out: Results) -> None:
        if self.context.has_bath:
            return
        first, last = self._first, series.final.inner.totals
        if self.context.in_box_units:
            add_energy_drift(out, self.context.run, first, last)
            return
        drift = (last.atoms + series.final.lost_atoms) / first.atoms - 1 if first.atoms else 0.0
        if not (self.equation.is_driven or self.equation.is_lossy):
            change = (last.energy - first.energy) / self._scale if self._scale else 0.0
            out.add("energy_drift", change)
            drift = max(drift, change, key=abs)
        if abs(drift) > _MOST_DRIFT_OF_A_GAS:
            self.warn(f"The atoms or the energy drifted by {drift:.2%}: lower time_step.")


def _drift(start: Totals, end: Totals) -> float:
    # The floor serves the fluid at rest, which has no excitations to compare with.
    scale = max(start.excitation_energy, 1e-3 * start.quartic_energy)
    return (end.energy - start.energy) / scale if scale else 0.0


def add_energy_drift(out: Results, run: Run, start: Totals, end: Totals) -> None:
    """In box units."""
    if abs(drift := _drift(start, end)) > _MOST_DRIFT:
        cure = "lower time_step" + (
            ', or take precision = "float64"' if run.model.precision == "float32" else ""
        )
        run.warn(f"The energy drifted by over 1%: {cure}.")
    out.add("energy_drift", drift)


def step_guard(tgpe: TGPE, time_step: float | None) -> Tracker:
    """Halves an automatic step as the energy drifts, so that the drift stays near 0.5% at most.

    The first step suits a thermal fluid for a few hundred time units. A field that is far from
    uniform, or a longer run, needs a shorter one. It does nothing if `time_step` is given.
    """
    start, first_step = tgpe.totals, tgpe.time_step
    rounding = (
        0.1 * np.finfo(tgpe.model.real_type).eps * (start.gradient_energy + start.quartic_energy)
    )

    def look() -> None:
        now = tgpe.totals
        if abs(now.energy - start.energy) <= rounding * tgpe.evaluations:  # no step cures that
            return
        drift, shortened = abs(_drift(start, now)), tgpe.time_step / first_step
        if drift > _MOST_DRIFT:
            raise DivergenceError(
                f"The energy had drifted by {drift:.1%} at t = {tgpe.time:.4g}. This field needs a "
                f"time_step of about {tgpe.time_step / 4:.2g}."
            )
        if drift > _MOST_DRIFT / 2 * (1 - shortened / 2) and shortened > _SHORTEST_STEP:
            tgpe.time_step /= 2

    return Tracker(look, every=math.inf if time_step else _STEPS_BETWEEN_LOOKS * first_step)
