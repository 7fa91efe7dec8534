"""The time until a gas has escaped from its start."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from tgpe.catalog.identity import canonical
from tgpe.common.quantities import TEMPERATURE, TIME
from tgpe.ensembles.checks import checks_for
from tgpe.ensembles.checks.equipartition import Equipartition
from tgpe.ensembles.markers import OFF_STREAM, Unit
from tgpe.ensembles.protocols.escape import ESCAPE_RESULTS, Escaping
from tgpe.ensembles.records.choices import IN_TIME, described, totals_kinds
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.recording import recording_cost
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.systems.base import Motion
from tgpe.ensembles.systems.gas.escaping import GasThatEscapes
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.ensembles.systems.gas.watching import Gauge, escape_test_of
from tgpe.solver.errors import ParameterError

_RECORDS = 500


class _Thermometer(Equipartition):
    """A run that escapes early is too short for a mean, and is none the worse for that."""

    def report(self, series: Series, out: Results) -> None:
        if self._bath and self._bath.temperature:
            mean = series.mean(series.values[:, 0])
            out.add_mean("equipartition_temperature", mean, TEMPERATURE)


class GasEscape(Escaping, GasThatEscapes):
    """A gas evolves as in `gas`, until `escaped_when` holds.

    In a warm gas, a winding or a count of vortices must keep its new value for a few healing times
    to be believed. The run then ends, and `escape_time` is the beginning of that time.
    """

    name = "gas_escape"
    results: ClassVar = {
        **ESCAPE_RESULTS,
        **GasSystem.start_results,
        **described([*totals_kinds(in_box_units=False), *checks_for(in_box_units=False), *IN_TIME]),
        **FIELD_RESULTS,
    }

    max_time: Annotated[float, OFF_STREAM, Unit(TIME)] = Field(gt=0, description="When to give up.")
    record_interval: Annotated[float | None, OFF_STREAM] = Field(  # type: ignore[assignment]
        None, gt=0, description=f"Between the points of the series. Default: `max_time`/{_RECORDS}."
    )

    def derived_defaults(self) -> dict[str, Any]:
        return super().derived_defaults() | {"record_interval": canonical(self.max_time / _RECORDS)}

    def _values(self) -> dict[str, Any]:
        return super()._values() | {"duration": self.max_time + self.after_escape}

    def check(self, model: Any) -> None:
        super().check(model)
        plan = self.physical_system().recording_plan()
        for kind in self.followed():
            kind.check(plan)

    def followed(self) -> list[type[Record]]:
        kinds = self.physical_system().record_kinds()
        return [_Thermometer if kind is Equipartition else kind for kind in kinds]

    def escape_test(self, motion: Motion) -> EscapeTest:
        system, first = self.physical_system(), Frame(motion.context, motion.stepper)
        gauge = Gauge(system, "escaped_when", first)
        if gauge(first) > 0 and self.start != "thermal":
            cause = "Its imprint may not be metastable. " if self.relax else ""
            raise ParameterError(
                f"escaped_when holds from the start, which has {gauge.described(first)}. {cause}"
                "Change the condition or the start."
            )
        return escape_test_of(system, motion, gauge)

    def disk(self, model: Any) -> float:
        samples = recording_cost(self.followed(), self.physical_system().recording_plan()).disk
        return 20e3 + 0.2 * samples + self.store_field * model.field_bytes
