"""What a reader must know of an experiment without its code: its parameters and their defaults.

Those of the shipped experiments come with tgpe. Those of a user's are kept in the catalog.
"""

import json
import time
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

from tgpe.catalog.bookkeeping.notes import Note, Notes
from tgpe.catalog.identity import digest
from tgpe.catalog.kinds import Protocol, System
from tgpe.catalog.storage.own_files import DECLARATIONS
from tgpe.catalog.storage.storage import Storage

SHIPPED_FILE = resources.files(__package__) / "shipped_experiments.json"


class Declaration(NamedTuple):
    """`physical` are the parameters that are not off the stream.

    `defaults` are those of each parameter's first release, without the derived ones. `units` are
    those of the parameters in SI: one, or one for each number of axes. Releases up to 0.2.0
    declared nothing after `results`.
    """

    experiment: str
    version: int
    physical: list[str]
    off_stream: list[str]
    defaults: dict[str, Any]
    results: list[str]
    system: str = System.BOX
    protocol: str = Protocol.OTHER
    units: Mapping[str, list[str]] = {}

    def unit(self, name: str, axes: int) -> str:
        units = self.units.get(name, [""])
        return units[min(axes, len(units)) - 1]


DECLARATION_NOTES = Notes(
    DECLARATIONS,
    {"experiment": str, "version": int, "defaults": dict, "declared_at": float}
    | dict.fromkeys(("physical", "off_stream", "results"), list),
)


def _declaration(note: Note) -> Declaration:
    return Declaration(**{name: note[name] for name in Declaration._fields if name in note})


@cache
def shipped_declarations() -> list[Declaration]:
    return list(map(_declaration, json.loads(SHIPPED_FILE.read_text(encoding="utf-8"))))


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
