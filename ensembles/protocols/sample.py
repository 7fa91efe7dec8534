"""Sampling a system's thermal equilibrium, by the SGLE or by hybrid Monte Carlo."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.chains import CHAINS
from tgpe.ensembles.protocols.gibbs import GIBBS_RESULTS, MOST_SAMPLES, sample_gibbs
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.protocols.lengthening import lengthened
from tgpe.ensembles.records.requested import (
    REQUESTED_RESULTS,
    CoarseGraining,
    Record,
    Requests,
    check_record,
    requested_memory,
    settled_coarse_graining,
)
from tgpe.ensembles.records.structure import structure_memory
from tgpe.ensembles.records.variables import (
    FIELD_RESULTS,
    Variables,
    dataset,
    field_variables,
)
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import System
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.bath import Bath
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import FEWEST_TUNING_TRAJECTORIES, typical_evaluations
from tgpe.solver.steppers.sgle import default_sgle_step
from tgpe.solver.totals import measure

if TYPE_CHECKING:
    import xarray as xr

_FASTER_SAMPLER = 'Near a transition, sampler = "hmc" is much faster.'


class Sampling(BaseExperiment):
    """If a default length proves too short, the run goes on for longer."""

    protocol_name = Protocol.SAMPLE
    released_defaults: ClassVar = {"coarse_graining": 0.0}
    results: ClassVar = {
        **GIBBS_RESULTS,
        "acceptance": "HMC: the mean probability that a trajectory is accepted.",
        **REQUESTED_RESULTS,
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
    record: Record = ()
    coarse_graining: CoarseGraining = None

    def derived_defaults(self) -> dict[str, Any]:
        defaults = super().derived_defaults()
        if self.sampler == "hmc":
            return defaults | {"samples": 1000, "burn_in": 200.0}
        slowest = float(f"{self.model().slowest_time:.3g}")
        return defaults | {"duration": 100 * slowest, "burn_in": 4 * slowest}

    def check(self, model: Model) -> None:
        super().check(model)
        temperature = vars(self)["temperature"]
        check_record(self.record, temperature)
        vars(self)["coarse_graining"] = settled_coarse_graining(self.record, self.coarse_graining)
        used, unused = ("samples", "duration") if self.sampler == "hmc" else ("duration", "samples")
        if getattr(self, unused) is not None and getattr(self, used) is None:
            raise ValueError(f'sampler = "{self.sampler}" takes {used}, not {unused}.')
        vars(self)[unused] = None  # a study over both samplers gives both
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

    def _lengths(self) -> tuple[float, float]:
        """Of the burn-in and of the sampling, in the sampler's own time."""
        values = self.parameters()
        return values["burn_in"], values["samples"] or values["duration"]

    def _evaluations_per_time(self, model: Model) -> float:
        if self.sampler == "hmc":
            return typical_evaluations(model)
        system = self.physical_system()
        bath = Bath.checked(model, **system.bath_settings)
        return 1 / (system["time_step"] or default_sgle_step(bath))

    def evaluations(self, model: Model) -> float:
        return sum(self._lengths()) * self._evaluations_per_time(model)

    def memory(self, model: Model) -> float:
        measuring = structure_memory(model) + requested_memory(model, self.record)
        return super().memory(model) + measuring + 5e3 * MOST_SAMPLES

    def disk(self, model: Model) -> float:
        records = min(MOST_SAMPLES, self.samples or self.evaluations(model) / 5)
        return (
            45e3
            + 40 * max(model.shape) * (not model.box.is_cube)
            + 40 * records
            + self.store_field * model.field_bytes
        )

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        state = system.start(run).state

        def sample(factor: int) -> Variables:
            nonlocal state
            variables, state = self._sampled(run, system, state, factor)
            return variables

        defaults = [name for name in ("duration", "samples", "burn_in") if vars(self)[name] is None]
        variables = lengthened(
            run, sample, defaults, _FASTER_SAMPLER if self.sampler == "sgle" else ""
        )
        if self.store_field:
            last = measure(state)
            variables |= {"field_density": last.density, "field_energy": last.energy}
            variables |= field_variables(state)
        return dataset(variables)

    def _sampled(
        self, run: Run, system: System, start: State, factor: int
    ) -> tuple[Variables, State]:
        """With the burn-in, and a default length, so many times as long."""
        burn_in, length = self._lengths()
        if self.duration is None and self.samples is None:
            length *= factor
        bath, step = system.bath_settings, system["time_step"]
        chain = CHAINS[self.sampler](run, start, bath, step, factor * burn_in)
        evaluations = length * self._evaluations_per_time(run.model)
        requests = Requests(self.record, self.coarse_graining)
        variables = sample_gibbs(run, chain, length, evaluations, requests) | chain.variables()
        return variables, chain.sampler.state
