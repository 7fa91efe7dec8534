"""Arrow tables of rows, in which no value ever changes its type to suit another.

A column whose values share no type, such as numbers and text, is mixed: it holds each as JSON.
"""

import contextlib
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tgpe.catalog.run_store.rows import Row, encodable

if TYPE_CHECKING:
    import pandas as pd

MIXED = pa.binary()  # no row holds bytes, so the type itself tells
_EXACT_IN_A_FLOAT = 2**53
_BEST_PACKING = 10**4  # values for each byte of a file, as where every row repeats a long list


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes) -> pa.Table:
    """The file may come from anyone. Raises Arrow's error for one that cannot be ours."""
    # Arrow's threads outlive the call, and abort the process if they free Python's bytes at exit.
    copy = pa.BufferOutputStream()
    copy.write(data)
    file = pq.ParquetFile(copy.getvalue(), page_checksum_verification=True)
    # Such a type hands the column to whichever library has registered its name.
    if any("extension<" in str(kind) for kind in file.schema_arrow.types):
        raise pa.ArrowInvalid("It has an extension type.")
    groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
    parts = (group.column(n) for group in groups for n in range(group.num_columns))
    size = sum(part.num_values + part.total_uncompressed_size for part in parts)
    # Each of our rows has an id, which does not compress.
    if sum(group.num_rows for group in groups) > len(data) or size > _BEST_PACKING * len(data):
        raise pa.ArrowInvalid("It declares more than it can hold.")
    return file.read()


def kind_of(value: Any) -> type:
    """Values of one kind can share a column."""
    return float if isinstance(value, int | float) and type(value) is not bool else type(value)


def column_of(values: Sequence[Any]) -> pa.Array:
    examples = {type(value): value for value in values if value is not None}
    if len(set(map(kind_of, examples.values()))) <= 1:
        with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeError):
            if "struct" not in str((column := pa.array(values)).type):
                return column
    if float in examples:  # as in a plain column, so that the order of arrival plays no part
        values = [float(v) if type(v) is int and abs(v) <= _EXACT_IN_A_FLOAT else v for v in values]
    return pa.array([None if v is None else json.dumps(v, default=str) for v in values], MIXED)


def values_of(column: pa.ChunkedArray) -> list[Any]:
    values = column.to_pylist()
    return [value and json.loads(value) for value in values] if column.type == MIXED else values


def from_rows(rows: Iterable[Row]) -> pa.Table:
    rows = list(rows)
    names = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, rows)) for name in keys)
    columns = {encodable(name): column_of([row.get(name) for row in rows]) for name in names}
    return pa.table(columns or {"run_id": pa.array([], pa.string())})


def to_rows(table: pa.Table) -> list[Row]:
    cells = zip(*map(values_of, table.columns), strict=True)
    return [dict(zip(table.column_names, row, strict=True)) for row in cells]


def to_dataframe(table: pa.Table) -> "pd.DataFrame":
    import pandas as pd

    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        has_gaps = pa.types.is_integer(column.type) and column.null_count  # they make it floats
        if column.type == MIXED or (has_gaps and frame[name].abs().max() >= _EXACT_IN_A_FLOAT):
            frame[name] = pd.Series(values_of(column), dtype=object)
    return frame


def mixed_columns(table: pa.Table) -> list[str]:
    return [field.name for field in table.schema if field.type == MIXED]


def with_column(table: pa.Table, name: str, column: Any) -> pa.Table:
    if name in table.column_names:
        return table.set_column(table.column_names.index(name), name, column)
    return table.append_column(name, column)


def unmixed(table: pa.Table) -> pa.Table:
    """Some of a table's rows may agree on a type where all of them did not."""
    for name in mixed_columns(table):
        table = with_column(table, name, column_of(values_of(table[name])))
    return table


def common_type(columns: Sequence[pa.ChunkedArray]) -> pa.DataType | None:
    """One that holds all their values as they are, if there is any."""
    types = list(dict.fromkeys(c.type for c in columns if c.type != pa.null())) or [pa.null()]
    if len(types) == 1:
        return types[0]
    if MIXED not in types:
        with contextlib.suppress(pa.ArrowException):
            schemas = [pa.schema({"column": one}) for one in types]
            (common,) = pa.unify_schemas(schemas, promote_options="permissive").types
            for column in columns:
                column.cast(common)  # a huge integer is no float
            return common
    return None


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    if len({table.schema.remove_metadata() for table in tables}) == 1:
        return pa.concat_tables(tables).replace_schema_metadata()
    named = [dict(zip(table.column_names, table.columns, strict=True)) for table in tables]
    columns = {}
    for name in dict.fromkeys(name for one in named for name in one):
        parts = [
            one[name] if name in one else pa.chunked_array([pa.nulls(len(table))])
            for one, table in zip(named, tables, strict=True)
        ]
        if (common := common_type(parts)) is None:
            columns[name] = column_of([value for part in parts for value in values_of(part)])
        else:
            chunks = [chunk for part in parts for chunk in part.cast(common).chunks]
            columns[name] = pa.chunked_array(chunks, common)
    return pa.table(columns) if columns else from_rows([])


def distinct(table: pa.Table, names: Iterable[str]) -> list[Row]:
    """The combinations of values in those of these columns that the table has."""
    keys = [name for name in names if name in table.column_names]
    return to_rows(table.select(keys).group_by(keys, use_threads=False).aggregate([]))


def rows_with(table: pa.Table, values: Row) -> NDArray[np.bool_]:
    found = np.ones(len(table), bool)
    for name, value in values.items():
        same = table[name].is_null() if value is None else pc.equal(table[name], value)
        found &= np.asarray(same.fill_null(False))
    return found


def first_of_each(table: pa.Table, key: str) -> pa.Table:
    if pc.count_distinct(table[key]).as_py() == len(table):
        return table
    codes = table[key].combine_chunks().dictionary_encode().indices
    return table.take(np.sort(np.unique(codes, return_index=True)[1]))
