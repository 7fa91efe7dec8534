"""The checks that every run of an equation carries with it."""

from numpy.typing import NDArray

from tgpe.ensembles.experiments.recorders.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.solver.diagnostics.totals import Totals, occupations
from tgpe.solver.errors import ParameterError
from tgpe.solver.field_spectrum import FieldSpectrum, resolution_for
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
