"""The TGPE at a given energy, and the temperature that it settles at."""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.checks.conservation import DRIFT_RESULTS, add_energy_drift, step_guard
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.gibbs import FEWEST_INDEPENDENT_SAMPLES
from tgpe.ensembles.protocols.keys import Method, StoreField
from tgpe.ensembles.protocols.lengthening import (
    FACTORS,
    LENGTHENING_RESULTS,
    lengthened,
    too_short_warning,
)
from tgpe.ensembles.records.energy_split import EnergySplit
from tgpe.ensembles.records.fields import (
    FIELD_RESULTS,
    add_field,
)
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.occupation import LowModes
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.recording import Averaging, averaging_memory
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.systems.box_keys import AnyBoxExperiment
from tgpe.solver.initial_states.random_phases import highest_energy, random_phase_state
from tgpe.solver.measurements.thermometer import thermometer_sums
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate, correlation_time, transient_length
from tgpe.solver.statistics.measured_temperature import (
    long_wave_sums,
    long_wave_temperature,
    measured_temperature,
)
from tgpe.solver.steppers.tgpe import TGPE, method_memory, typical_evaluations

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_DURATION = 200.0
_NEVER_THERMAL = (
    "A cold fluid with few modes, or in one dimension, may never thermalize by itself: the "
    "experiment equilibrium samples it."
)


def _shortest_duration(model: Model) -> float:
    """A short series cannot show its slowest mode. Waves travel, so that goes as the length."""
    return 4 * max(model.box.aspects) / model.alpha


class Thermometer(Record):
    """The totals of every sample, and the sums that tell its temperature."""

    name = "totals"
    averages: ClassVar = {
        "energy_series": "The energy over `time`.",
        "condensate_series": "|A₀|² over `time`.",
    }

    def sample(self, frame: Frame) -> dict[str, Any]:
        state = frame.stepper.state
        names = ("energy", "pressure", "density", "condensate", "gradient_energy")
        sums = {"sums": thermometer_sums(state), "long_wave_sums": long_wave_sums(state)}
        return {name: getattr(frame.totals, name) for name in names} | sums

    def most_samples(self, evaluations: float) -> float:
        return math.inf

    def report_average(self, series: Series, out: Results) -> None:
        """The experiment does, as it needs the transient too."""


class Microcanonical(AnyBoxExperiment):
    """The TGPE from random phases at a given energy and density 1.

    Averages leave out the first quarter of the run, or more if a transient lasts longer. If the
    default duration proves too short, the run goes on for longer.
    """

    name = "microcanonical"
    version = 2
    results: ClassVar = {
        "energy": "G + Q − c²/2.",
        "pressure": "(2/d)G + Q in d dimensions.",
        "condensate_fraction": "|A₀|² over the density.",
        "measured_temperature": "T from the equipartition of the modes.",
        "chemical_potential": "μ from the same identity.",
        **DRIFT_RESULTS,
        "equilibrated": "False if the run was too short for its errors to be trusted.",
        **LENGTHENING_RESULTS,
        **LowModes.averages,
        **EnergySplit.averages,
        **Thermometer.averages,
        **FIELD_RESULTS,
    }

    initial_energy: float = Field(gt=0, description="The energy per volume, G + Q − c²/2.")
    duration: Annotated[float, OFF_STREAM] = Field(
        _DEFAULT_DURATION, gt=0, description="The time to run for."
    )
    store_field: StoreField = False
    method: Method = "dop853"

    def check(self, model: Model) -> None:
        if self.initial_energy > (limit := 0.97 * highest_energy(model)):
            raise ValueError(
                f"initial_energy = {self.initial_energy:g} is beyond any finite temperature on "
                f"this grid. Keep it below {limit:.3g}."
            )
        shortest = _shortest_duration(model)
        if self.duration == _DEFAULT_DURATION and shortest > FACTORS[-1] * self.duration:
            raise ValueError(
                f"The default duration is far too short for the longest waves of this box to "
                f"equilibrate. Set duration to {2 * shortest:.2g} or more."
            )

    def evaluations(self, model: Model) -> float:
        return self.duration * typical_evaluations(model, self.time_step, self.method)

    def memory(self, model: Model) -> float:
        measuring = averaging_memory([EnergySplit], model)
        return super().memory(model) + method_memory(model, self.method) + measuring

    def disk(self, model: Model) -> float:
        return 80e3 + self.store_field * model.field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        model = run.model
        start = random_phase_state(model, self.initial_energy, run.rng)
        tgpe = TGPE(start, method=self.method, time_step=self.time_step)
        initial, guard = tgpe.totals, step_guard(tgpe, self.time_step)
        defaults = ["duration"] if self.duration == _DEFAULT_DURATION else []
        out = lengthened(run, partial(self._averages, run, tgpe, guard), defaults, _NEVER_THERMAL)
        add_energy_drift(out, run, initial, tgpe.totals)
        if self.store_field:
            add_field(out, tgpe.state)
        return out.dataset()

    def _averages(self, run: Run, tgpe: TGPE, guard: Tracker, factor: int) -> Results:
        model, duration, context = run.model, factor * self.duration, Context(run, run.model)
        thermometer, low_modes = Thermometer(context), LowModes(context)
        records = thermometer, low_modes, EnergySplit(context, 1.0, self.initial_energy)
        evaluations = factor * self.evaluations(model)
        averaging = Averaging(context, tgpe, records, duration / 2000, duration, evaluations)
        run.advance(tgpe, duration, *averaging.trackers, guard)

        whole = averaging.series(thermometer)
        count = len(whole.times)
        watched = ("condensate", "gradient_energy")
        cut = max(count // 4, *(transient_length(whole[name]) for name in watched))
        series = {name: whole[name][cut:] for name in whole.names}
        slowest = max(correlation_time(series[name]) for name in watched)
        enough = count - cut >= max(100, 2 * slowest * FEWEST_INDEPENDENT_SAMPLES)
        temperature, chemical_potential = measured_temperature(series["sums"])
        # Cold waves can keep their energy for very long, and then all the series look steady.
        gap = long_wave_temperature(series["long_wave_sums"], chemical_potential) - temperature
        is_shared = abs(gap.value) <= 0.1 * abs(temperature.value) + 4 * (gap.error(slowest) or 0)
        is_settled = is_shared and cut < 0.45 * count
        equilibrated = bool(enough and is_settled and duration >= _shortest_duration(model))
        if not equilibrated:
            run.warn(too_short_warning("duration"))
        averages = {
            "energy": Estimate.mean(series["energy"]),
            "pressure": Estimate.mean(series["pressure"]),
            "condensate_fraction": Estimate.mean(series["condensate"] / series["density"]),
            "measured_temperature": temperature,
            "chemical_potential": chemical_potential,
        }
        out = Results(slowest=slowest)
        for name, mean in averages.items():
            out.add_mean(name, mean)
        out.add("equilibrated", equilibrated)
        averaging.report(out, whole.times[cut], slowest)
        out.add_axis("time", whole.times)
        for name in ("energy", "condensate"):
            out.add(f"{name}_series", whole[name], NUMBER, "time")
        low_modes.drop_false_condensate(out)
        return out
