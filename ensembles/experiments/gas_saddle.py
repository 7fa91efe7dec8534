"""The barrier between two states of a gas."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from tgpe.common import quantities as q
from tgpe.ensembles.markers import OPTIONAL
from tgpe.ensembles.protocols.saddle import LANGER_RESULTS, SaddleSearch
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.gas.barrier import add_barrier, barrier_of, finder_at, require_barrier
from tgpe.ensembles.systems.gas.stationary import StationaryGas
from tgpe.solver.barriers.grand_potential import norm
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.state import State

BARRIER_RESULTS = {
    "barrier": "ΔF: the rise of E − μN from the start to the saddle, at the start's μ.",
    "arrhenius_slope": "ΔF/k_B.",
    "reverse_barrier": "The same from the state beyond the saddle.",
    "saddle_count": "The saddle and its mirror images, which Langer's rate counts too.",
    **LANGER_RESULTS,
    "initial_chemical_potential": "The start's μ.",
    "kmax": "The cutoff.",
}
TargetImprint = Annotated[
    str | None,
    OPTIONAL,
    Field(description="It multiplies the ground state, to give the state beyond the barrier."),
]


class GasSaddle(SaddleSearch, StationaryGas):
    """The lowest barrier between the relaxed start and a target, by default the ground state.

    It needs no guess, and the saddle has exactly one unstable direction. With `damping`, it also
    gives the prefactor of Langer's rate. It is found at T = 0, always in float64.
    """

    name = "gas_saddle"
    results: ClassVar = {
        **BARRIER_RESULTS,
        "saddle_atoms": "The saddle's atoms, less the start's. It is minus the slope of ΔF in μ.",
        "momentum": "Of the saddle, along the last axis.",
        "residual": "The norm of the steady equation over that of ψ, in units of about μ.",
        **FIELD_RESULTS,
    }

    target_imprint: TargetImprint = None

    def check(self, model: Any) -> None:
        super().check(model)
        require_barrier(system := self.physical_system())
        system.formula("target_imprint")

    def evaluations(self, model: Any) -> float:
        return 1e4 * model.dimension**2

    def saddle(self, run: Run, out: Results) -> SteadyState:
        system = self.physical_system()
        finder = finder_at(start := system.start(run), system)
        barrier = barrier_of(run, system, finder)
        add_barrier(run, barrier, system["damping"], out)
        potential, saddle = finder.potential, barrier.found.saddle
        state = State(potential.equation, saddle)
        out.add(
            "saddle_atoms",
            potential.equation.volume * (norm(saddle) ** 2 - norm(finder.start) ** 2),
        )
        out.add("initial_chemical_potential", potential.chemical_potential, q.ENERGY)
        out.add("kmax", potential.equation.kmax, q.WAVENUMBER)
        residual = norm(potential.slope(saddle)) / (norm(saddle) * potential.depth)
        return SteadyState(state, potential.speed, potential.chemical_potential, residual)
