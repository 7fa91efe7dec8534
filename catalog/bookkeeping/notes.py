"""Small JSON files, of which nothing is assumed."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tgpe.catalog.errors import OutageError
from tgpe.catalog.storage.own_files import Kind
from tgpe.catalog.storage.storage import Storage

Note = dict[str, Any]


@dataclass(frozen=True)
class Notes:
    """The files of one kind, each an object with at least the keys `needed`, of those types."""

    kind: Kind
    needed: Mapping[str, Any]
    optional: Mapping[str, Any] = field(default_factory=dict)

    def path(self, name: str) -> str:
        return f"{self.kind.folder}/{name}.json"

    def write(self, storage: Storage, name: str, note: Note) -> None:
        storage.write(self.path(name), json.dumps(note, indent=1).encode())

    def read(self, storage: Storage, path: str) -> Note | None:
        """None for a file that is damaged, or holds something else."""
        try:
            note = json.loads(storage.read(path))
            types = {**self.needed, **{k: t for k, t in self.optional.items() if k in note}}
            return note if all(isinstance(note[k], t) for k, t in types.items()) else None
        except (OutageError, FileNotFoundError):
            raise
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def read_all(self, storage: Storage) -> list[Note]:
        notes = []
        for path in storage.paths(self.kind):
            try:
                note = self.read(storage, path)
            except FileNotFoundError:  # its writer has just withdrawn it
                continue
            if note is None:
                warnings.warn(f"{path} is unreadable: see `tgpe verify`.", stacklevel=2)
            else:
                notes.append(note)
        return notes
