"""Which runs each study has asked for: a file for each distinct plan."""

import json
import time
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from tgpe.catalog.errors import OutageError
from tgpe.catalog.identity import digest
from tgpe.catalog.index import tables
from tgpe.catalog.storage.own_files import PLANS
from tgpe.catalog.storage.storage import Storage

_MEMBERSHIP = pa.schema({"study": pa.string(), "run_id": pa.string()})


class StoredPlan(NamedTuple):
    path: str
    study: str
    members: pa.Table  # study and run_id
    definition: dict[str, Any]
    planned_at: float

    @property
    def run_ids(self) -> list[str]:
        return self.members["run_id"].to_pylist()


def record_study(
    storage: Storage,
    name: str,
    run_ids: Sequence[str],
    definition: dict[str, Any],
    planned_at: float | None = None,
) -> None:
    """The file is named by a hash, so that any name is safe."""
    metadata = {
        "definition": json.dumps(definition, default=str),
        "planned_at": str(time.time() if planned_at is None else planned_at),
    }
    columns = [pa.repeat(name, len(run_ids)), run_ids]
    table = pa.table(columns, schema=_MEMBERSHIP.with_metadata(metadata))
    storage.write(f"studies/{digest(name, sorted(run_ids))}.parquet", tables.to_parquet(table))


def read_plan(storage: Storage, path: str) -> StoredPlan | None:
    """None for a file that is damaged, or holds something else."""
    try:
        table = tables.from_parquet(storage.read(path))
        notes, members = table.schema.metadata, table.cast(_MEMBERSHIP)
        definition, planned_at = dict(json.loads(notes[b"definition"])), float(notes[b"planned_at"])
        return StoredPlan(path, members["study"][0].as_py(), members, definition, planned_at)
    except OutageError:
        raise
    except (pa.ArrowException, OSError, LookupError, TypeError, ValueError):
        return None


def read_plans(storage: Storage) -> list[StoredPlan]:
    """The earliest first."""
    plans = []
    for path in storage.paths(PLANS):
        if plan := read_plan(storage, path):
            plans.append(plan)
        else:
            warnings.warn(f"{path} is unreadable: run its study again.", stacklevel=2)
    return sorted(plans, key=lambda plan: plan.planned_at)


def membership(plans: Iterable[StoredPlan]) -> pa.Table:
    """(study, run_id) for every run that a study has ever asked for."""
    return pa.concat_tables([_MEMBERSHIP.empty_table(), *(plan.members for plan in plans)])


def disown(storage: Storage, studies: Collection[str], run_ids: Collection[str]) -> None:
    """Take these runs out of the plans of these studies."""
    for plan in read_plans(storage):
        kept = [run_id for run_id in plan.run_ids if run_id not in run_ids]
        if plan.study in studies and len(kept) < len(plan.members):
            if kept:
                record_study(storage, plan.study, kept, plan.definition, plan.planned_at)
            storage.remove(plan.path)
