"""An older row gets the default of each parameter that its experiment has gained since."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.bookkeeping.declarations import Declaration, shipped_declarations
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.rows import Row


def gained_columns(row: Row, declarations: Sequence[Declaration]) -> Row:
    """With the longer `parameter_names`, or empty. The first default that was declared holds."""
    names = row["parameter_names"].split(",")
    gained: Row = {}
    is_users = row.get("source_id") is not None  # it may have a name that tgpe took later
    for one in (x for x in declarations if not (is_users and x in shipped_declarations())):
        if one.experiment == row["experiment"] and one.version >= row["method_version"]:
            gained |= {k: v for k, v in one.defaults.items() if k not in (*names, *gained)}
    # A result that had the name before a parameter did keeps it.
    gained = {name: value for name, value in gained.items() if row.get(name) is None}
    return gained and gained | {"parameter_names": ",".join([*names, *gained])}


def with_defaults(table: pa.Table, declarations: Sequence[Declaration]) -> pa.Table:
    """Of one experiment. Its rows may change their order."""
    keys = ["parameter_names", "method_version"]
    keys += ["source_id"] * ("source_id" in table.column_names)
    kinds = table.select(keys).group_by(keys, use_threads=False).aggregate([]).to_pylist()
    experiment = {"experiment": table["experiment"][0].as_py()}
    if not any(gained_columns(kind | experiment, declarations) for kind in kinds):
        return table
    parts = []
    for kind in kinds:
        part = table
        for key, value in kind.items():
            part = part.filter(part[key].is_null() if value is None else pc.equal(part[key], value))
        for name, value in gained_columns(tables.to_rows(part[:1])[0], declarations).items():
            part = tables.with_column(part, name, tables.column_of([value] * len(part)))
        parts.append(part)
    return tables.stack(parts)
