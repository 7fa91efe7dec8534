"""The checks that every run of an equation carries with it."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.errors import DivergenceError, ParameterError
from tgpe.solver.measurements.field_spectrum import FieldSpectrum, resolution_for
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.steppers.tgpe import TGPE
from tgpe.solver.totals import Totals, occupations

_MOST_DRIFT = 0.01
_STEPS_BETWEEN_LOOKS = 16
_SHORTEST_STEP = 1 / 16  # of the first one

EQUIPARTITION_RESULTS = {
    "equipartition_temperature": "Mean of G + 2Q − μ·density − w·momentum. Without bias it is T.",
}
DRIFT_RESULTS = {"energy_drift": "Change of the energy over the run, over e_kin + e_q + e_int."}


def equipartition(run: Run, series: NDArray, temperature: float) -> Variables:
    mean = Estimate.mean(series)
    error = mean.error()
    trusted = error is not None and series.size >= 50 and temperature > 0
    if trusted and abs(mean.value - temperature) > 0.01 * temperature + 4 * (error or 0):
        run.warn("The equipartition identity is off by over 1%: lower time_step.")
    return with_errors({"equipartition_temperature": mean})


def _drift(start: Totals, end: Totals) -> float:
    # The floor serves the fluid at rest, which has no excitations to compare with.
    scale = max(start.excitation_energy, 1e-3 * start.quartic_energy)
    return (end.energy - start.energy) / scale if scale else 0.0


def energy_drift(run: Run, start: Totals, end: Totals) -> Variables:
    if abs(drift := _drift(start, end)) > _MOST_DRIFT:
        cure = "lower time_step" + (
            ', or take precision = "float64"' if run.model.precision == "float32" else ""
        )
        run.warn(f"The energy drifted by over 1%: {cure}.")
    return {"energy_drift": drift}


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


def require_kept(field: NDArray, projected: State) -> None:
    """For the field of a parent, which planning cannot see before that has run.

    A warm parent's noise may be cut off, as the cutoff is part of a thermal model.
    """
    kept = occupations(projected.amplitudes).sum(dtype=float)
    if kept >= (1 - 1e-11) * occupations(field).mean(dtype=float):
        return
    spectrum, model = FieldSpectrum(field), projected.model
    density = spectrum.density
    if not (spectrum.is_kept(model, density) or spectrum.loses_only_noise(model)):
        resolution = resolution_for(model, spectrum.needed_kmax(model, density))
        cure = f"Take resolution = {resolution}" if resolution > model.resolution else "Raise kmax"
        raise ParameterError(
            f"Its parent's field has {spectrum.loss(model, density)} beyond the cutoff. {cure}."
        )
