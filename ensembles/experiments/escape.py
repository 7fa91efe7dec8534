"""The escape of the condensate from k = 0 under counterflow."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.records import checks
from tgpe.ensembles.records.jump import JUMP_RESULTS, Jump, jump_memory
from tgpe.ensembles.records.low_modes import LOW_MODE_RESULTS, LowModes
from tgpe.ensembles.records.structure import structure_memory
from tgpe.ensembles.records.variables import (
    FIELD_RESULTS,
    dataset,
    field_variables,
    record_count,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.running.watch import Watch
from tgpe.ensembles.systems.keys import Counterflow, StoreField, Temperature
from tgpe.solver.bath import Bath
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step
from tgpe.solver.vortices.winding import Winding

if TYPE_CHECKING:
    import xarray as xr


def escape_test(sgle: SGLE) -> Callable[[], bool]:
    if sgle.model.dimension > 1:
        return lambda: not sgle.condensate_is_fullest()
    ring = Winding(sgle.model)  # on a long ring, phonons alone can empty k = 0
    return lambda: not sgle.condensate_is_fullest() and ring.of(sgle.amplitudes) != 0


class Escape(AnyBoxExperiment):
    """The time until counterflow takes the condensate from k = 0, by a vortex ring.

    The SGLE starts from ψ = 1 and holds the density at 1. The run stops at the first step at
    which another mode holds more than k = 0, or goes on for `after_escape` to record the jump.
    In 2D it takes a vortex pair. In 1D it takes a phase slip, so the phase must wind as well.
    """

    name = "escape"
    protocol_name = Protocol.ESCAPE
    may_stop_early = True
    results: ClassVar = {
        "escape_time": "When it escaped, or `max_time` if it stayed.",
        "escaped": "Whether it escaped.",
        **checks.EQUIPARTITION_RESULTS,
        **LOW_MODE_RESULTS,
        "condensate_series": "|A₀|² over `time`.",
        "first_mode_series": "|A_k|² of the longest wave along the counterflow, over `time`.",
        "momentum_series": "The momentum over `time`.",
        "winding_series": "In 1D, the winding number over `time`.",
        **JUMP_RESULTS,
        **FIELD_RESULTS,
    }

    temperature: Temperature
    counterflow: Counterflow
    max_time: Annotated[float, OFF_STREAM] = Field(600.0, gt=0, description="When to give up.")
    after_escape: Annotated[float, OFF_STREAM] = Field(
        0.0, ge=0, description="Go on for this long, and store the vortices and both states."
    )
    record_interval: Annotated[float, OFF_STREAM] = Field(
        0.5, gt=0, description="Time between the points of the stored series."
    )
    store_field: StoreField = False

    def _bath(self, model: Model) -> Bath:
        return Bath.checked(model, self.temperature, self.counterflow)

    def check(self, model: Model) -> None:
        if not model.modes.reaches[-1]:
            last = model.box.axes[-1]
            raise ValueError(f"No wave fits along the counterflow: raise aspect_{last}.")

    def _step(self, model: Model) -> float:
        return self.time_step or default_sgle_step(self._bath(model))

    def evaluations(self, model: Model) -> float:
        return (self.max_time + self.after_escape) / self._step(model)

    def memory(self, model: Model) -> float:
        recording = jump_memory(model) + structure_memory(model)
        return super().memory(model) + bool(self.after_escape) * recording

    def disk(self, model: Model) -> float:
        records = record_count(self.max_time, self.record_interval, self._step(model))
        series = 28 * records + 2e5 * bool(self.after_escape)
        return 10e3 + series + self.store_field * model.field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        model, bath, low_modes = run.model, self._bath(run.model), LowModes(run.model)
        sgle = SGLE(
            State.uniform(model),
            temperature=self.temperature,
            counterflow=self.counterflow,
            time_step=self.time_step,
            rng=run.rng,
        )
        first_mode = model.modes.zero + (1 if self.counterflow >= 0 else -1)
        ring = Winding(model) if model.dimension == 1 else None

        def sample() -> dict:
            totals = sgle.totals
            return ({"winding": ring.of(sgle.amplitudes)} if ring else {}) | {
                "condensate": totals.condensate,
                "first_mode": abs(complex(sgle.amplitudes[first_mode])) ** 2,
                "momentum": totals.momentum,
                "equipartition": bath.equipartition(totals, sgle.chemical_potential),
                "low_modes": low_modes.of(sgle.amplitudes),
            }

        tracker = Tracker(sample, every=self.record_interval)
        jump = Jump(sgle, self.temperature, self.after_escape)
        trackers = [tracker, jump.before] if self.after_escape else [tracker]
        escaped = run.advance(sgle, self.max_time, *trackers, until=Watch(escape_test(sgle)))
        # An unstable step also empties k = 0, long before it overflows.
        sgle.require_stable()
        series = tracker.series()
        warmed = slice(min(1, len(tracker.times) - 1), None)
        variables = {
            "escape_time": min(round(sgle.time, 9), self.max_time) if escaped else self.max_time,
            "escaped": escaped,
            **checks.equipartition(run, series["equipartition"][warmed], self.temperature),
            **low_modes.variables(series["low_modes"][warmed]),
        }
        if escaped and self.after_escape:
            run.advance(sgle, self.after_escape, tracker, jump.after)
            series, variables = tracker.series(), variables | jump.variables()
        for name in ("condensate", "first_mode", "momentum", *["winding"] * bool(ring)):
            variables[f"{name}_series"] = ("time", series[name])
        variables |= field_variables(sgle.state) if self.store_field else {}
        return dataset(variables, {"time": tracker.times})
