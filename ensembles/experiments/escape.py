"""The escape of the condensate from k = 0 under counterflow."""

from collections.abc import Callable
from typing import Any, ClassVar

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.checks.equipartition import EQUIPARTITION_RESULTS, Equipartition
from tgpe.ensembles.protocols.escape import ESCAPE_RESULTS, Escaping
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.jump import JUMP_RESULTS
from tgpe.ensembles.records.occupation import LowModes
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.systems.base import Motion
from tgpe.ensembles.systems.box_keys import BoxInCounterflow
from tgpe.solver.steppers.sgle import SGLE
from tgpe.solver.vortices.winding import Winding


def has_left_zero(sgle: SGLE) -> Callable[[], bool]:
    """On a long ring phonons alone can empty k = 0, so there the phase must wind as well."""
    ring = Winding(sgle.model) if sgle.model.dimension == 1 else None

    def test() -> bool:
        if sgle.condensate_is_fullest() or (ring and ring.of(sgle.amplitudes) == 0):
            return False
        sgle.require_stable()  # an unstable step also empties k = 0, long before it overflows
        return True

    return test


class Superflow(Record):
    name = "superflow"
    results: ClassVar = {
        "condensate_series": "|A₀|² over `time`.",
        "first_mode_series": "|A_k|² of the longest wave along the counterflow, over `time`.",
        "momentum_series": "The momentum over `time`.",
        "winding_series": "In 1D, the winding number over `time`.",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._first_mode = self.equation.modes.zero + (
            1 if context.keys["counterflow"] >= 0 else -1
        )
        self._ring = Winding(self.equation) if self.equation.dimension == 1 else None

    def sample(self, frame: Frame) -> dict[str, float]:
        return ({"winding": self._ring.of(frame.amplitudes)} if self._ring else {}) | {
            "condensate": frame.totals.condensate,
            "first_mode": abs(complex(frame.amplitudes[self._first_mode])) ** 2,
            "momentum": frame.totals.momentum,
        }

    def report(self, series: Series, out: Results) -> None:
        for name in series.names:
            out.add(f"{name}_series", series[name], NUMBER, "time")


class Escape(Escaping, BoxInCounterflow):
    """The time until counterflow takes the condensate from k = 0, by a vortex ring.

    The SGLE starts from ψ = 1 and holds the density at 1. The run stops at the first step at
    which another mode holds more than k = 0, or goes on for `after_escape` to record the jump.
    In 2D it takes a vortex pair. In 1D it takes a phase slip, so the phase must wind as well.
    """

    name = "escape"
    averaged, records_jump = (Equipartition, LowModes), True
    results: ClassVar = {
        **ESCAPE_RESULTS,
        **EQUIPARTITION_RESULTS,
        **LowModes.results,
        **Superflow.results,
        **JUMP_RESULTS,
        **FIELD_RESULTS,
    }

    def check(self, model: Any) -> None:
        if not model.modes.reaches[-1]:
            last = model.box.axes[-1]
            raise ValueError(f"No wave fits along the counterflow: raise aspect_{last}.")

    def followed(self) -> list[type[Record]]:
        return [Superflow]

    def escape_test(self, motion: Motion) -> EscapeTest:
        sgle: Any = motion.stepper
        return EscapeTest(sgle, has_left_zero(sgle))
