"""The barrier between two states of a gas."""

from typing import Any, ClassVar

from tgpe.common import quantities as q
from tgpe.ensembles.protocols.saddle import LANGER_RESULTS, SaddleSearch
from tgpe.ensembles.records import motion
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.gas.barrier import GasWithBarrier, add_barrier, finder_at, passes_of
from tgpe.solver.barriers.grand_potential import norm
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.state import State
from tgpe.solver.vortices.lines import vortex_lines
from tgpe.solver.vortices.points import point_vortices

_WORTH_SAYING = 0.02  # of the barrier

BARRIER_RESULTS = {
    "barrier": "ΔF: the rise of E − μN from the start to the saddle, at the start's μ.",
    "arrhenius_slope": "ΔF/k_B.",
    "reverse_barrier": "The same rise from the state beyond the saddle.",
    "saddle_count": "How many separate saddles have that barrier. Langer's rate counts them all.",
    "next_barrier": "That of the next way out, if one was found that is under twice as high.",
    **LANGER_RESULTS,
    "initial_chemical_potential": "The start's μ.",
    "kmax": "The cutoff.",
}


class GasSaddle(SaddleSearch, GasWithBarrier):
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
        **motion.LINE_RESULTS,
        **motion.POINT_RESULTS,
        **FIELD_RESULTS,
    }

    def evaluations(self, model: Any) -> float:
        return 1e4 * model.dimension**2

    def saddle(self, run: Run, out: Results) -> SteadyState:
        system = self.physical_system()
        finder = finder_at(system.start(run), system)
        passes, potential = passes_of(run, system, finder), finder.potential
        barrier = add_barrier(run, finder, passes, system["damping"], out)
        found = passes[0]
        gas, ends = potential.equation, (finder.start, found.saddle)
        out.add("saddle_atoms", gas.volume * (norm(ends[1]) ** 2 - norm(ends[0]) ** 2))
        out.add("initial_chemical_potential", potential.chemical_potential, q.ENERGY)
        out.add("kmax", gas.kmax, q.WAVENUMBER)
        state = State(gas, found.saddle)
        if gas.dimension == 3:
            motion.add_lines(out, {0.0: [line.points for line in vortex_lines(state)]})
        elif gas.dimension == 2:
            motion.add_points(out, {0.0: point_vortices(state)})
        tails = [Tail.of(gas, x).missing_energy(0.0) for x in ends]
        if (
            share := abs(tails[1] - tails[0]) / barrier
        ) > _WORTH_SAYING and "cutoff" not in self.accept:
            run.warn(
                f"The cutoff may change this barrier by up to {share:.0%}. It is that of warm "
                f"runs on this grid. For the gas's own, raise {gas.cutoff_key}."
            )
        residual = norm(potential.slope(found.saddle)) / (norm(found.saddle) * potential.depth)
        return SteadyState(state, potential.speed, potential.chemical_potential, residual)
