"""The index: a row per run in parquet fragments. It is a cache of what the stores say.

Writers only add fragments under new names, and delete a fragment only after its rows are in
another. So two writers never lose each other's rows, though a row may stand twice.
"""

import time
import uuid
import warnings
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.index import tables
from tgpe.catalog.run_store.stores import Row, read_row, store_path, stored_ids
from tgpe.catalog.storage.storage import Storage

# No rows, but every column. A plain parquet reader takes its schema from the first file.
_COLUMNS_FILE = "0-columns.parquet"
_MOST_FRAGMENTS = 32


def read_index(storage: Storage, *, repair: bool = False) -> pa.Table:
    """One row for each stored run, whatever the fragments say. `repair` writes that back."""
    fragments = _read_fragments(storage)
    listed = tables.stack([table for table in fragments.values() if table is not None])
    stored = pa.array(stored_ids(storage), pa.string())
    table = tables.first_of_each(listed.filter(pc.is_in(listed["run_id"], stored)), "run_id")
    unlisted = stored.filter(pc.invert(pc.is_in(stored, table["run_id"].combine_chunks())))
    recovered = []
    for run_id in unlisted.to_pylist():
        if row := read_row(storage, run_id):
            recovered.append(row)
        else:
            warnings.warn(f"{store_path(run_id)} is unreadable: see `tgpe verify`.", stacklevel=2)
    stale = len(table) < len(listed) or any(part is None for part in fragments.values())
    if recovered:
        table = tables.stack([table, tables.from_rows(recovered)])
    if repair:
        if stale or recovered:
            _replace(storage, list(fragments), table)
        _declare_columns(storage, table.schema)
    return table


def append_rows(storage: Storage, rows: Sequence[Row]) -> None:
    if not rows:
        return
    table = tables.from_rows(rows)
    _replace(storage, [], table)
    _declare_columns(storage, table.schema)
    if len(_fragment_names(storage)) > _MOST_FRAGMENTS:
        readable = {k: part for k, part in _read_fragments(storage).items() if part is not None}
        merged = tables.first_of_each(tables.stack(list(readable.values())), "run_id")
        _replace(storage, list(readable), merged)


def listed_ids(storage: Storage) -> tuple[set[str], list[str]]:
    """The run ids in the fragments, and the paths of the fragments that cannot be read."""
    fragments = _read_fragments(storage)
    ids = {i for part in fragments.values() if part is not None for i in part["run_id"].to_pylist()}
    return ids, [f"index/{name}" for name, part in fragments.items() if part is None]


def _fragment_names(storage: Storage) -> list[str]:
    return [name for name in storage.names("index", ".parquet") if name != _COLUMNS_FILE]


def _read(storage: Storage, name: str) -> pa.Table | None:
    try:
        return tables.from_parquet(storage.read(f"index/{name}"))
    except FileNotFoundError:
        raise
    except (OSError, pa.ArrowException):
        return None


def _read_fragments(storage: Storage) -> dict[str, pa.Table | None]:
    """Each fragment's table, or None for a damaged one."""
    fragments: dict[str, pa.Table | None] = {}
    gone: set[str] = set()
    while True:
        seen_gone = len(gone)
        for name in sorted(set(_fragment_names(storage)) - fragments.keys() - gone):
            try:
                fragments[name] = _read(storage, name)
            except FileNotFoundError:  # just merged into a fragment that a new listing will show
                gone.add(name)
        if len(gone) == seen_gone:
            return fragments


def _replace(storage: Storage, names: Sequence[str], table: pa.Table) -> None:
    if len(table):
        name = f"rows-{time.time_ns()}-{uuid.uuid4().hex[:12]}.parquet"
        storage.write(f"index/{name}", tables.to_parquet(table))
    for name in names:
        storage.remove(f"index/{name}")


def _declare_columns(storage: Storage, needed: pa.Schema) -> None:
    """Widen the columns file until it covers `needed`."""
    while True:
        try:
            declared = _read(storage, _COLUMNS_FILE)
        except FileNotFoundError:
            declared = None
        wide = tables.common_schema([needed] if declared is None else [declared.schema, needed])
        if declared is not None and declared.schema == wide:
            return
        storage.write(f"index/{_COLUMNS_FILE}", tables.to_parquet(wide.empty_table()))
        # That may have overwritten another writer's columns, so check against every fragment.
        parts = _read_fragments(storage).values()
        needed = tables.common_schema(part.schema for part in parts if part is not None)
