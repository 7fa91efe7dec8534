"""The index as a plain parquet reader sees it: one table, with one type for each column.

The experiment that came first keeps a column's name. A later one whose values have another type
gets `name (experiment)` in the files, and its own name back when tgpe reads them.
"""

from collections.abc import Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.index import tables
from tgpe.catalog.run_store.rows import free_name

_OWN_NAME = b"tgpe_column"


def without_clashes(index: Mapping[str, pa.Table]) -> tuple[list[pa.Table], pa.Schema]:
    """The experiments' tables as they are stored, and the schema that reads them all."""
    held: dict[str, list[pa.ChunkedArray]] = {}
    taken, stored = {name for table in index.values() for name in table.column_names}, []
    for experiment, table in sorted(index.items(), key=lambda item: _first_finish(item[1])):
        fields = []
        for field, column in zip(table.schema, table.columns, strict=True):
            if tables.common_type([*held.get(field.name, []), column]) is None:
                name = free_name(f"{field.name} ({experiment})", taken, "_")
                field = pa.field(name, field.type, metadata={_OWN_NAME: field.name})
            held.setdefault(field.name, []).append(column)
            fields.append(field)
        stored.append(pa.Table.from_arrays(table.columns, schema=pa.schema(fields)))
    types = {name: tables.common_type(columns) for name, columns in held.items()}
    return stored, pa.schema(types or {"run_id": pa.string()})


def _first_finish(table: pa.Table) -> str:
    is_known = "finished_at" in table.column_names and table["finished_at"].type == pa.string()
    return (pc.min(table["finished_at"]).as_py() if is_known else None) or "never"


def with_own_names(stored: pa.Table) -> pa.Table:
    names = [(field.metadata or {}).get(_OWN_NAME, field.name.encode()) for field in stored.schema]
    return pa.table(stored.columns, names=[name.decode() for name in names])


def widened(schema: pa.Schema, stored: Iterable[pa.Table]) -> pa.Schema | None:
    """With the columns that it lacks, or None if one of its types does not hold these tables."""
    types = dict(zip(schema.names, schema.types, strict=True))
    for table in stored:
        for name, column in zip(table.column_names, table.columns, strict=True):
            if types.get(name, pa.null()) == pa.null():
                types[name] = column.type
            elif tables.common_type([pa.chunked_array([], types[name]), column]) != types[name]:
                return None
    return pa.schema(types)
