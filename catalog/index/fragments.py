"""The index: a row per run, in parquet fragments that each hold one experiment.

Writers only add fragments under new names, and delete a fragment only after its rows are in
another. So two writers never lose each other's rows, though a row may stand twice.
"""

import contextlib
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.index import shared_columns, tables
from tgpe.catalog.index.old_fragments import OldFragments
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.run_store.stores import read_row, store_path, stored_ids
from tgpe.catalog.storage.own_files import INDEX
from tgpe.catalog.storage.storage import Storage

Index = dict[str, pa.Table]  # by experiment, so that each has its own columns and types
_Fragments = dict[str, pa.Table | None]  # by path, with None for a damaged one

# No rows, but every column. A plain parquet reader takes its schema from the first file.
_COLUMNS_FILE = "index/0-columns.parquet"
_ONE_EXPERIMENT = {b"tgpe_rows": b"one experiment"}
_MOST_FRAGMENTS = 32


def read_index(storage: Storage, *, repair: bool = False) -> Index:
    """One row for each stored run, whatever the fragments say. `repair` writes that back."""
    fragments = _read_fragments(storage)
    stored = pa.array(stored_ids(storage, strict=repair), pa.string())
    whole = [fragment for fragment in fragments.values() if fragment is not None]
    index = _joined(_parts(storage, whole, stored))
    unlisted = stored.filter(pc.invert(pc.is_in(stored, ids_in(index))))
    recovered = []
    for run_id in unlisted.to_pylist():
        if row := read_row(storage, run_id):
            recovered.append(row)
        else:
            warnings.warn(f"{store_path(run_id)} is unreadable: see `tgpe verify`.", stacklevel=2)
    is_current = (
        not recovered
        and len(whole) == len(fragments)
        and all(map(_is_of_one_experiment, whole))
        and sum(map(len, whole)) == sum(map(len, index.values()))
    )
    if recovered:
        index = _joined([*index.values(), *_tables_of(recovered)])
    if repair and not (is_current and _declare_columns(storage, whole)):
        _replace(storage, fragments, index)
    return index


def rebuild_index(storage: Storage) -> None:
    """After runs have gone. With no room for the new index the old goes, as it is only a cache."""
    stored_ids(storage, strict=True)
    try:
        read_index(storage, repair=True)
    except OutageError:
        raise
    except CatalogError:
        for path in storage.paths(INDEX):
            storage.remove(path)
        with contextlib.suppress(CatalogError):
            read_index(storage, repair=True)


def ids_in(index: Index) -> pa.Array:
    chunks = [chunk for table in index.values() for chunk in table["run_id"].chunks]
    return pa.chunked_array(chunks, pa.string()).combine_chunks()


def append_rows(storage: Storage, rows: Sequence[Row]) -> None:
    if not rows:
        return
    _write(storage, new := _tables_of(rows))
    if not _declare_columns(storage, new) or len(_fragment_paths(storage)) > _MOST_FRAGMENTS:
        whole = {path: part for path, part in _read_fragments(storage).items() if part is not None}
        _replace(storage, whole, _joined(_parts(storage, whole.values())))


def listed_ids(storage: Storage) -> tuple[set[str], list[str]]:
    """The run ids in the fragments, and the paths of the fragments that cannot be read."""
    fragments = _read_fragments(storage)
    ids = {i for part in fragments.values() if part is not None for i in part["run_id"].to_pylist()}
    return ids, [path for path, part in fragments.items() if part is None]


def _tables_of(rows: Iterable[Row]) -> list[pa.Table]:
    by_experiment = defaultdict(list)
    for row in rows:
        by_experiment[row["experiment"]].append(row)
    return [tables.from_rows(some) for some in by_experiment.values()]


def _is_of_one_experiment(fragment: pa.Table) -> bool:
    return fragment.schema.metadata == _ONE_EXPERIMENT


def _parts(
    storage: Storage, fragments: Iterable[pa.Table], only: pa.Array | None = None
) -> list[pa.Table]:
    """Tables of one experiment each, with `only` these runs."""
    if not (fragments := list(fragments)):
        return []
    if only is not None:  # all at once, as each look-up would hash the ids anew
        ids = pa.chunked_array([c for one in fragments for c in one["run_id"].chunks], pa.string())
        wanted, start = pc.is_in(ids, only), 0
        for place, one in enumerate(fragments):
            kept, start = wanted[start : start + len(one)], start + len(one)
            fragments[place] = one if pc.all(kept).as_py() else one.filter(kept)
    parts, old = list[pa.Table](), OldFragments(storage)
    for one in filter(len, fragments):
        is_new = _is_of_one_experiment(one)
        parts += [shared_columns.with_own_names(one)] if is_new else old.intact_parts(one)
    return parts


def _joined(parts: Iterable[pa.Table]) -> Index:
    by_experiment = defaultdict(list)
    for part in parts:
        by_experiment[part["experiment"][0].as_py()].append(part)
    return {
        experiment: tables.unmixed(tables.first_of_each(tables.stack(some), "run_id"))
        for experiment, some in sorted(by_experiment.items())
    }


def _fragment_paths(storage: Storage) -> list[str]:
    return [path for path in storage.paths(INDEX) if path != _COLUMNS_FILE]


def _read(storage: Storage, path: str) -> pa.Table | None:
    try:
        table = tables.from_parquet(storage.read(path))
    except FileNotFoundError:
        raise
    except (OSError, pa.ArrowException):
        return None
    needed = ["run_id", *["experiment"] * bool(len(table))]
    is_ours = all(pa.field(name, pa.string()) in table.schema for name in needed)
    return table if is_ours else None


def _read_fragments(storage: Storage) -> _Fragments:
    fragments: _Fragments = {}
    gone: set[str] = set()
    while True:
        seen_gone = len(gone)
        for path in sorted(set(_fragment_paths(storage)) - fragments.keys() - gone):
            try:
                fragments[path] = _read(storage, path)
            except FileNotFoundError:  # just merged into a fragment that a new listing will show
                gone.add(path)
        if len(gone) == seen_gone:
            return fragments


def _write(storage: Storage, fragments: Iterable[pa.Table]) -> None:
    for fragment in fragments:
        path = f"index/rows-{time.time_ns()}-{uuid.uuid4().hex[:12]}.parquet"
        storage.write(path, tables.to_parquet(fragment.replace_schema_metadata(_ONE_EXPERIMENT)))


def _replace(storage: Storage, paths: Iterable[str], index: Index) -> None:
    fragments, schema = shared_columns.without_clashes(index)
    _write(storage, fragments)
    for path in paths:
        storage.remove(path)
    _declare_columns(storage, _write_columns(storage, schema))


def _declare_columns(storage: Storage, fragments: list[pa.Table]) -> bool:
    """Widen the columns file until it covers the fragments. False if their types clash with it."""
    while True:
        try:
            declared = _read(storage, _COLUMNS_FILE)
        except FileNotFoundError:
            declared = None
        schema = tables.from_rows([]).schema if declared is None else declared.schema
        if (wide := shared_columns.widened(schema, fragments)) is None:
            return False
        if declared is not None and wide == schema:
            return True
        fragments = _write_columns(storage, wide)


def _write_columns(storage: Storage, schema: pa.Schema) -> list[pa.Table]:
    """That may overwrite another writer's columns, so it returns every fragment to check."""
    storage.write(_COLUMNS_FILE, tables.to_parquet(schema.empty_table()))
    return [part for part in _read_fragments(storage).values() if part is not None]
