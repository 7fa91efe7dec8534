"""What a catalog keeps beside its runs: which study asked for them, and which runs failed."""

import contextlib
import json
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from tgpe.catalog import tables
from tgpe.catalog.identity import digest
from tgpe.catalog.storage import Storage

_MEMBERSHIP = pa.schema({"study": pa.string(), "run_id": pa.string()})


def record_study(
    storage: Storage, name: str, run_ids: Sequence[str], definition: dict[str, Any]
) -> None:
    """A file per distinct plan of a study, named by a hash so that any name is safe."""
    metadata = {"definition": json.dumps(definition, default=str)}
    columns = [pa.repeat(name, len(run_ids)), run_ids]
    table = pa.table(columns, schema=_MEMBERSHIP.with_metadata(metadata))
    storage.write(f"studies/{digest(name, sorted(run_ids))}.parquet", tables.to_parquet(table))


def read_membership(storage: Storage) -> pa.Table:
    """(study, run_id) for every run that a study has ever asked for."""
    parts = [_MEMBERSHIP.empty_table()]
    for name in storage.names("studies", ".parquet"):
        try:
            parts.append(tables.from_parquet(storage.read(f"studies/{name}")))
        except (OSError, pa.ArrowException):
            warnings.warn(f"studies/{name} is unreadable: run its study again.", stacklevel=2)
    return pa.concat_tables(parts)


def record_failure(storage: Storage, row: dict[str, Any]) -> None:
    storage.write(f"failures/{row['run_id']}.json", json.dumps(row, indent=1).encode())


def clear_failures(storage: Storage, run_ids: Iterable[str]) -> None:
    names = {f"{run_id}.json" for run_id in run_ids}
    for name in names.intersection(storage.names("failures", ".json")):
        storage.remove(f"failures/{name}")


def read_failures(storage: Storage) -> list[dict[str, Any]]:
    rows = []
    for name in storage.names("failures", ".json"):
        with contextlib.suppress(OSError, ValueError):  # the run counts as missing either way
            rows.append(json.loads(storage.read(f"failures/{name}")))
    return rows
