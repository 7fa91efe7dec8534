"""The occupations of the longest waves, which show where the condensate is."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.statistics.estimates import error_of_mean
from tgpe.solver.totals import occupations

_MOST_WAVES = 5  # along the longest side


class LowModes(Record):
    name, axes = "occupation", ("k2",)
    results: ClassVar = {
        "occupation": "Mean of |A_k|² per mode in each shell `k2` = k², up to 25 times the "
        "smallest.",
        "fullest_mode_k2": "k² of the mode that is fullest on average.",
        "fullest_mode_occupation": "Its mean |A_k|².",
        "condensate_left_zero": "Whether a mode or shell is fuller than k = 0, beyond the noise.",
    }
    averages: ClassVar = results

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        k2, largest = self.equation.modes.k2, _MOST_WAVES * self.equation.box.smallest_wavenumber
        self._index = np.flatnonzero(k2 <= largest**2 * (1 + 1e-9))
        self._k2 = k2[self._index].round(12)

    def sample(self, frame: Frame) -> NDArray:
        return occupations(frame.amplitudes[self._index]).astype(np.float32)

    def report(self, series: Series, out: Results) -> None:
        values, shells = series.values[series.late], np.unique(self._k2)
        by_shell = np.stack([values[:, self._k2 == k2].mean(axis=1, dtype=float) for k2 in shells])
        means = by_shell.mean(axis=1)
        fullest = int(values.mean(axis=0, dtype=float).argmax())
        # Without a condensate the lowest modes are about equally full, and chance picks one.
        rivals = ((by_shell[means.argmax()], 2), (values[:, fullest], 3.5))
        left = any(_is_positive(rival - by_shell[0], sigmas) for rival, sigmas in rivals)
        errors = np.array([error_of_mean(shell) for shell in by_shell], float)
        out.add_axis("k2", shells)
        out.add("occupation", means, q.NUMBER, "k2")
        out.add("occupation_error", errors, q.NUMBER, "k2")
        out.add("fullest_mode_k2", self._k2[fullest].item())
        out.add("fullest_mode_occupation", float(values[:, fullest].mean(dtype=float)))
        out.add("condensate_left_zero", left)

    report_average = report

    def most_samples(self, evaluations: float) -> float:
        return math.inf

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(disk=4 * min(equation.mode_count, (2 * _MOST_WAVES) ** equation.dimension))

    def drop_false_condensate(self, out: Results) -> None:
        """Leave out what takes k = 0 for the condensate, if the condensate is clearly elsewhere.

        The paper's model keeps those results, since the paper's figures show them.
        """
        if not out["condensate_left_zero"]:
            return
        is_elsewhere = out["fullest_mode_occupation"] > 2 * out["occupation"][0]
        is_left_out = is_elsewhere and self.equation.projector != "double"
        self.warn(
            "The fullest mode is not k = 0, so condensate_fraction and binder "
            f"{'are left out' if is_left_out else 'mislead'}: see `occupation`."
        )
        for name in ("condensate_fraction", "binder") if is_left_out else ():
            out.variables.pop(name, None)
            out.variables.pop(f"{name}_error", None)


def _is_positive(series: NDArray, sigmas: float) -> bool:
    return bool(series.mean() > sigmas * (error_of_mean(series) or 0))
