"""Arrow tables whose rows come from experiments with different columns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True).read()


def from_rows(rows: Iterable[dict[str, Any]]) -> pa.Table:
    alike: dict[tuple, list[dict[str, Any]]] = {}
    for row in rows:
        alike.setdefault((*row, *map(type, row.values())), []).append(row)
    return stack([pa.Table.from_pylist(group) for group in alike.values()])


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """All columns, each with a type that holds all its values: text, if nothing else does."""
    types = {"run_id": pa.string()}
    for schema in schemas:
        for name, new in zip(schema.names, schema.types, strict=True):
            if (old := types.setdefault(name, new)) != new:
                pair = [pa.schema({name: old}), pa.schema({name: new})]
                try:
                    types[name] = pa.unify_schemas(pair, promote_options="permissive").types[0]
                except pa.ArrowException:
                    types[name] = pa.string()
    return pa.schema(types)


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    schema = common_schema(table.schema for table in tables)
    widened = []
    for table in tables:
        columns = dict(zip(table.column_names, table.columns, strict=True))
        arrays = [columns.get(field.name, pa.nulls(len(table), field.type)) for field in schema]
        widened.append(pa.table(arrays, names=schema.names).cast(schema))
    return pa.concat_tables(widened) if widened else schema.empty_table()


def first_of_each(table: pa.Table, key: str) -> pa.Table:
    if pc.count_distinct(table[key]).as_py() == len(table):
        return table
    codes = table[key].combine_chunks().dictionary_encode().indices
    return table.take(np.sort(np.unique(codes, return_index=True)[1]))
