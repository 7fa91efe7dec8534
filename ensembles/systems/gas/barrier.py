"""The barrier around a gas's stationary start: its keys, and what a run stores of it."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.common.user_text import as_key
from tgpe.ensembles.markers import OPTIONAL
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.conditions import COUNTS
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.gas.starts import ground_start
from tgpe.ensembles.systems.gas.stationary import StationaryGas
from tgpe.ensembles.systems.gas.validity import interacts
from tgpe.solver.barriers.grand_potential import GrandPotential
from tgpe.solver.barriers.langer import Stationary, langer
from tgpe.solver.barriers.saddle import SAME_HEIGHT, Pass, SaddleFinder
from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import gas_of
from tgpe.solver.initial_states.ground import NoAtomsError
from tgpe.solver.initial_states.imprints import imprinted
from tgpe.solver.initial_states.relaxed import relaxed_state
from tgpe.solver.state import State

_VACUUM = 1e-6  # of the start: with no atoms at all, a field would have no phase


class GasWithBarrier(StationaryGas):
    target_imprint: Annotated[str | None, OPTIONAL] = Field(
        None, description="It multiplies the ground state, to give the state beyond the barrier."
    )

    @model_validator(mode="before")
    @classmethod
    def _start_cold(cls, given: Any) -> Any:
        """A study of direct escapes may have a thermal start, which changes no barrier or rate."""
        is_thermal = isinstance(given, dict) and as_key(str(given.get("start"))) == "thermal"
        return given | {"start": "ground"} if is_thermal else given

    def check(self, model: Any) -> None:
        super().check(model)
        self.physical_system().formula("target_imprint")
        if unused := sorted({*self.record} - {*COUNTS.values()}):
            raise ValueError(f"{self.name} records no {unused[0]}: leave it out of record.")
        varies = model.box.axes[-1] in names_in(model.given_mean_field) or self.potential_file
        if self.counterflow and varies:
            raise ValueError(
                "A counterflow past a potential stirs the gas, which then has no barrier. Leave it "
                "out, and give the gas its flow by an imprint."
            )
        if not (model.is_bounded_below and interacts(model)):
            raise ValueError("A barrier at a fixed μ needs a gas that repels at high density.")


def finder_at(start: Start, setup: Setup) -> SaddleFinder:
    """In float64, at the start's μ. It raises if the start is not metastable."""
    assert start.chemical_potential is not None
    exact = start.state.model.changed(precision="float64")
    held = start.chemical_potential, setup["counterflow"]
    state = relaxed_state(State(exact, start.state.amplitudes), *held).state
    return SaddleFinder(GrandPotential(exact, *held), state.amplitudes)


def target_of(run: Run, setup: Setup, finder: SaddleFinder) -> NDArray:
    """The minimum that the ground state at that μ, times `target_imprint`, relaxes to."""
    gas = gas_of(finder.potential.equation, "A target")
    try:
        state = ground_start(run, gas, None, finder.potential.chemical_potential).state
    except NoAtomsError:  # a liquid under tension, which boils away
        return _VACUUM * finder.start
    if (imprint := setup.formula("target_imprint")) is not None:
        state = imprinted(state, imprint)
    return finder.minimum_near(state.amplitudes + _VACUUM * finder.start)


def passes_of(run: Run, setup: Setup, finder: SaddleFinder) -> list[Pass]:
    """The lowest comes first."""
    target, potential = target_of(run, setup, finder), finder.potential
    if finder.is_same(finder.start, target):
        cause = "the start is the target. Give an imprint, or a target_imprint"
        if setup["target_imprint"]:
            cause = "target_imprint relaxes to the start, and is no metastable state of its own"
        elif setup["imprint"] or setup["initial_state"]:
            cause = "the start relaxes to the ground state, so it is not metastable"
        raise ParameterError(f"There is no barrier: {cause}.")
    ends = field_id(np.array([finder.start, target]))
    key = ["passes", ends, potential.chemical_potential, potential.speed]

    def compute() -> Arrays:
        return {"passes": np.array(finder.passes_toward(target))}

    return [Pass(*fields) for fields in run.shared(key, compute, potential.equation)["passes"]]


def add_barrier(
    run: Run, finder: SaddleFinder, passes: list[Pass], damping: float, out: Results
) -> float:
    """Returns its height."""
    potential, symmetries, found = finder.potential, finder.symmetries, passes[0]
    rest, top = (Stationary(potential, x) for x in (finder.start, found.saddle))
    barrier, *_ = heights = list(map(finder.height, passes))
    broken = [len(symmetries.broken_by(x.amplitudes)) for x in (rest, top)]
    routes = sum(height < (1 + SAME_HEIGHT) * barrier for height in heights)
    out.add("barrier", barrier, q.ENERGY)
    out.add("arrhenius_slope", barrier, q.TEMPERATURE)
    out.add("reverse_barrier", potential(found.saddle) - potential(found.beyond), q.ENERGY)
    out.add("free_directions", broken[1] - broken[0])
    out.add("saddle_count", routes)
    if routes < len(heights):
        out.add("next_barrier", heights[routes], q.ENERGY)

    def compute() -> Arrays:
        return {"figures": np.array(langer(rest, top, barrier, symmetries, damping + 1j) or [])}

    key = ["langer", field_id(found.saddle[None]), damping]
    if damping and len(figures := run.shared(key, compute, potential.equation)["figures"]):
        out.add("langer_prefactor", routes * figures[0], q.RATE)
        out.add("growth_rate", figures[1], q.RATE)
    return barrier
