"""The barrier to nucleating a ring."""

from typing import TYPE_CHECKING, ClassVar

from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.experiments.parameters import Counterflow, StoreField
from tgpe.ensembles.experiments.recorders import motion
from tgpe.ensembles.experiments.recorders.variables import FIELD_RESULTS, dataset, field_variables
from tgpe.ensembles.running.loop import Run
from tgpe.solver.diagnostics.totals import measure
from tgpe.solver.initial_states.newton import newton_memory
from tgpe.solver.initial_states.steady_vortices import check_speed, steady_ring
from tgpe.solver.model import VOLUME, Model
from tgpe.solver.theory.rings import thin_ring_slope
from tgpe.solver.vortices.lines import vortex_lines

if TYPE_CHECKING:
    import xarray as xr


class Saddle(Experiment):
    """The true nucleation barrier in the box: the steady ring that moves at the counterflow.

    It is found at T = 0 and density 1, always in float64.
    """

    name = "saddle"
    results: ClassVar = {
        "barrier": "ΔF: the total H − wP of that ring, above the uniform state.",
        "arrhenius_slope": "ΔF·𝒩/V.",
        "thin_ring_slope": "The same by the thin-ring formulae, where they have a solution.",
        "radius": "Of the ring's zeros, in ξ. Near the speed of sound it has none: then 0.",
        "momentum": "Per volume.",
        "residual": "Root mean square of the steady equation.",
        **motion.LINE_RESULTS,
        **FIELD_RESULTS,
    }

    counterflow: Counterflow
    store_field: StoreField = False

    def check(self, model: Model) -> None:
        check_speed(model, self.counterflow)

    def evaluations(self, model: Model) -> float:
        return 30.0 * model.resolution

    def memory(self, model: Model) -> float:
        return newton_memory(model)

    def disk(self, model: Model) -> float:
        return 10e3 + self.store_field * model.changed(precision="float64").field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        model, ring = run.model, steady_ring(run.model, speed=self.counterflow)
        totals, lines = measure(ring.state), vortex_lines(ring.state)
        barrier = VOLUME * (totals.energy - self.counterflow * totals.momentum)
        variables = {
            "barrier": barrier,
            "arrhenius_slope": barrier * model.mode_count / VOLUME,
            "radius": max((line.radius or 0.0 for line in lines), default=0.0)
            / model.coherence_length,
            "momentum": totals.momentum,
            "residual": ring.residual,
            **motion.line_variables({0.0: [line.points for line in lines]}),
        }
        if (thin := thin_ring_slope(model, self.counterflow)) is not None:
            variables["thin_ring_slope"] = thin
        return dataset(variables | (field_variables(ring.state) if self.store_field else {}))
