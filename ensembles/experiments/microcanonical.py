"""The TGPE at a given energy, and the temperature that it settles at."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.base import OFF_STREAM
from tgpe.ensembles.experiments.parameters import Method, StoreField
from tgpe.ensembles.experiments.recorders import checks
from tgpe.ensembles.experiments.recorders.gibbs import FEWEST_INDEPENDENT_SAMPLES
from tgpe.ensembles.experiments.recorders.low_modes import (
    LEFT_ZERO_WARNING,
    LOW_MODE_RESULTS,
    LowModes,
)
from tgpe.ensembles.experiments.recorders.structure import (
    STRUCTURE_RESULTS,
    Structure,
    structure_count,
    structure_memory,
)
from tgpe.ensembles.experiments.recorders.variables import (
    FIELD_RESULTS,
    dataset,
    field_variables,
    with_errors,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.diagnostics.thermometer import thermometer_sums
from tgpe.solver.initial_states.random_phases import highest_energy, random_phase_state
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate, correlation_time, transient_length
from tgpe.solver.statistics.measured_temperature import measured_temperature
from tgpe.solver.steppers.tgpe import TGPE, method_memory, typical_evaluations

if TYPE_CHECKING:
    import xarray as xr


class Microcanonical(AnyBoxExperiment):
    """The TGPE from random phases at a given energy and density 1.

    Averages leave out the first quarter of the run, or more if a transient lasts longer.
    """

    name = "microcanonical"
    results: ClassVar = {
        "energy": "G + Q − c²/2.",
        "pressure": "(2/d)G + Q in d dimensions.",
        "condensate_fraction": "|A₀|² over the density.",
        "measured_temperature": "T from the equipartition of the modes.",
        "chemical_potential": "μ from the same identity.",
        **checks.DRIFT_RESULTS,
        "equilibrated": "False if the run was too short for its errors to be trusted.",
        **LOW_MODE_RESULTS,
        **STRUCTURE_RESULTS,
        "energy_series": "The energy over `time`.",
        "condensate_series": "|A₀|² over `time`.",
        **FIELD_RESULTS,
    }

    initial_energy: float = Field(gt=0, description="The energy per volume, G + Q − c²/2.")
    duration: Annotated[float, OFF_STREAM] = Field(200.0, gt=0, description="The time to run for.")
    store_field: StoreField = False
    method: Method = "dop853"

    def check(self, model: Model) -> None:
        if self.initial_energy > (limit := 0.97 * highest_energy(model)):
            raise ValueError(
                f"initial_energy = {self.initial_energy:g} is beyond any finite temperature on "
                f"this grid. Keep it below {limit:.3g}."
            )

    def evaluations(self, model: Model) -> float:
        return self.duration * typical_evaluations(model, self.time_step, self.method)

    def memory(self, model: Model) -> float:
        return super().memory(model) + method_memory(model, self.method) + structure_memory(model)

    def disk(self, model: Model) -> float:
        return 80e3 + self.store_field * model.field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        model = run.model
        start = random_phase_state(model, self.initial_energy, run.rng)
        tgpe = TGPE(start, method=self.method, time_step=self.time_step)
        low_modes, structure = LowModes(model), Structure(model, 1.0, self.initial_energy)

        def sample() -> dict:
            sums = thermometer_sums(tgpe.state)
            return vars(tgpe.totals) | {"sums": sums, "low_modes": low_modes.of(tgpe.amplitudes)}

        samples = Tracker(sample, every=self.duration / 2000)
        every = self.duration / structure_count(model, self.evaluations(model))
        structures = Tracker(lambda: structure.of(tgpe.amplitudes), every=every)
        initial = tgpe.totals
        run.advance(tgpe, self.duration, samples, structures)

        whole, count = samples.series(), len(samples.times)
        watched = ("condensate", "gradient_energy")
        cut = max(count // 4, *(transient_length(whole[name]) for name in watched))
        series = {name: values[cut:] for name, values in whole.items()}
        slowest = max(correlation_time(series[name]) for name in watched)
        enough = count - cut >= max(100, 2 * slowest * FEWEST_INDEPENDENT_SAMPLES)
        longest = max(model.box.aspects)  # waves travel, so the time goes as the length
        equilibrated = bool(
            enough and cut < 0.45 * count and self.duration * model.alpha >= 4 * longest
        )
        if not equilibrated:
            run.warn("Too short to have equilibrated: raise duration.")
        temperature, chemical_potential = measured_temperature(series["sums"])
        averages = {
            "energy": Estimate.mean(series["energy"]),
            "pressure": Estimate.mean(series["pressure"]),
            "condensate_fraction": Estimate.mean(series["condensate"] / series["density"]),
            "measured_temperature": temperature,
            "chemical_potential": chemical_potential,
        }
        late = structures.times >= samples.times[cut]
        variables = {
            **with_errors(averages, slowest),
            **checks.energy_drift(run, initial, tgpe.totals),
            "equilibrated": equilibrated,
            **low_modes.variables(series["low_modes"]),
            **structure.variables({name: x[late] for name, x in structures.series().items()}),
            "time": ("time", samples.times),
            "energy_series": ("time", whole["energy"]),
            "condensate_series": ("time", whole["condensate"]),
        }
        if variables["condensate_left_zero"]:
            run.warn(LEFT_ZERO_WARNING)
        return dataset(variables | (field_variables(tgpe.state) if self.store_field else {}))
