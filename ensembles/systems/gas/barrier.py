"""The barrier around a gas's stationary start, and what a run stores of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.gas.starts import ground_start
from tgpe.ensembles.systems.gas.validity import interacts
from tgpe.solver.barriers.grand_potential import GrandPotential
from tgpe.solver.barriers.langer import Stationary, langer
from tgpe.solver.barriers.saddle import Pass, SaddleFinder
from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import gas_of
from tgpe.solver.initial_states.imprints import imprinted
from tgpe.solver.initial_states.relaxed import relaxed_state
from tgpe.solver.state import State


def require_barrier(setup: Setup, cure: str = "") -> None:
    gas = setup.equation
    varies = gas.box.axes[-1] in names_in(gas.given_mean_field) or setup["potential_file"]
    if setup["counterflow"] and varies:
        raise ValueError(
            "A counterflow past a potential stirs the gas, which then has no barrier. Leave it "
            f"out, and give the gas its flow by an imprint.{cure}"
        )
    if not (gas.is_bounded_below and interacts(gas)):
        raise ValueError(f"A barrier at a fixed μ needs a gas that repels at high density.{cure}")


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
    state = ground_start(run, gas, None, finder.potential.chemical_potential).state
    if setup.values.get("target_imprint"):
        state = imprinted(state, setup.formula("target_imprint"))
    return finder.minimum_near(state.amplitudes)


class Barrier(NamedTuple):
    finder: SaddleFinder
    found: Pass

    @property
    def height(self) -> float:
        return self.finder.potential(self.found.saddle) - self.finder.potential(self.finder.start)


def barrier_of(run: Run, setup: Setup, finder: SaddleFinder) -> Barrier:
    target, potential = target_of(run, setup, finder), finder.potential
    if finder.is_same(finder.start, target):
        cause = "The imprint relaxes to the target, so it is not metastable. Pin it, or take a slower flow."
        if not (setup["imprint"] or setup["initial_state"]):
            cause = "The start is the target. Give an imprint, or a target_imprint."
        raise ParameterError(f"There is no barrier. {cause}")

    def compute() -> Arrays:
        return finder.highest_pass(target)._asdict()

    key = [
        "pass",
        field_id(np.array([finder.start, target])),
        potential.chemical_potential,
        potential.speed,
    ]
    return Barrier(finder, Pass(**run.shared(key, compute, potential.equation)))


def add_barrier(run: Run, barrier: Barrier, damping: float, out: Results) -> None:
    (finder, found), height = barrier, barrier.height
    potential, symmetries = finder.potential, finder.symmetries
    ends = [Stationary(potential, x) for x in (finder.start, found.saddle)]
    broken = [len(symmetries.broken_by(x.amplitudes)) for x in ends]
    routes = len(symmetries.mirror_images(found.saddle, found.before, found.beyond))
    out.add("barrier", height, q.ENERGY)
    out.add("arrhenius_slope", height, q.TEMPERATURE)
    out.add("reverse_barrier", potential(found.saddle) - potential(found.beyond), q.ENERGY)
    out.add("free_directions", broken[1] - broken[0])
    out.add("saddle_count", routes)

    def compute() -> Arrays:
        return {
            "figures": np.array(langer(ends[0], ends[1], height, symmetries, damping + 1j) or [])
        }

    key = ["langer", field_id(found.saddle[None]), damping]
    if damping and len(figures := run.shared(key, compute, potential.equation)["figures"]):
        out.add("langer_prefactor", routes * figures[0], q.RATE)
        out.add("growth_rate", figures[1], q.RATE)
