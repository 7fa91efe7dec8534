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
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import SteadyState, newton_memory
from tgpe.solver.totals import measure

if TYPE_CHECKING:
    import xarray as xr


class SaddleSearch(BaseExperiment):
    protocol_name = Protocol.SADDLE

    store_field: StoreField = False

    @abstractmethod
    def saddle(self, run: Run, out: Results) -> SteadyState:
        """Find it, and add its `barrier` and its shape to the results."""

    def evaluations(self, model: Equation) -> float:
        return 30.0 * model.resolution

    def python_seconds(self) -> float:
        return super().python_seconds() + 0.1  # Newton's iterations are driven from Python

    def memory(self, model: Equation) -> float:
        return newton_memory(model)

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
