"""The escape of the condensate from k = 0 under counterflow."""

from typing import Annotated, ClassVar

import xarray as xr
from pydantic import Field

from tgpe.ensembles.experiment import OFF_STREAM, Experiment
from tgpe.ensembles.experiments.parameters import Counterflow, StoreField, Temperature
from tgpe.ensembles.loop import Run, Tracker
from tgpe.ensembles.recorders import checks
from tgpe.ensembles.recorders.low_modes import LOW_MODE_RESULTS, LowModes
from tgpe.ensembles.recorders.variables import FIELD_RESULTS, field_variables
from tgpe.solver.bath import Bath
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step


class Escape(Experiment):
    """The time until counterflow nucleates a vortex ring that takes the condensate from k = 0.

    The SGLE starts from ψ = 1 and holds the density at 1. The run stops at the first step at
    which another mode holds more than k = 0.
    """

    name = "escape"
    may_stop_early = True
    results: ClassVar = {
        "escape_time": "When it escaped, or `max_time` if it stayed.",
        "escaped": "Whether it escaped.",
        **checks.EQUIPARTITION_RESULTS,
        **LOW_MODE_RESULTS,
        "condensate_series": "|A₀|² over `time`.",
        "momentum_series": "The momentum over `time`.",
        **FIELD_RESULTS,
    }

    temperature: Temperature
    counterflow: Counterflow
    max_time: Annotated[float, OFF_STREAM] = Field(600.0, gt=0, description="When to give up.")
    record_interval: Annotated[float, OFF_STREAM] = Field(
        0.5, gt=0, description="Time between the points of the stored series."
    )
    store_field: StoreField = False

    def _bath(self, model: Model) -> Bath:
        return Bath.checked(model, self.temperature, self.counterflow)

    def evaluations(self, model: Model) -> float:
        return self.max_time / (self.time_step or default_sgle_step(self._bath(model)))

    def disk(self, model: Model) -> float:
        series = 20 * self.max_time / self.record_interval
        return 10e3 + series + self.store_field * model.field_bytes

    def simulate(self, run: Run) -> xr.Dataset:
        model, bath, low_modes = run.model, self._bath(run.model), LowModes(run.model)
        sgle = SGLE(
            State.uniform(model),
            temperature=self.temperature,
            counterflow=self.counterflow,
            time_step=self.time_step,
            rng=run.rng,
        )

        def sample() -> dict:
            totals = sgle.totals
            return {
                "condensate": totals.condensate,
                "momentum": totals.momentum,
                "equipartition": bath.equipartition(totals, sgle.chemical_potential),
                "low_modes": low_modes.of(sgle.amplitudes),
            }

        tracker = Tracker(sample, every=self.record_interval)
        escaped = run.advance(
            sgle, self.max_time, tracker, until=lambda: not sgle.condensate_is_fullest()
        )
        # An unstable step also empties k = 0, long before it overflows.
        sgle.require_stable()
        series = tracker.series()
        warmed = slice(min(1, len(tracker.times) - 1), None)
        variables = {
            "escape_time": min(round(sgle.time, 9), self.max_time) if escaped else self.max_time,
            "escaped": escaped,
            **checks.equipartition(run, series["equipartition"][warmed], self.temperature),
            **low_modes.variables(series["low_modes"][warmed]),
            "time": ("time", tracker.times),
            "condensate_series": ("time", series["condensate"]),
            "momentum_series": ("time", series["momentum"]),
        }
        return xr.Dataset(variables | (field_variables(sgle.state) if self.store_field else {}))
