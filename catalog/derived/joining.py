"""Derived values as columns of the index, and as variables of a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.derived.values import ARRAYS, Derivation, arrays_path
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.archives import Members
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    from tgpe.catalog.run_store.reading import Stored


class Additions(NamedTuple):
    """What one run has gained: scalars, and the keys of its stores of arrays."""

    scalars: Row
    keys: list[str]


def with_derived_columns(table: pa.Table, derivations: Sequence[Derivation]) -> pa.Table:
    """A run's own value keeps its name. Later runs may have a result that earlier ones derived."""
    for one in (one for one in derivations if one.columns):
        places = pc.index_in(table["run_id"], one.rows["run_id"].combine_chunks())
        for name in one.columns:
            if (column := one.rows[name].take(places)).null_count == len(column):
                continue
            if name in table.column_names:
                pairs = zip(tables.values_of(table[name]), tables.values_of(column), strict=True)
                column = tables.column_of([new if own is None else own for own, new in pairs])
            table = tables.with_column(table, name, column)
    return table


def additions_by_run(derivations: Sequence[Derivation]) -> dict[str, Additions]:
    found: dict[str, Additions] = {}
    for one in derivations:
        key = one.key
        for row in tables.to_rows(one.rows):
            scalars, keys = found.setdefault(row.pop("run_id"), Additions({}, []))
            keys += [key] * bool(row.pop(ARRAYS))
            scalars |= {name: value for name, value in row.items() if value is not None}
    return found


def add_derived(
    run: "Stored", storage: Storage, additions: Additions, eager_bytes: float, *, scalars: bool
) -> None:
    import xarray as xr

    from tgpe.catalog.run_store.reading import read_arrays

    for name, value in additions.scalars.items():
        if name not in run.attributes and name not in run.variables:
            run.attributes[name] = value
            if scalars:
                run.variables[name] = xr.Variable((), value)
    for key in additions.keys:
        path = arrays_path(key, run.attributes["run_id"])
        if storage.exists(path):  # else `verify` has set it aside, and it counts as missing
            with (members := Members(storage, path)).held_open():
                arrays = read_arrays(members, members.root(), eager_bytes)
            run.variables.update(arrays.variables | run.variables)
            run.coordinates.update(arrays.coordinates)
