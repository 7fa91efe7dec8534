"""The thermal equilibrium of a gas."""

from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.common.user_text import as_key
from tgpe.common.wording import shortened
from tgpe.ensembles.markers import OFF_STREAM, Unit
from tgpe.ensembles.protocols.chains import CHAINS, slowest_time
from tgpe.ensembles.protocols.gas_gibbs import GAS_GIBBS_RESULTS, sample_gas
from tgpe.ensembles.protocols.sample import Sampling, unused_length
from tgpe.ensembles.records.choices import (
    OF_A_GAS_IN_EQUILIBRIUM,
    described,
    record_field,
)
from tgpe.ensembles.records.fields import FIELD_RESULTS, add_field
from tgpe.ensembles.records.frame import Context, SteadyBath
from tgpe.ensembles.records.gas_samples import KeptFields
from tgpe.ensembles.records.record import transforms
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.keys import GasKeys
from tgpe.ensembles.systems.gas.reading import FORMULAS, SCHEDULES, as_numbers
from tgpe.ensembles.systems.gas.sampled import SampledGas
from tgpe.ensembles.systems.gas.starts import OwnStart
from tgpe.ensembles.systems.gas.validity import require_valid_start
from tgpe.solver.bath import Bath
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.thermal import TRAJECTORIES
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import typical_evaluations
from tgpe.solver.totals import measure

_SIZES = ("atoms", "field_atoms", "chemical_potential")
_STARTING_SHARE = 0.3  # of HMC's burn-in, that the thermal start before it takes
_TRANSFORMS_OF_A_SAMPLE = 4
_OF_RECORDS = described(OF_A_GAS_IN_EQUILIBRIUM, averages=True)


