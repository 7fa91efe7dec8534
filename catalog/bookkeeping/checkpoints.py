"""The saved progress of an unfinished run.

Its latest state goes into two files in turn. Its history, which only grows, goes into a chain of
parts that are each written once. So a checkpoint costs only what is new since the last.
A finished run that may be made longer keeps its last checkpoint, whole in one file.
"""

import contextlib
import hashlib
import json
from typing import Any, NamedTuple

from tgpe.catalog.bookkeeping.packing import NotPlainData, packed, unpacked
from tgpe.catalog.errors import OutageError
from tgpe.catalog.storage.storage import Storage

_SMALLEST_PART = 4096  # bytes; a shorter history stays with the state, and needs no file
_LONGEST_LABEL = 1024


class Maker(NamedTuple):
    """The code that can go on from a checkpoint."""

    release: str
    experiment: str
    version: int
    source_id: str | None


class Label(NamedTuple):
    """A checkpoint's first line, which can be read without the rest."""

    maker: Maker
    number: int


class Saved(NamedTuple):
    history: list[Any]
    latest: Any


def read_label(storage: Storage, path: str) -> Label | None:
    """None for a file that cannot be read, or is damaged."""
    try:
        with storage.open(path) as file:
            maker, number = json.loads(file.read(_LONGEST_LABEL).partition(b"\n")[0])
        return Label(Maker(*maker), int(number))
    except OutageError:
        raise
    except (OSError, ValueError, TypeError, RecursionError):
        return None


def is_whole_checkpoint(storage: Storage, path: str) -> bool:
    if read_label(storage, path) is None:
        return False
    return _has_its_checksum(storage.read(path).partition(b"\n")[2])


def state_paths(run_id: str) -> list[str]:
    return [f"checkpoints/{run_id}.{slot}" for slot in (0, 1)]


def last_checkpoint_path(run_id: str) -> str:
    return f"last_checkpoints/{run_id}"


class Checkpoints:
    """Those of another maker are ignored."""

    def __init__(self, storage: Storage, run_id: str, maker: Maker) -> None:
        self._storage, self._run_id, self._maker = storage, run_id, maker
        self._count = 0  # how many have been written, over all attempts
        self._parts: list[str] = []
        self._recent: list[Any] = []  # the history that no part has yet

    def count(self) -> int:
        """How many the catalog has had."""
        return max(self._numbered(), default=(0, ""))[0]

    def _numbered(self) -> list[tuple[int, str]]:
        labels = {path: read_label(self._storage, path) for path in state_paths(self._run_id)}
        return [(x.number, path) for path, x in labels.items() if x and x.maker == self._maker]

    def load(self) -> Saved | None:
        """The newest that is whole."""
        for number, path in sorted(self._numbered(), reverse=True):
            with contextlib.suppress(OSError, NotPlainData):
                part, recent, latest = _unsealed(self._storage.read(path).partition(b"\n")[2])
                parts, stretches = [], [recent]
                while part:
                    parts.append(part)
                    part, stretch = self._read_part(part)
                    stretches.append(stretch)
                self._count, self._parts, self._recent = number, parts[::-1], list(recent)
                return Saved([entry for some in stretches[::-1] for entry in some], latest)
        return None

    def save(self, new_history: list[Any], latest: Any) -> None:
        self._recent += new_history
        if len(part := _sealed((self._last_part(), self._recent))) >= _SMALLEST_PART:
            name = part[:8].hex()  # by its checksum, since two workers may have the same run
            self._storage.write(self._part_path(name), part)
            self._parts, self._recent = [*self._parts, name], []
        self._count += 1
        path = state_paths(self._run_id)[self._count % 2]
        self._write(path, (self._last_part(), self._recent, latest))

    def keep_as_last(self, new_history: list[Any], latest: Any) -> None:
        parts = map(self._read_part, self._parts)
        history = [entry for _, stretch in parts for entry in stretch]
        whole = [*history, *self._recent, *new_history]
        self._write(last_checkpoint_path(self._run_id), (whole, latest))

    def last_of(self, run_id: str) -> Saved | None:
        """What another run has kept, if it is whole and this code can use it."""
        label = read_label(self._storage, path := last_checkpoint_path(run_id))
        if label and label.maker == self._maker:
            with contextlib.suppress(OSError, NotPlainData):
                return Saved(*_unsealed(self._storage.read(path).partition(b"\n")[2]))
        return None

    def _write(self, path: str, content: Any) -> None:
        with self._storage.creating(path) as file:
            file.write(json.dumps(Label(self._maker, self._count)).encode() + b"\n")
            file.write(_sealed(content))

    def remove(self) -> None:
        for path in (*state_paths(self._run_id), *map(self._part_path, self._parts)):
            self._storage.remove(path)

    def _read_part(self, name: str) -> Any:
        """Its name is its checksum, so no chain of parts can be a loop."""
        if (data := self._storage.read(self._part_path(name)))[:8].hex() != name:
            raise NotPlainData("wrong checksum")
        return _unsealed(data)

    def _last_part(self) -> str | None:
        return self._parts[-1] if self._parts else None

    def _part_path(self, name: str) -> str:
        return f"checkpoints/{self._run_id}.{name}"


def _sealed(content: Any) -> bytes:
    data = packed(content)
    return hashlib.sha256(data).digest() + data


def _has_its_checksum(data: bytes) -> bool:
    return data[:32] == hashlib.sha256(memoryview(data)[32:]).digest()


def _unsealed(data: bytes) -> Any:
    if not _has_its_checksum(data):
        raise NotPlainData("wrong checksum")
    return unpacked(memoryview(data)[32:])
