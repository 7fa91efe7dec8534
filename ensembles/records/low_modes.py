"""The occupations of the longest waves, which show where the condensate is."""

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.variables import Variables
from tgpe.ensembles.running.loop import Run
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import error_of_mean
from tgpe.solver.totals import occupations

_MOST_WAVES = 5  # along the longest side

LOW_MODE_RESULTS = {
    "occupation": "Mean of |A_k|² per mode in each shell `k2` = k², up to 25 times the smallest.",
    "fullest_mode_k2": "k² of the mode that is fullest on average.",
    "fullest_mode_occupation": "Its mean |A_k|².",
    "condensate_left_zero": "Whether a mode or shell is fuller than k = 0, beyond the noise.",
}


class LowModes:
    def __init__(self, model: Model) -> None:
        largest = (_MOST_WAVES * model.box.smallest_wavenumber) ** 2
        self._index = np.flatnonzero(model.modes.k2 <= largest * (1 + 1e-9))
        self._k2 = model.modes.k2[self._index].round(12)

    def of(self, amplitudes: NDArray) -> NDArray:
        return occupations(amplitudes[self._index]).astype(np.float32)

    def variables(self, series: NDArray) -> Variables:
        """From a series of what `of` returns."""
        shells = np.unique(self._k2)
        by_shell = np.stack([series[:, self._k2 == k2].mean(axis=1, dtype=float) for k2 in shells])
        means = by_shell.mean(axis=1)
        fullest = int(series.mean(axis=0, dtype=float).argmax())
        # Without a condensate the lowest modes are about equally full, and chance picks one.
        rivals = ((by_shell[means.argmax()], 2), (series[:, fullest], 3.5))
        left = any(_is_positive(rival - by_shell[0], sigmas) for rival, sigmas in rivals)
        return {
            "k2": ("k2", shells),
            "occupation": ("k2", means),
            "occupation_error": ("k2", np.array([error_of_mean(s) for s in by_shell], float)),
            "fullest_mode_k2": self._k2[fullest].item(),
            "fullest_mode_occupation": float(series[:, fullest].mean(dtype=float)),
            "condensate_left_zero": left,
        }


def without_false_condensate(run: Run, variables: Variables) -> Variables:
    """Leaves out what takes k = 0 for the condensate, if the condensate is clearly elsewhere.

    The paper's model keeps those results, since the paper's figures show them.
    """
    if not variables["condensate_left_zero"]:
        return variables
    _, occupation = variables["occupation"]
    is_elsewhere = variables["fullest_mode_occupation"] > 2 * occupation[0]
    is_left_out = is_elsewhere and run.model.projector != "double"
    run.warn(
        "The fullest mode is not k = 0, so condensate_fraction and binder "
        f"{'are left out' if is_left_out else 'mislead'}: see `occupation`."
    )
    false = ("condensate_fraction", "binder") if is_left_out else ()
    return {name: x for name, x in variables.items() if name.removesuffix("_error") not in false}


def _is_positive(series: NDArray, sigmas: float) -> bool:
    return bool(series.mean() > sigmas * (error_of_mean(series) or 0))
