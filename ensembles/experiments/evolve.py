"""A given field in box units, under any of three equations."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from tgpe.common.user_text import as_key
from tgpe.ensembles.checks.conservation import DRIFT_RESULTS
from tgpe.ensembles.checks.equipartition import EQUIPARTITION_RESULTS
from tgpe.ensembles.markers import INPUT_FIELD
from tgpe.ensembles.protocols.evolve import Evolving
from tgpe.ensembles.protocols.keys import RecordInterval
from tgpe.ensembles.records.choices import described, totals_kinds
from tgpe.ensembles.records.fields import FIELD_RESULTS, SNAPSHOT_RESULTS
from tgpe.ensembles.systems.box_keys import AnyBoxExperiment, BoxInBath, Temperature


class _GivenField(AnyBoxExperiment):
    initial_state: Annotated[str, INPUT_FIELD] = Field(
        description="`study:NAME`, the id of a run with a field, or a file with ψ."
    )
    equation: Literal["tgpe", "sgle", "spgpe"] = Field(
        "tgpe", description="The TGPE has no bath. The SPGPE's holds the chemical potential."
    )


class Evolve(Evolving, BoxInBath, _GivenField):
    """Continue a study, a stored field or your own array, under the TGPE, the SGLE or the SPGPE.

    The results are those of the final state, not averages. A stored run also passes on its grid
    and constants, and an array its shape, unless the study sets them. With `store_field`, a
    longer `duration` later goes on from where this run ended.
    """

    name = "evolve"
    version = 3  # version 2 let the energy drift, and its SGLE went beyond `duration`
    results: ClassVar = {
        **described(totals_kinds(in_box_units=True)),
        **DRIFT_RESULTS,
        **EQUIPARTITION_RESULTS,
        **SNAPSHOT_RESULTS,
        **FIELD_RESULTS,
    }

    temperature: Temperature = 0.0
    record_interval: RecordInterval = 0.5
    damping: float = Field(
        0.0, ge=0, description="The SPGPE's γ. At 1 it has the SGLE's dissipation and noise."
    )

    @model_validator(mode="before")
    @classmethod
    def _hold_what_it_can(cls, given: Any) -> Any:
        is_spgpe = isinstance(given, dict) and as_key(str(given.get("equation"))) == "spgpe"
        return {"hold": "chemical_potential"} | given if is_spgpe else given

    def check(self, model: Any) -> None:
        super().check(model)
        if self.equation != "tgpe":
            vars(self)["method"] = "dop853"  # a study over several equations may name one
        if self.equation == "spgpe" and self.hold != "chemical_potential":
            raise ValueError(
                f"The SPGPE cannot hold the {self.hold}. Leave hold out, and give the bath's "
                "chemical potential as hold_at."
            )
        if (self.equation == "spgpe") != (self.damping > 0):
            raise ValueError('equation = "spgpe" and a damping above 0 go together: give both.')
        has_bath = self.temperature or self.counterflow or self.hold != "density"
        if self.equation == "tgpe" and (has_bath or self.hold_at not in (None, 1)):
            raise ValueError(
                'The TGPE has no temperature, counterflow or hold: set equation = "sgle", or '
                "leave them out."
            )
