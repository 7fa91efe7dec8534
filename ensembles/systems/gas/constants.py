"""Which words of a study of a gas are the user's own constants."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from tgpe.catalog.run_store.ancestry import PARENT
from tgpe.catalog.run_store.rows import PROVENANCE, RESERVED
from tgpe.common.user_text import as_key
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.systems.gas.reading import (
    FORMULAS,
    OWN_FORMULAS,
    names_used,
    refuse_former_constants,
)
from tgpe.solver.basis.box import AXES
from tgpe.solver.terms.base import DENSITY

_OF_BOX_UNITS = ("projector", "coherence_length", "sound_speed")
_TAKEN = {*RESERVED, *PROVENANCE, "hbar", "ħ", "kb", "pi", "family_id", "initial_file", "time"}


def constants_in(tables: Iterable[Mapping[Any, Any]], keys: Collection[str]) -> list[str]:
    """The names in the tables' formulas that can only be the user's own, as first spelt."""
    names: dict[str, str] = {}
    for key, value in (item for table in tables for item in table.items()):
        if (key := as_key(str(key))) in FORMULAS or (key in OWN_FORMULAS and key in keys):
            try:
                used = names_used(key, value if isinstance(value, list) else [value])
                refuse_former_constants(key, used)
            except ValueError as error:
                raise StudyError(str(error)) from None
            names = {name.lower(): name for name in used} | names
    taken = {*_TAKEN, *map(str.lower, keys), *AXES, "t", *_OF_BOX_UNITS}
    return [name for key, name in names.items() if key not in taken and not key.startswith(PARENT)]


def why_no_constant(typed: str, names: Collection[str]) -> str:
    key = as_key(typed)
    if key in (*AXES, "t"):
        example = ", such as temperature" if key == "t" else ""
        return (
            f"{typed} clashes with the coordinate {key}, as keys match in any case. Give it "
            f"another name{example}."
        )
    if key in _OF_BOX_UNITS:
        return (
            f"A gas takes no {key}: it has the single projector, and its constants follow "
            "interaction."
        )
    if key in _TAKEN or key.startswith(PARENT):
        return f"The name {typed} is taken: give your constant another."
    hint = suggestion(key, names)
    if key == DENSITY:
        hint = "In a term's formula, density is |ψ|². The size of the gas is given by atoms."
    return f"{shortened(typed)} is no parameter of a gas, and no formula uses it. {hint}"
