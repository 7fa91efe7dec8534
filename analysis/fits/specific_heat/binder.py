"""T_λ for a scan, from the Binder ratios of all the grids of its catalog that share it."""

import numpy as np

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.critical_point.fit import CriticalPoint, scale_of
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.run_warnings import warning_notes

_SAME_SCALE = 1e-3  # of ξ·𝒩^⅓, which fixes T_λ


def binder_temperature(scan: Data) -> Parameter:
    if scan.runs is None:
        raise FitError(
            'critical_temperature = "binder" reads other grids from the catalog, so it takes no '
            "table. Run the fit critical-point, and hold its T_λ."
        )
    model = CriticalPoint.model_validate({})
    same = {name: x for name, x in scan.conditions.items() if name not in model.varies}
    data = Data(scan.related_runs(scan.rows["experiment"].iloc[0], **same), model.takes, ())
    data.drop(abs(scale_of(data) / scale_of(scan)[0] - 1) > _SAME_SCALE, "have another T_λ")
    try:
        data.require_agreement(model.varies)
        data = _grids_that_cross(data, model, scan.notes)
        fit = model.fit(data)
    except FitError as error:
        raise FitError(
            f"The Binder ratio gives no T_λ. {error} The runs must agree with the scan in ξ·𝒩^⅓ "
            "and in what is held, as in the study amplitude-ratio."
        ) from None
    main, *others = (
        row["critical_temperature"]
        for row in fit.tables["variants"]
        if "biased" not in row["variant"]
    )
    shift = max((abs(other.value - main.value) for other in others), default=0.0)
    if main.error is None:
        raise FitError("The Binder ratios give T_λ no error. Add runs near the transition.")
    found = Parameter.of(main.value, np.hypot(main.error, shift))
    grids = ", ".join(f"{row['resolution']}³" for row in fit.tables["grids"])
    scan.notes.append(
        f"T_λ = {found} is the fit critical-point of {fit.runs} runs at {grids}. Its error covers "
        "that fit's variants, and is carried through."
    )
    scan.notes += warning_notes(data.rows, "Binder run")
    return found


def _grids_that_cross(data: Data, model: CriticalPoint, notes: list[str]) -> Data:
    """A scan's own grid often has no runs close enough to T_λ to be reweighted."""
    resolutions, usable = data.numbers("resolution"), []
    for resolution in np.unique(resolutions):
        try:
            model.grid(data, resolution)
            usable.append(resolution)
        except FitError:
            notes.append(f"T_λ leaves out {resolution:g}³, whose runs give no Binder crossing.")
    if len(usable) < 2:
        raise FitError(f"It needs a crossing on two grids or more, and {len(usable)} have one.")
    return data.where(np.isin(resolutions, usable))
