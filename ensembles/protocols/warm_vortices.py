"""What `ring` and `lattice` share: vortices times a thermal state, followed under the TGPE."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.ensembles.checks.conservation import DRIFT_RESULTS, add_energy_drift, step_guard
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.records import motion
from tgpe.ensembles.records.fields import (
    FIELD_RESULTS,
    add_field,
)
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.systems.box_keys import Counterflow, Experiment, Temperature
from tgpe.solver.bath import Bath
from tgpe.solver.errors import ParameterError
from tgpe.solver.initial_states.newton import SteadyState, newton_memory
from tgpe.solver.initial_states.steady_vortices import product_state
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.steppers.sgle import SGLE, default_sgle_step
from tgpe.solver.steppers.tgpe import TGPE, typical_evaluations
from tgpe.solver.vortices.following import FOLLOWED, LatticeFollower, RingFollower

STEPS_BETWEEN_RECORDS = 6  # keeps tracking near 6% of the cost, and resolves the Kelvin waves
_WARMING_TIME = 2.0  # in 1/α: the longest waves then lack e⁻⁴ of their energy
_STORED_TIMES = 20

FOLLOWING_RESULTS = {
    "normal_density": "Of the thermal state: its momentum over w.",
    "fate": "`followed` to the end, `collapsed` or `reconnected`.",
    "followed_until": "The last time at which the vortex was seen.",
    **DRIFT_RESULTS,
    **motion.LINE_RESULTS,
    **FIELD_RESULTS,
}


class Followed(NamedTuple):
    times: NDArray
    series: dict[str, NDArray]
    measured: slice | None  # the records after the settling time, if there are enough
    out: Results


def shared_steady(run: Run, find: Callable[..., SteadyState], **settings: float) -> SteadyState:
    """Solved once for all the runs of a catalog."""

    def compute() -> dict:
        found = vars(find(run.model, **settings)).copy()
        return {"amplitudes": found.pop("state").amplitudes, **found}

    model = run.model.changed(precision="float64")
    arrays = run.shared([find.__name__, settings], compute, model)
    numbers = {name: float(value) for name, value in arrays.items() if name != "amplitudes"}
    return SteadyState(State(model, arrays["amplitudes"]), **numbers)


class WarmVortices(Experiment):
    may_stop_early = True

    temperature: Temperature = 0.0
    counterflow: Counterflow = 0.0
    duration: Annotated[float, OFF_STREAM] = Field(20.0, gt=0, description="The time to run for.")
    settling_time: Annotated[float | None, OFF_STREAM] = Field(
        None, ge=0, description="Left out of the means. Default: 3, or a quarter of a shorter run."
    )
    store_field: StoreField = False

    def derived_defaults(self) -> dict[str, Any]:
        return super().derived_defaults() | {"settling_time": min(3.0, self.duration / 4)}

    def check(self, model: Model) -> None:
        if (self.settling_time or 0) >= self.duration:
            raise ValueError("settling_time leaves nothing to measure: keep it below duration.")

    def evaluations(self, model: Model) -> float:
        step = default_sgle_step(Bath.checked(model, self.temperature, self.counterflow))
        warming = bool(self.temperature) * _WARMING_TIME / model.alpha / step
        newton = 30 * model.resolution
        return newton + warming + self.duration * typical_evaluations(model, self.time_step)

    def memory(self, model: Model) -> float:
        return super().memory(model) + newton_memory(model)

    def disk(self, model: Model) -> float:
        return 80e3 + 5 * self.evaluations(model) + self.store_field * model.field_bytes

    def follow(
        self,
        run: Run,
        vortices: State,
        follower: RingFollower | LatticeFollower,
        measure: Callable[[], dict[str, Any]],
    ) -> Followed:
        """Warm the vortices, and record `measure` for as long as the follower keeps them."""
        out = Results()
        start = self._warmed(run, vortices, out)
        tgpe = TGPE(start, time_step=self.time_step)

        def sample() -> dict[str, Any] | None:
            return measure() if follower.follow(tgpe.amplitudes) else None

        def curves() -> dict[str, Any] | None:
            found = {str(number): line.points for number, line in enumerate(follower.lines)}
            return found if follower.fate == FOLLOWED else None

        every, initial = STEPS_BETWEEN_RECORDS * tgpe.time_step, tgpe.totals
        tracker = Tracker(sample, every)
        pictures = Tracker(curves, every * math.ceil(self.duration / every / _STORED_TIMES))
        run.advance(
            tgpe,
            self.duration,
            tracker,
            pictures,
            step_guard(tgpe, self.time_step),
            until=lambda: follower.fate != FOLLOWED,
            followers=[follower],
        )
        times, fate = tracker.times, follower.fate
        out.add("fate", fate)
        out.add("followed_until", times.max(initial=0.0))
        out.add_axis("time", times)
        add_energy_drift(out, run, initial, tgpe.totals)
        motion.add_lines(out, {time: record.values() for time, record in pictures.records_since()})
        if self.store_field:
            add_field(out, tgpe.state)

        first = int(np.searchsorted(times, self.parameters()["settling_time"]))
        measured = slice(first, None) if len(times) - first >= 3 else None
        if measured is None:
            cause = "The run ended" if fate == FOLLOWED else f"The vortex {fate}"
            run.warn(f"{cause} too soon after the start for a velocity to be measured.")
        elif fate != FOLLOWED:
            run.warn(f"The vortex {fate}, and its measurement ends there: see followed_until.")
        return Followed(times, tracker.series(), measured, out)

    def _warmed(self, run: Run, vortices: State, out: Results) -> State:
        model, temperature, counterflow = run.model, self.temperature, self.counterflow
        if temperature == 0:
            out.add("normal_density", 0.0)
            return State(model, vortices.amplitudes)
        uniform, warming = State.uniform(model), _WARMING_TIME / model.alpha
        sgle = SGLE(uniform, temperature=temperature, counterflow=counterflow, rng=run.rng)
        run.advance(sgle, warming / 4)
        tracker = Tracker(lambda: {"momentum": sgle.totals.momentum}, every=2 * sgle.time_step)
        run.advance(sgle, warming * 3 / 4, tracker)
        if not sgle.condensate_is_fullest():
            raise ParameterError("The thermal state lost its condensate: lower T or w.")
        momentum = tracker.series()["momentum"]
        # Without counterflow, the same response shows in the fluctuations.
        fluctuations = momentum**2 * model.mode_count / temperature
        density = Estimate.mean(momentum / counterflow if counterflow else fluctuations)
        out.add_mean("normal_density", density)
        return product_state(vortices, sgle.state)