class GasEquilibrium(Sampling, GasKeys):
    """Averages in the Gibbs ensemble of any gas, with errors, in plain numbers or in SI.

    It is grand canonical at a `chemical_potential`, and canonical with `atoms` or `field_atoms`.
    The keys are those of `gas`, but for schedules and losses. An `imprint`, `relax` or an
    `initial_state` says where the chain starts. If a default length proves too short, the run goes
    on for longer.
    """

    name = "gas_equilibrium"
    system_type = SampledGas
    offered_records = OF_A_GAS_IN_EQUILIBRIUM
    results: ClassVar = {
        **GAS_GIBBS_RESULTS,
        "acceptance": Sampling.results["acceptance"],
        "kmax": "The cutoff.",
        **{name: text for name, text in _OF_RECORDS.items() if not name.startswith("coarse_")},
        "momentum_distribution": "If in `record`, as are the next: n(k), the mean atoms in one "
        "mode, over `wavenumber`.",
        "vortex_smoothing": "Without `coarse_graining`: the mean length that was chosen to smooth "
        "ψ over, for vortices and windings.",
        **FIELD_RESULTS,
        "psi": "If `store_field` is set, the last sample ψ.",
    }

    temperature: float = Field(gt=0, description="T.")
    damping: float = Field(0.0, description="It has no part in an equilibrium, and is ignored.")
    start: Literal["ground", "thermal"] = Field(
        "thermal", description='Only "thermal" may be given.'
    )
    sampler: Literal["sgle", "hmc"] = Field(
        "hmc", description="Hybrid Monte Carlo, or the SGLE, which is slower and has a step bias."
    )
    duration: Annotated[float | None, OFF_STREAM] = Field(
        None,
        gt=0,
        description="SGLE: the time sampled after the burn-in. Default: 100ħ over the energy of "
        "the first excited mode.",
    )
    burn_in: Annotated[float | None, OFF_STREAM] = Field(  # type: ignore[assignment]
        None,
        gt=0,
        description="HMC: trajectories, by default 200. SGLE: a time, by default 1/25 of the "
        "default duration. A thermal start comes before it.",
    )
    record: Annotated[tuple[str, ...], record_field(OF_A_GAS_IN_EQUILIBRIUM)] = ()
    coarse_graining: Annotated[float | None, OFF_STREAM] = Field(
        None, ge=0, description=GasKeys.model_fields["coarse_graining"].description
    )

    @model_validator(mode="before")
    @classmethod
    def _without_dynamics(cls, given: Any) -> Any:
        """Before a gas reads its keys, so that a copy of its study is the same run as a new one."""
        if not isinstance(given, dict):
            return given
        given = {key: x for key, x in given.items() if x is not None and key != "damping"}
        if schedules := [key for key in SCHEDULES if key in given]:
            raise ValueError(f"An equilibrium does not change with time: leave {schedules[0]} out.")
        if as_key(str(start := given.pop("start", "thermal"))) != "thermal":
            raise ValueError(
                f'{cls.name} always starts "thermal", and not {shortened(start)}: leave start out.'
            )
        if sum(key in given for key in _SIZES) != 1:
            raise ValueError(f"Give one of {', '.join(_SIZES)}, to fix the size of the gas.")
        sampler = as_key(str(given.get("sampler", "hmc")))
        if sampler in CHAINS:
            given.pop(unused_length(sampler, given), None)
        if sampler == "sgle" and "burn_in" in given:
            own = {key: given[key] for key in ("atom", "mass", "units", "burn_in") if key in given}
            given["burn_in"] = as_numbers(own, own, {"burn_in": Unit(q.TIME)})["burn_in"]
        return given

    def _values(self) -> dict[str, Any]:
        """Those of a thermal start of `gas`, which so gets the same grid."""
        asked = (self.burn_in or 0.0) if self.sampler == "hmc" else 0.0
        burn_in = max(TRAJECTORIES, round(_STARTING_SHARE * asked))
        return super()._values() | {"start": "thermal", "duration": 0.0, "burn_in": burn_in}

    def system_values(self) -> dict[str, Any]:
        return self._values() | {"method": "dop853", "record_interval": 1.0, "snapshot_times": ()}

    def physical_system(self) -> SampledGas:
        own_start = self._prepared if self._has_own_start() else None
        return _system(tuple(self.system_values().items()), own_start)

    def parameters(self) -> dict[str, Any]:
        """Its children learn from `start` that its field is warm."""
        return super().parameters() | {"start": "thermal"}

    def check(self, model: Any) -> None:
        super().check(model)
        system = self.physical_system()
        if driven := [key for key in FORMULAS if "t" in names_in(system[key])]:
            raise ValueError(
                f"An equilibrium does not change with time: take t out of {driven[0]}."
            )
        if model.is_lossy:
            raise ValueError("A gas that loses atoms has no equilibrium: leave loss_rate out.")
        if self.holds_vacuum:
            raise ValueError(
                "initial_state is a Wigner sample (holds_vacuum), whose quantum noise a bath would "
                "drain. Start from a run without it."
            )
        is_cloud = model.can_form_cloud or self.potential_file
        for kind in self._requested(model):
            if kind.needs_uniform_gas and is_cloud:
                raise ValueError(
                    f"{kind.name} needs a uniform gas that fills its box, and this one has a "
                    "potential or binds itself. Take it out of record. g1 and "
                    "momentum_distribution suit any gas."
                )
        if clashes := self.constants.keys() & {*self.results, "sample", "k", "r", "wavenumber"}:
            raise ValueError(f"Your constant {min(clashes)} has the name of a result: rename it.")
        if not self.potential_file:
            Bath.checked(model, **system.bath_settings)

    def _slowest_time(self) -> float:
        system = self.physical_system()
        return slowest_time(system.equation) * system.scales.time

    def _lengths(self) -> tuple[float, float]:
        burn_in, length = super()._lengths()
        unit = 1.0 if self.sampler == "hmc" else self.physical_system().scales.time
        return burn_in / unit, length / unit

    def _evaluations_per_time(self, model: Equation) -> float:
        if self.sampler != "hmc":
            return super()._evaluations_per_time(model)
        rates = self.physical_system().estimate.rates
        moves = typical_evaluations(model, rates.potential + rates.interaction)
        return moves / 2 if model.oscillator else moves  # there the step tunes to a longer one

    def evaluations(self, model: Equation) -> float:
        samples = self.parameters()["samples"] or 0.0
        measuring = 0.0 if model.is_cubic else transforms(_TRANSFORMS_OF_A_SAMPLE * samples, model)
        measuring += sum(kind.chain_cost(model, samples) for kind in self._requested(model))
        return super().evaluations(model) + self.physical_system().evaluations() + measuring

    def memory(self, model: Equation) -> float:
        return super().memory(model) + KeptFields.cost(model).memory

    def _sampled(
        self, run: Run, system: Any, start: Start, burn_in: float, length: float
    ) -> tuple[Results, State]:
        require_valid_start(system, start)
        gas, reservoir, bath = start.state.model, start.reservoir, system.bath_settings
        if reservoir.doubt and (reservoir.atoms is not None or system.asks_for_whole_gas):
            run.warn(system.doubt_of(reservoir))
        if self.atoms:  # the field's share of them
            bath["hold_at"] = measure(start.state).atoms
        boosts = not (system.has_own_start or gas.oscillator)
        chain = CHAINS[self.sampler](run, start.state, bath, system["time_step"], burn_in, boosts)
        context = Context(
            *(run, gas, system.scales),
            coarse_graining=system["coarse_graining"],
            has_bath=True,
            steady_bath=SteadyBath(*(system[name] for name in SteadyBath._fields)),
            is_warm=True,
            reservoir=reservoir,
            keys=system,
        )
        evaluations = length * self._evaluations_per_time(system.equation)
        out, state = sample_gas(context, chain, length, evaluations, self._requested(gas))
        out.add("kmax", gas.kmax, q.WAVENUMBER)
        step = chain.sampler.time_step * system.scales.time
        run.time_step = None if self.sampler == "hmc" else self.time_step or step
        return out, state

    def _add_field(self, out: Results, state: State) -> None:
        add_field(out, state)


@lru_cache(maxsize=1)  # each check and each cost of a point asks for it in turn
def _system(values: tuple[tuple[str, Any], ...], own_start: OwnStart | None) -> SampledGas:
    return SampledGas(dict(values), own_start)
