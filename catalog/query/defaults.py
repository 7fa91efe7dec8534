"""What an older row gains from the parameters and results that its experiment has gained since."""

from collections.abc import Sequence

import pyarrow as pa

from tgpe.catalog.index import tables
from tgpe.catalog.kinds import KIND_COLUMNS, Declaration, Kind, kind_of, released_declarations
from tgpe.catalog.run_store.rows import NAMESAKES, Row


def gained_columns(row: Row, declarations: Sequence[Declaration]) -> Row:
    """With the longer `parameter_names`, or empty. The first default that was declared holds."""
    names, kind = row["parameter_names"].split(","), kind_of(row)
    own, gained = kind.among(declarations), Row()
    for one in own:
        if one.version >= row["method_version"]:
            gained |= {k: v for k, v in one.defaults.items() if k not in (*names, *gained)}
    # A result that had the name before a parameter did keeps it.
    gained = {name: value for name, value in gained.items() if row.get(name) is None}
    if gained:
        gained["parameter_names"] = ",".join([*names, *gained])
    if kind.is_gas and (namesakes := _namesakes(row, kind, own)):
        gained[NAMESAKES] = ",".join(namesakes)
    return gained


def _namesakes(row: Row, kind: Kind, own: Sequence[Declaration]) -> list[str]:
    """The user's constants whose names the experiment has since given to a key or a result.

    A row lists all the keys of its time, but for any that is a result unless it is given. So its
    declaration is the longest that it has in full.
    """
    names = row["parameter_names"].split(",")
    fitting = [
        one.parameters
        for one in (*kind.among(released_declarations()), *own)
        if one.version <= row["method_version"] and one.parameters <= {*names, *one.results}
    ]
    taken = {name for one in own for name in (*one.parameters, *one.results)}
    taken -= max(fitting, key=len, default=taken)
    return [name for name in names if name in taken]


def with_defaults(table: pa.Table, declarations: Sequence[Declaration]) -> pa.Table:
    """Of one experiment. Its rows may change their order."""
    keys = ("parameter_names", "method_version", *KIND_COLUMNS)
    kinds = tables.distinct(table, keys)
    if not any(gained_columns(kind, declarations) for kind in kinds):
        return table
    parts = []
    for kind in kinds:
        part = table.filter(tables.rows_with(table, kind))
        for name, value in gained_columns(tables.to_rows(part[:1])[0], declarations).items():
            part = tables.with_column(part, name, tables.column_of([value] * len(part)))
        parts.append(part)
    return tables.stack(parts)
