"""Sampling a system's thermal equilibrium, by the SGLE or by hybrid Monte Carlo."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.chains import CHAINS, slowest_time
from tgpe.ensembles.protocols.gibbs import GIBBS_RESULTS, MOST_SAMPLES, sample_gibbs
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.protocols.lengthening import lengthened
from tgpe.ensembles.records.choices import (
    IN_EQUILIBRIUM,
    Kinds,
    chosen,
    described,
    record_field,
    settled_coarse_graining,
)
from tgpe.ensembles.records.energy_split import EnergySplit
from tgpe.ensembles.records.fields import (
    FIELD_RESULTS,
    add_field,
)
from tgpe.ensembles.records.frame import Context, SteadyBath
from tgpe.ensembles.records.record import Plan
from tgpe.ensembles.records.recording import averaging_memory
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start, System
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.bath import Bath
from tgpe.solver.equation import Equation
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import FEWEST_TUNING_TRAJECTORIES, typical_evaluations
from tgpe.solver.steppers.sgle import default_sgle_step
from tgpe.solver.totals import measure

if TYPE_CHECKING:
    import xarray as xr

_SECONDS_OF_A_SAMPLE = 1e-3
_FASTER_SAMPLER = 'Near a transition, sampler = "hmc" is much faster.'


def unused_length(sampler: str, values: Mapping[str, Any]) -> str:
    """The key of the other sampler, which only a study over both may give."""
    used, unused = ("samples", "duration") if sampler == "hmc" else ("duration", "samples")
    if values.get(unused) is not None and values.get(used) is None:
        raise ValueError(f'sampler = "{sampler}" takes {used}, not {unused}.')
    return unused


class Sampling(BaseExperiment):
    """If a default length proves too short, the run goes on for longer."""

    protocol_name = Protocol.SAMPLE
    released_defaults: ClassVar = {"coarse_graining": 0.0}
    offered_records: ClassVar[Kinds] = IN_EQUILIBRIUM
    results: ClassVar = {
        **GIBBS_RESULTS,
        "acceptance": "HMC: the mean probability that a trajectory is accepted.",
        **described(IN_EQUILIBRIUM, averages=True),
        **FIELD_RESULTS,
        "psi": "If `store_field` is set, the last sample ψ. Its density and energy "
        "fluctuate about the means above.",
        "field_density": "The density of `psi`.",
        "field_energy": "The energy of `psi`.",
    }

    sampler: Literal["sgle", "hmc"] = Field(
        "sgle", description="The SGLE, or hybrid Monte Carlo, which has no step bias."
    )
    duration: Annotated[float | None, OFF_STREAM] = Field(
        None,
        gt=0,
        description="SGLE: the time sampled after the burn-in. Default: 100/α₀, times the "
        "square of the largest aspect.",
    )
    samples: Annotated[int | None, OFF_STREAM] = Field(
        None, gt=0, description="HMC: the trajectories after the burn-in. Default: 1000."
    )
    burn_in: Annotated[float | None, OFF_STREAM] = Field(
        None,
        gt=0,
        description="SGLE: a time, by default 1/25 of the default duration. "
        "HMC: trajectories, by default 200.",
    )
    store_field: StoreField = False
    record: Annotated[tuple[str, ...], record_field(IN_EQUILIBRIUM)] = ()
    coarse_graining: Annotated[float | None, OFF_STREAM] = Field(
        None,
        ge=0,
        description="Default: vortices and windings are those of the fluid, without its noise. 0 "
        "counts every zero. A length in ξ does too, and counts again after smoothing ψ over it.",
    )

    def derived_defaults(self) -> dict[str, Any]:
        defaults = super().derived_defaults()
        if self.sampler == "hmc":
            return defaults | {"samples": 1000, "burn_in": 200.0}
        slowest = float(f"{self._slowest_time():.3g}")
        return defaults | {"duration": 100 * slowest, "burn_in": 4 * slowest}

    def _slowest_time(self) -> float:
        """In the study's units."""
        return slowest_time(self.model())

    def check(self, model: Any) -> None:
        super().check(model)
        temperature = vars(self)["temperature"]
        for kind in self._requested(model):
            kind.check(Plan(model, temperature=temperature))
        vars(self)["coarse_graining"] = settled_coarse_graining(self.record, self.coarse_graining)
        vars(self)[unused_length(self.sampler, vars(self))] = None
        if self.sampler != "hmc":
            return
        if self.time_step is not None:
            raise ValueError('sampler = "hmc" tunes its own step: leave time_step out.')
        if temperature == 0:
            raise ValueError('sampler = "hmc" needs a temperature above 0. Use "sgle" at 0.')
        if self.burn_in is not None and self.burn_in < FEWEST_TUNING_TRAJECTORIES:
            raise ValueError(
                f'sampler = "hmc" needs a burn_in of {FEWEST_TUNING_TRAJECTORIES} or more to tune.'
            )

    def _requested(self, model: Equation) -> Kinds:
        return chosen(self.record, self.offered_records, model.dimension)

    def _lengths(self) -> tuple[float, float]:
        """Of the burn-in and of the sampling, in the sampler's own time."""
        values = self.parameters()
        return values["burn_in"], values["samples"] or values["duration"]

    def _evaluations_per_time(self, model: Equation) -> float:
        if self.sampler == "hmc":
            return typical_evaluations(model)
        system = self.physical_system()
        bath = Bath.checked(model, **system.bath_settings)
        return 1 / (system["time_step"] or default_sgle_step(bath))

    def evaluations(self, model: Equation) -> float:
        return sum(self._lengths()) * self._evaluations_per_time(model)

    def python_seconds(self) -> float:
        samples = min(MOST_SAMPLES, self.parameters()["samples"] or math.inf)
        return super().python_seconds() + _SECONDS_OF_A_SAMPLE * samples

    def memory(self, model: Equation) -> float:
        measuring = averaging_memory([EnergySplit, *self._requested(model)], model)
        return super().memory(model) + measuring + 5e3 * MOST_SAMPLES

    def disk(self, model: Equation) -> float:
        records = min(MOST_SAMPLES, self.samples or self.evaluations(model) / 5)
        return (
            45e3
            + 40 * max(model.shape) * (not model.box.is_cube)
            + 40 * records
            + self.store_field * model.field_bytes
        )

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        start = system.start(run)

        def sample(factor: int) -> Results:
            nonlocal start
            burn_in, length = self._lengths()
            if self.duration is None and self.samples is None:
                length *= factor
            out, state = self._sampled(run, system, start, factor * burn_in, length)
            start = start._replace(state=state)
            return out

        defaults = [name for name in ("duration", "samples", "burn_in") if vars(self)[name] is None]
        out = lengthened(run, sample, defaults, _FASTER_SAMPLER if self.sampler == "sgle" else "")
        if self.store_field:
            self._add_field(out, start.state)
        return out.dataset()

    def _add_field(self, out: Results, state: State) -> None:
        last = measure(state)
        out.add("field_density", last.density)
        out.add("field_energy", last.energy)
        add_field(out, state)

    def _sampled(
        self, run: Run, system: System, start: Start, burn_in: float, length: float
    ) -> tuple[Results, State]:
        """The averages of one chain, and its last field."""
        bath, step = system.bath_settings, system["time_step"]
        chain = CHAINS[self.sampler](run, start.state, bath, step, burn_in)
        evaluations = length * self._evaluations_per_time(run.model)
        steady = SteadyBath(system["temperature"], system["counterflow"])
        context = Context(
            run,
            run.model,
            system.scales,
            coarse_graining=system["coarse_graining"],
            has_bath=True,
            steady_bath=steady,
            keys=system,
        )
        out = sample_gibbs(context, chain, length, evaluations, self._requested(run.model))
        return out, chain.sampler.state
