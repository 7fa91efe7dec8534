"""Derived values go with their runs into another catalog."""

from collections.abc import Collection

from tgpe.catalog.derived import values
from tgpe.catalog.derived.values import ARRAYS, arrays_path
from tgpe.catalog.index import tables
from tgpe.catalog.run_store.archives import archive_damage
from tgpe.catalog.run_store.stores import Damage
from tgpe.catalog.storage.storage import Storage


def copy_derived(source: Storage, target: Storage, run_ids: Collection[str]) -> list[Damage]:
    """Returns what was left out. Where the target has other code under a name, that stays shown."""
    ours, left_out = {one.name: one for one in values.read_derivations(target)}, []
    for one in values.read_derivations(source):
        held, rows = set(values.read_rows(target, one.key)["run_id"].to_pylist()), []
        for row in tables.to_rows(one.rows):
            path = arrays_path(one.key, row["run_id"])
            if row["run_id"] not in run_ids:
                continue
            if row[ARRAYS] and not target.exists(path):
                if problem := archive_damage(source, path):
                    left_out.append(Damage(path, problem))
                    continue
                target.copy_from(source, path)
            rows += [row] * (row["run_id"] not in held)
        if not rows:
            continue
        values.append_rows(target, one.key, rows)
        if one.name not in ours:
            one.declare(target)
        elif ours[one.name].key != one.key:
            problem = f"the values of {one.name} come from other code than this catalog's"
            left_out.append(Damage("derived", problem))
    return left_out
