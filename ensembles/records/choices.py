"""The records that `record = […]` can name, and what follows from a choice of them."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from pydantic import BeforeValidator, Field

from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.records.column_density import ColumnDensity, MeanColumnDensity
from tgpe.ensembles.records.condensate import Condensate
from tgpe.ensembles.records.fields import FIELD_RESULTS, SNAPSHOT_RESULTS
from tgpe.ensembles.records.g1 import G1
from tgpe.ensembles.records.g2 import G2
from tgpe.ensembles.records.gas_samples import KeptFields
from tgpe.ensembles.records.momentum_distribution import CorrelationLength, MomentumDistribution
from tgpe.ensembles.records.occupation import LowModes
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.spectra import Spectra
from tgpe.ensembles.records.structure_factor import StructureFactor
from tgpe.ensembles.records.superfluid_density import SuperfluidDensity
from tgpe.ensembles.records.totals import FluidTotals, GasTotals
from tgpe.ensembles.records.vortices import Vortices, Winding
from tgpe.ensembles.records.whole_gas import WholeGas
from tgpe.solver.equation import Equation

Kinds = Sequence[type[Record]]

IN_TIME: Kinds = (
    Vortices,
    Winding,
    Spectra,
    MomentumDistribution,
    G1,
    Condensate,
    ColumnDensity,
    StructureFactor,
)
IN_EQUILIBRIUM: Kinds = (
    MomentumDistribution,
    G1,
    CorrelationLength,
    G2,
    SuperfluidDensity,
    Vortices,
    Winding,
)
OF_A_GAS_IN_EQUILIBRIUM: Kinds = (*IN_EQUILIBRIUM, Spectra, MeanColumnDensity, KeptFields)


def totals_kinds(in_box_units: bool) -> Kinds:
    """What every run in time records."""
    return (FluidTotals, LowModes) if in_box_units else (GasTotals, WholeGas)


def chosen(names: Collection[str], offered: Kinds, dimension: int) -> Kinds:
    """The records that these names stand for, in a box with so many axes."""
    parts = (part for kind in offered if kind.name in names for part in kind.parts(dimension))
    return tuple(dict.fromkeys(parts))


def described(kinds: Iterable[type[Record]], *, averages: bool = False) -> dict[str, str]:
    """What each of their results means, in any box."""
    parts = (part for kind in kinds for dimension in (2, 3, 1) for part in kind.parts(dimension))
    meanings = (part.averages if averages else part.results for part in parts)
    return {name: meaning for some in meanings for name, meaning in some.items()}


def taken_names(kinds: Kinds, equation: Equation) -> set[str]:
    """Those of a run in time's results and their dimensions, which no constant may have."""
    names = {*FIELD_RESULTS, *SNAPSHOT_RESULTS, "curve_time", "snapshot_time"}
    names = names.union(*(kind.result_names(equation) for kind in kinds))
    return names | {f"{name}_error" for name in names}


def record_field(offered: Kinds) -> Any:
    """What marks and checks a parameter `record` that takes the names of these."""
    known = [kind.name for kind in offered]

    def in_order(given: Any) -> Any:
        """So that equal requests are one run."""
        typed = list(filter(str.strip, given.split(","))) if isinstance(given, str) else given
        if not isinstance(typed, list | tuple):
            return given
        for name in typed:
            if not meant_name(str(name), known):
                hint = suggestion(str(name), known)
                raise ValueError(f"record has no measurement {shortened(name)}. {hint}")
        return sorted({str(meant_name(str(name), known)) for name in typed})

    meaning = f"A list of more to measure: {', '.join(f'`{name}`' for name in known)}."
    field = Field(description=meaning)
    field.metadata += [BeforeValidator(in_order), OFF_STREAM]
    return field


def settled_coarse_graining(record: Collection[str], given: float | None) -> float | None:
    """0 where it has no effect. That is the released default, which ids leave out."""
    if {Vortices.name, Winding.name} & {*record}:
        return given
    if given:
        raise ValueError('coarse_graining is for counting vortices: add record = ["vortices"].')
    return 0.0
