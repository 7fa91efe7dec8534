"""The declarations of the users' experiments, as the catalog keeps them."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tgpe.catalog.bookkeeping.notes import Note, Notes
from tgpe.catalog.identity import digest
from tgpe.catalog.kinds import Declaration, kind_of, shipped_declarations
from tgpe.catalog.run_store.ancestry import own_name
from tgpe.catalog.run_store.rows import NAMESAKES, constant_units, namesakes_in
from tgpe.catalog.storage.own_files import DECLARATIONS
from tgpe.catalog.storage.storage import Storage

DECLARATION_NOTES = Notes(
    DECLARATIONS,
    {"experiment": str, "version": int, "defaults": dict, "declared_at": float}
    | dict.fromkeys(("physical", "off_stream", "results"), list),
    optional={"system": str, "protocol": str, "units": dict},
)
# With those of its kind, these columns decide the units of a row's parameters.
UNIT_COLUMNS = ("units", "dimension", "constant_units", "parent_constant_units", NAMESAKES)


def _declaration(note: Note) -> Declaration:
    return Declaration(**{name: note[name] for name in Declaration._fields if name in note})


def record_declarations(storage: Storage, declarations: Iterable[Declaration]) -> None:
    for declaration in declarations:
        name = digest(*declaration)
        is_shipped = name in (digest(*one) for one in shipped_declarations())
        if not is_shipped and not storage.exists(DECLARATION_NOTES.path(name)):
            note = declaration._asdict() | {"declared_at": time.time()}
            DECLARATION_NOTES.write(storage, name, note)


def read_declarations(storage: Storage) -> list[Declaration]:
    """The shipped ones, and then the catalog's, the earliest first."""
    notes = sorted(DECLARATION_NOTES.read_all(storage), key=lambda note: note["declared_at"])
    return [*shipped_declarations(), *map(_declaration, notes)]


def parameter_unit(name: str, row: Mapping[Any, Any], declarations: Sequence[Declaration]) -> str:
    """Only a gas in SI has any. A parent's parameter has the unit that it had there."""
    if not (kind := kind_of(row)).is_gas or row.get("units") != "SI":
        return ""
    key = own_name(name)
    noted = constant_units(row.get(f"{name.removesuffix(key)}constant_units"))
    if key in noted or name in namesakes_in(row):
        return noted.get(key, "")
    axes = int(row.get("dimension") or 3)
    newest_first = (*kind.among(declarations)[::-1], *kind.shipped_bases())
    return next(filter(None, (one.unit(key, axes) for one in newest_first)), "")
