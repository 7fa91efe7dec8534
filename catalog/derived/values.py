"""The saved values of one function: its scalars in parquet fragments, its arrays in a store a run.

Values are filed under the function's name and a hash of its code. Only those of the code that
was used last are shown, so an edit never mixes with older values, and undoing it loses nothing.
"""

import time
import uuid
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.bookkeeping.notes import Notes
from tgpe.catalog.errors import OutageError
from tgpe.catalog.identity import digest
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.archives import SUFFIX
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.own_files import DERIVED, DERIVED_ARRAYS, id_in
from tgpe.catalog.storage.storage import Storage
from tgpe.common.user_code.source_text import Source

ARRAYS = "tgpe:arrays"  # a column of the fragments: the names of a run's arrays, between slashes
DERIVED_NOTES = Notes(DERIVED, {"name": str, "code_id": str, "entry": str, "files": dict})
_MOST_FRAGMENTS = 16


def key_of(name: str, code_id: str) -> str:
    """Its first half is the same for all versions of the code."""
    return digest(name)[:16] + digest(code_id)[:16]


def arrays_path(key: str, run_id: str) -> str:
    return f"{DERIVED_ARRAYS.folder}/{run_id[:2]}/{run_id}-{key}{SUFFIX}"


@dataclass(frozen=True)
class Derivation:
    """`rows` has each run that is done."""

    name: str
    code_id: str
    source: Source
    rows: pa.Table

    @property
    def key(self) -> str:
        return key_of(self.name, self.code_id)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.rows.column_names if name not in ("run_id", ARRAYS)]

    @property
    def results(self) -> list[str]:
        """The names of its scalars and of its arrays."""
        lists = self.rows[ARRAYS].unique().drop_null().to_pylist()
        arrays = (name for names in lists for name in names.split("/") if name)
        return list(dict.fromkeys([*self.columns, *arrays]))

    def declare(self, storage: Storage) -> None:
        """From now on, the name stands for this code."""
        note = {"name": self.name, "code_id": self.code_id}
        DERIVED_NOTES.write(storage, digest(self.name), note | self.source._asdict())


def read_derivations(storage: Storage) -> list[Derivation]:
    paths, found = storage.paths(DERIVED), []
    for path in (path for path in paths if path.endswith(".json")):
        if note := DERIVED_NOTES.read(storage, path):
            name, code_id, source = (
                note["name"],
                note["code_id"],
                Source(note["entry"], note["files"]),
            )
            rows = read_rows(storage, key_of(name, code_id), paths)
            found.append(Derivation(name, code_id, source, rows))
        else:
            warnings.warn(f"{path} is unreadable: derive its values again.", stacklevel=2)
    return sorted(found, key=lambda one: one.name)


def read_fragment(storage: Storage, path: str) -> pa.Table | None:
    """None for a file that is damaged, or holds something else."""
    try:
        table = tables.from_parquet(storage.read(path))
    except (OutageError, FileNotFoundError):
        raise
    except (OSError, pa.ArrowException):
        return None
    needed = (pa.field("run_id", pa.string()), pa.field(ARRAYS, pa.string()))
    return table if all(field in table.schema for field in needed) else None


def read_rows(storage: Storage, key: str, paths: Sequence[str] | None = None) -> pa.Table:
    return _joined(_fragments(storage, key, paths).values())


def append_rows(storage: Storage, key: str, rows: Sequence[Row]) -> None:
    _write(storage, key, tables.from_rows(rows))
    if len(_fragment_paths(storage.paths(DERIVED), key)) > _MOST_FRAGMENTS:
        _rewrite(storage, key, ())


def remove_runs(storage: Storage, run_ids: Collection[str]) -> None:
    """All that any function has made of these runs."""
    for key in {id_in(path) for path in storage.paths(DERIVED) if path.endswith(".parquet")}:
        _rewrite(storage, key, run_ids)
    for path in storage.paths(DERIVED_ARRAYS):
        if id_in(path) in run_ids:
            storage.remove(path)


def forget(storage: Storage, name: str) -> None:
    """The values of every version of this function."""
    start = digest(name)[:16]
    for path in storage.paths(DERIVED):
        if id_in(path).startswith(start):
            storage.remove(path)
    for path in storage.paths(DERIVED_ARRAYS):
        if f"-{start}" in path:
            storage.remove(path)


def _fragment_paths(paths: Sequence[str], key: str) -> list[str]:
    return [path for path in paths if path.startswith(f"{DERIVED.folder}/{key}-")]


def _fragments(storage: Storage, key: str, paths: Sequence[str] | None) -> dict[str, pa.Table]:
    found = {}
    for path in _fragment_paths(storage.paths(DERIVED) if paths is None else paths, key):
        try:
            fragment = read_fragment(storage, path)
        except FileNotFoundError:  # just merged into one that a new listing will show
            return _fragments(storage, key, None)
        if fragment is None:
            warnings.warn(f"{path} is unreadable: see `tgpe verify`.", stacklevel=2)
        else:
            found[path] = fragment
    return found


def _joined(fragments: Collection[pa.Table]) -> pa.Table:
    empty = pa.schema({"run_id": pa.string(), ARRAYS: pa.string()}).empty_table()
    return tables.first_of_each(tables.stack(list(fragments) or [empty]), "run_id")


def _write(storage: Storage, key: str, rows: pa.Table) -> None:
    path = f"{DERIVED.folder}/{key}-{time.time_ns()}-{uuid.uuid4().hex[:12]}.parquet"
    storage.write(path, tables.to_parquet(rows))


def _rewrite(storage: Storage, key: str, without: Collection[str]) -> None:
    """The old fragments go only once their rows are in the new one."""
    fragments = _fragments(storage, key, None)
    rows = _joined(fragments.values())
    kept = rows.filter(pc.invert(pc.is_in(rows["run_id"], pa.array(without, pa.string()))))
    if len(fragments) > 1 or len(kept) < len(rows):
        if len(kept):
            _write(storage, key, kept)
        for path in fragments:
            storage.remove(path)
