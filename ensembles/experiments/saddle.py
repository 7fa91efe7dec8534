"""The barrier to an escape."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.protocols.saddle import LANGER_RESULTS, SaddleSearch
from tgpe.ensembles.records import motion
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.box_keys import AnyBoxExperiment, Counterflow
from tgpe.solver.barriers.grand_potential import GrandPotential
from tgpe.solver.barriers.langer import Stationary, langer
from tgpe.solver.barriers.symmetries import Symmetries
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.initial_states.saddles import barrier_of, steady_saddle
from tgpe.solver.initial_states.steady_vortices import check_speed, nucleus_dimension
from tgpe.solver.state import State
from tgpe.solver.vortices.lines import nearest_image, vortex_lines
from tgpe.solver.vortices.points import point_vortices
from tgpe.solver.vortices.thin_ring import thin_ring_slope


class Saddle(SaddleSearch, AnyBoxExperiment):
    """The true nucleation barrier in the box: the steady ring that moves at the counterflow.

    In 2D it is a vortex pair, and in 1D a dark soliton. In a thin box, or at a speed near either
    limit, the lowest saddle can be that of a lower dimension. It is found at T = 0 and density 1,
    always in float64.
    """

    name = "saddle"
    version = 3
    results: ClassVar = {
        "barrier": "ΔF: the total H − wP of the saddle, above the uniform state.",
        "arrhenius_slope": "ΔF·𝒩/Ω.",
        **LANGER_RESULTS,
        "thin_ring_slope": "The same by the thin-ring formulae, where they have a solution.",
        "radius": "Of the ring's zeros, or half a pair's separation, in ξ. With no zeros it is 0.",
        "nucleus_dimension": "3 for a ring, 2 for a pair and 1 for a soliton.",
        "momentum": "Per volume.",
        "residual": "The norm of the steady equation over that of ψ, in units of μ.",
        **motion.LINE_RESULTS,
        **motion.POINT_RESULTS,
        **FIELD_RESULTS,
    }

    counterflow: Counterflow

    def check(self, model: Any) -> None:
        check_speed(model, self.counterflow)

    def saddle(self, run: Run, out: Results) -> SteadyState:
        model = self.model()
        saddle = steady_saddle(run.model, self.counterflow)
        barrier, dimension = barrier_of(saddle), nucleus_dimension(saddle.state)
        out.add("barrier", barrier)
        out.add("arrhenius_slope", barrier / model.thermal_energy(1.0))
        out.add("nucleus_dimension", dimension)
        if dimension == 3 and (thin := thin_ring_slope(model, self.counterflow)) is not None:
            out.add("thin_ring_slope", thin)
        _add_langer(out, saddle, barrier)
        _add_zeros(out, saddle.state)
        return saddle


def _add_langer(out: Results, saddle: SteadyState, barrier: float) -> None:
    """For the SGLE at the held density 1, as in `escape`."""
    model, amplitudes = saddle.state.model, saddle.state.amplitudes
    rest = Stationary(
        GrandPotential(model, model.interaction, saddle.speed), State.uniform(model).amplitudes
    )
    top = Stationary(GrandPotential(model, saddle.chemical_potential, saddle.speed), amplitudes)
    symmetries = Symmetries(model, rest.amplitudes, model.interaction)
    out.add("free_directions", len(broken := symmetries.broken_by(amplitudes)))
    # A nucleus that spans the box may do so along any of its equal sides.
    spanned = [
        x for axis, x in enumerate(model.lengths) if all(axis not in one.axes for one in broken)
    ]
    routes = model.lengths[:-1].count(spanned[0]) if len(spanned) == 1 else 1
    if found := langer(rest, top, barrier, symmetries, 1.0, holds_atoms=True):
        out.add("langer_prefactor", routes * found.prefactor)
        out.add("growth_rate", found.growth_rate)


def _add_zeros(out: Results, state: State) -> None:
    model, radius = state.model, 0.0
    pair: list[NDArray] = []
    if model.dimension == 3:
        lines = vortex_lines(state, coarse_graining=0)
        motion.add_lines(out, {0.0: [line.points for line in lines]})
        radius = max((line.radius or 0.0 for line in lines), default=0.0)
        pair = [line.centre * np.logical_not(line.winding) for line in lines if any(line.winding)]
    elif model.dimension == 2:
        vortices = point_vortices(state, coarse_graining=0)  # a saddle has no noise
        motion.add_points(out, {0.0: vortices})
        pair = list(vortices.positions)
    if len(pair) == 2:
        radius = float(np.linalg.norm(nearest_image(pair[0] - pair[1], model.lengths))) / 2
    out.add("radius", radius / model.coherence_length)
