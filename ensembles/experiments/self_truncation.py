"""The slow spreading of a thermal state that starts with its short waves empty."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols import cascade
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.records.fields import (
    FIELD_RESULTS,
    SnapshotTimes,
    add_field,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.ensembles.systems.box_keys import Experiment
from tgpe.solver.basis.grids import serves
from tgpe.solver.errors import ParameterError
from tgpe.solver.initial_states.random_phases import highest_energy
from tgpe.solver.model import Model, largest_kmax
from tgpe.solver.state import State
from tgpe.solver.steppers.sgle import SGLE
from tgpe.solver.steppers.tgpe import TGPE, typical_evaluations, typical_step
from tgpe.solver.totals import measure

if TYPE_CHECKING:
    import xarray as xr

_ROUNDS, _SAMPLES = 4, 16


class SelfTruncation(Experiment):
    """The TGPE from an SGLE state of the modes below `initial_kmax`, at density 1.

    The SGLE's temperature is adjusted until its mean energy is `initial_energy`. The spectrum of
    its last state is then tilted, by a few percent, to meet that exactly.
    """

    name = "self_truncation"
    version = 2
    results: ClassVar = {
        "initial_temperature": "The SGLE's T, on the modes below `initial_kmax`.",
        **cascade.CASCADE_RESULTS,
        **FIELD_RESULTS,
    }

    initial_kmax: float = Field(
        gt=1, description="At the start only the modes below it are filled."
    )
    initial_energy: float = Field(gt=0, description="The energy per volume, G + Q − c²/2.")
    duration: Annotated[float, OFF_STREAM] = Field(100.0, gt=0, description="The time to run for.")
    record_interval: cascade.RecordInterval = 0.5
    snapshot_times: SnapshotTimes = ()
    store_field: StoreField = False

    def _inner_model(self, model: Model) -> Model:
        sizes = (n for n in range(8, model.resolution, 4) if serves(n))
        fitting = (n for n in sizes if largest_kmax(n, model.projector) >= self.initial_kmax)
        resolution = next(fitting, model.resolution)
        return model.changed(resolution=resolution, kmax=self.initial_kmax, precision="float64")

    def check(self, model: Model) -> None:
        if self.initial_kmax > model.kmax * (1 + 1e-11):
            raise ValueError(
                f"initial_kmax = {self.initial_kmax:g} is above kmax = {model.kmax:.6g}: lower it, "
                "or raise the resolution."
            )
        if self.initial_energy > (limit := 0.9 * highest_energy(self._inner_model(model))):
            raise ValueError(
                f"initial_energy = {self.initial_energy:g} is too hot for the modes below "
                f"initial_kmax = {self.initial_kmax:g}. Keep it below {limit:.3g}."
            )
        cascade.check_times(self.duration, self.record_interval, self.snapshot_times)

    def _records(self, model: Model) -> float:
        step = typical_step(model, self.time_step)
        return self.duration / max(self.record_interval, step)  # one record a step at most

    def evaluations(self, model: Model) -> float:
        records = 40 * self._records(model)
        return records + self.duration * typical_evaluations(model, self.time_step)

    def memory(self, model: Model) -> float:
        stores_fields = self.store_field or bool(self.snapshot_times)
        return super().memory(model) + cascade.cascade_memory(model, stores_fields)

    def disk(self, model: Model) -> float:
        fields = self.store_field + len(self.snapshot_times)
        return cascade.cascade_disk(model, self._records(model), fields)

    def _prepared(self, run: Run) -> tuple[State, float]:
        model, inner = run.model, self._inner_model(run.model)
        state, temperature = State.uniform(inner), self.initial_energy
        length = 10 / inner.alpha + 20 / inner.beta  # the slowest mode relaxes at the rate α
        for _ in range(_ROUNDS):
            used, sgle = temperature, SGLE(state, temperature=temperature, rng=run.rng)
            # The round's first samples are left out, which gives μ the time to settle.
            sgle.chemical_potential = sgle.bath.cold_chemical_potential

            def sample(sgle: SGLE = sgle) -> dict:
                # The full model keeps more of the density's spectrum, and so finds more energy.
                return {"energy": measure(_embedded(model, sgle.state)).energy}

            samples = Tracker(sample, every=length / _SAMPLES)
            run.advance(sgle, length, samples)
            state = sgle.state
            temperature *= self.initial_energy / samples.series()["energy"][2:].mean()
        return _at_energy(model, state, self.initial_energy), used

    def simulate(self, run: Run) -> "xr.Dataset":
        start, temperature = self._prepared(run)
        tgpe = TGPE(start, time_step=self.time_step)
        out = cascade.follow_cascade(
            run, tgpe, self.time_step, self.duration, self.record_interval, self.snapshot_times
        )
        out.add("initial_temperature", temperature)
        if self.store_field:
            add_field(out, tgpe.state)
        return out.dataset()


def _embedded(model: Model, state: State, tilt: float = 0.0) -> State:
    """On the modes of `model` and at density 1, with the shortest waves raised by exp(tilt)."""
    modes = state.model.modes
    inner = state.amplitudes * np.exp(tilt * np.sqrt(modes.k2 / modes.largest_k2))
    amplitudes = np.zeros(model.mode_count, model.complex_type)
    amplitudes[model.modes.k2 <= modes.largest_k2] = inner / math.sqrt((abs(inner) ** 2).sum())
    return State(model, amplitudes)


def _at_energy(model: Model, state: State, energy: float) -> State:
    from scipy.optimize import brentq  # slow to import

    def excess(tilt: float) -> float:
        return measure(_embedded(model, state, tilt)).energy - energy

    lowest = -20 * state.model.kmax  # leaves only k = 0
    if not excess(lowest) < 0 < excess(20):
        raise ParameterError(f"The modes below initial_kmax cannot hold the energy {energy:g}.")
    return _embedded(model, state, brentq(excess, lowest, 20, xtol=1e-13))
