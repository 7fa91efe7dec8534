"""Finding the saddle that a system must cross to escape."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from tgpe.catalog.kinds import Protocol
from tgpe.common import quantities as q
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.records.fields import add_field
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.barriers.langer import MOST_MODES, langer_memory, langer_seconds
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import SteadyState, newton_memory
from tgpe.solver.totals import measure

if TYPE_CHECKING:
    import xarray as xr

LANGER_RESULTS = {
    "free_directions": "z: the shifts and turns that move the saddle, at no cost.",
    "langer_prefactor": "Langer's rate is this times (slope/T)^(z/2)·exp(−slope/T), where slope is "
    f"`arrhenius_slope`. It needs a bath, and at most {MOST_MODES:,} modes.",
    "growth_rate": "With it: how fast the saddle's unstable mode grows in that bath.",
}


class SaddleSearch(BaseExperiment):
    protocol_name = Protocol.SADDLE

    store_field: StoreField = False

    @abstractmethod
    def saddle(self, run: Run, out: Results) -> SteadyState:
        """Find it, and add its `barrier` and its shape to the results."""

    def evaluations(self, model: Equation) -> float:
        return 30.0 * model.resolution

    def python_seconds(self) -> float:
        iterations = 0.1  # they are driven from Python
        return super().python_seconds() + iterations + langer_seconds(self.model())

    def memory(self, model: Equation) -> float:
        return newton_memory(model) + langer_memory(model)

    def disk(self, model: Equation) -> float:
        return 10e3 + self.store_field * model.changed(precision="float64").field_bytes

    def simulate(self, run: Run) -> "xr.Dataset":
        out = Results(self.physical_system().scales)
        saddle = self.saddle(run, out)
        out.add("momentum", measure(saddle.state).momentum, q.MASS.times(q.SPEED))
        out.add("residual", saddle.residual)
        if self.store_field:
            add_field(out, saddle.state)
        return out.dataset()
