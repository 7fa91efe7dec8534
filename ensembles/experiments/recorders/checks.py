"""The checks that every run of an equation carries with it."""

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.experiments.recorders.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.solver.diagnostics.totals import Totals, occupations
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate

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


def energy_drift(run: Run, start: Totals, end: Totals) -> Variables:
    # The floor serves the fluid at rest, which has no excitations to compare with.
    scale = max(start.excitation_energy, 1e-3 * start.quartic_energy)
    drift = (end.energy - start.energy) / scale if scale else 0.0
    if abs(drift) > 0.01:
        run.warn("The energy drifted by over 1%: lower time_step.")
    return {"energy_drift": drift}


def dropped_modes(run: Run, field: NDArray, start: State) -> None:
    if occupations(start.amplitudes).sum() < 0.999 * np.mean(occupations(field)):
        run.warn("Over 0.1% of the initial density lies beyond kmax, and was dropped.")


def foreign_conventions(run: Run, field: NDArray) -> None:
    if not 0.5 < (density := float(occupations(field).mean())) < 2:
        run.warn(
            f"The initial density is {density:.2g}, but sound_speed, coherence_length and the "
            "zero of the energy are those of density 1. Is the field normalised otherwise?"
        )
    if any(_repeats_its_first_plane(np.moveaxis(field, axis, 0)) for axis in range(field.ndim)):
        run.warn(
            "The initial field's last plane repeats its first. The points must be 2πj/N, without "
            f"the end point 2π: pass psi[{', '.join([':-1'] * field.ndim)}]."
        )


def _repeats_its_first_plane(field: NDArray) -> bool:
    """A field that is even about the boundary between cells also has equal planes beside these."""
    if len(field) < 3:
        return False
    gap, inner_gap, step = (abs(field[a] - field[b]).max() for a, b in ((0, -1), (1, -2), (0, 1)))
    return bool(gap < 1e-6 * min(step, inner_gap))
