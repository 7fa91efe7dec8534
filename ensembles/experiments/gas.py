"""A gas that evolves in time."""

import inspect
from copy import copy
from typing import Annotated, Any, ClassVar

from pydantic import Field

from tgpe.catalog.identity import canonical
from tgpe.ensembles.checks import checks_for
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.protocols.evolve import Evolving
from tgpe.ensembles.records.choices import IN_TIME, described, totals_kinds
from tgpe.ensembles.records.fields import FIELD_RESULTS, SNAPSHOT_RESULTS, SnapshotTimes
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.systems.gas.keys import GasKeys
from tgpe.ensembles.systems.gas.record_times import RECORDS, RECORDS_FOR_SOUND, default_records
from tgpe.ensembles.systems.gas.system import GasSystem


class GasExperiment(Evolving, GasKeys):
    """A Bose gas in a potential, under the stochastic projected GPE, in plain numbers or in SI.

    Plain numbers have ħ = m = k_B = 1. With an `atom`, quantities carry units, as in "30 nK". Any
    other key is a constant of your own, if a formula uses it. It takes no `projector`,
    `coherence_length` or `sound_speed`. With `store_field` and a `record_interval`, a longer
    `duration` later goes on from where this run ended.
    """

    name = "gas"
    version = 5
    results: ClassVar = {
        **GasSystem.start_results,
        **described([*totals_kinds(in_box_units=False), *checks_for(in_box_units=False), *IN_TIME]),
        **SNAPSHOT_RESULTS,
        **FIELD_RESULTS,
    }

    duration: Annotated[float, OFF_STREAM] = Field(0.0, ge=0, description="The time to run for.")
    record_interval: Annotated[float | None, OFF_STREAM] = Field(
        None,
        gt=0,
        description=f"Default: `duration`/{RECORDS}, or over {RECORDS_FOR_SOUND} for S(k, ω). "
        "It is halved until it follows a periodic drive.",
    )
    snapshot_times: SnapshotTimes = Field((), description="A list of times at which ψ is stored.")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """A user's subclass describes only what it adds."""
        super().__pydantic_init_subclass__(**options)
        kinds = cls.own_records
        if not isinstance(kinds, tuple | list) or not all(map(_is_named_record, kinds)):
            raise TypeError(
                "own_records must be a list of subclasses of tgpe.Record, each with a name, as in "
                "own_records = [PeakDensity]."
            )
        if len(inspect.signature(cls.prepare).parameters) != 3:
            raise TypeError("prepare must be defined as prepare(self, psi, run).")
        cls._keep_inherited_keys()
        inherited = (getattr(base, "results", {}) for base in reversed(cls.__mro__))
        cls.results = {k: x for some in inherited for k, x in some.items()} | described(kinds)

    @classmethod
    def _keep_inherited_keys(cls) -> None:
        """A new default for a key of the gas leaves its type, its bounds and its markers."""
        fields, ours = cls.model_fields, GasExperiment.model_fields
        for name in inspect.get_annotations(cls).keys() & ours.keys():
            if not fields[name].metadata:
                default, fields[name] = fields[name].default, copy(ours[name])
                fields[name].default = default
        cls.model_rebuild(force=True)

    def derived_defaults(self) -> dict[str, Any]:
        defaults = super().derived_defaults()
        left_out = {name: x for name, x in defaults.items() if vars(self)[name] is None}
        count = default_records(vars(self) | left_out | self.constants)
        return defaults | {"record_interval": canonical(self.duration / count) or 1.0}


def _is_named_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record) and hasattr(kind, "name")
