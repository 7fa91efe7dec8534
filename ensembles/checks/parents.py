"""Whether a run's grid keeps the field of its parent."""

from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.field_spectrum import FieldSpectrum, resolution_for
from tgpe.solver.state import State
from tgpe.solver.totals import occupations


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
