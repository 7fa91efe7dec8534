"""What a catalog keeps beside its runs: which study asked for them, which run, and which failed."""

import contextlib
import json
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.identity import digest
from tgpe.catalog.index import tables
from tgpe.catalog.storage.storage import Storage

_SECONDS_BETWEEN_NOTES = 3
_MEMBERSHIP = pa.schema({"study": pa.string(), "run_id": pa.string()})


def record_study(
    storage: Storage, name: str, run_ids: Sequence[str], definition: dict[str, Any]
) -> None:
    """A file per distinct plan of a study, named by a hash so that any name is safe."""
    metadata = {"definition": json.dumps(definition, default=str), "planned_at": str(time.time())}
    columns = [pa.repeat(name, len(run_ids)), run_ids]
    table = pa.table(columns, schema=_MEMBERSHIP.with_metadata(metadata))
    storage.write(f"studies/{digest(name, sorted(run_ids))}.parquet", tables.to_parquet(table))


def _read_plans(storage: Storage) -> dict[str, pa.Table | None]:
    plans: dict[str, pa.Table | None] = {}
    for name in storage.names("studies", ".parquet"):
        try:
            plans[f"studies/{name}"] = tables.from_parquet(storage.read(f"studies/{name}"))
        except (OSError, pa.ArrowException):
            plans[f"studies/{name}"] = None
    return plans


def unreadable_plans(storage: Storage) -> list[str]:
    return [path for path, plan in _read_plans(storage).items() if plan is None]


def _whole_plans(storage: Storage) -> list[pa.Table]:
    plans = _read_plans(storage)
    for path in (path for path, plan in plans.items() if plan is None):
        warnings.warn(f"{path} is unreadable: run its study again.", stacklevel=2)
    return [plan for plan in plans.values() if plan is not None]


def read_membership(storage: Storage) -> pa.Table:
    """(study, run_id) for every run that a study has ever asked for."""
    return pa.concat_tables([_MEMBERSHIP.empty_table(), *_whole_plans(storage)])


def latest_plans(storage: Storage) -> dict[str, list[str]]:
    """The runs that each study asked for when it last ran."""
    plans = sorted(
        _whole_plans(storage), key=lambda t: float(t.schema.metadata.get(b"planned_at", 0))
    )
    latest = {plan["study"][0].as_py(): plan for plan in plans}
    return {name: latest[name]["run_id"].to_pylist() for name in sorted(latest)}


@contextlib.contextmanager
def announcing(storage: Storage, running: Callable[[], list[str]]) -> Iterator[None]:
    """Keep a note of the runs under way. A driver that is killed leaves one that soon expires."""
    path, done = f"running/{uuid.uuid4().hex}.json", threading.Event()

    def announce() -> None:
        while not done.wait(_SECONDS_BETWEEN_NOTES):
            with contextlib.suppress(CatalogError):  # the runs will meet it too, and say so
                storage.write(path, json.dumps({"at": time.time(), "runs": running()}).encode())

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(CatalogError):
            storage.remove(path)


def read_running(storage: Storage) -> list[str]:
    notes = _read_notes(storage, "running")
    fresh = [note for note in notes if time.time() - note["at"] < 10 * _SECONDS_BETWEEN_NOTES]
    return [run_id for note in fresh for run_id in note["runs"]]


def record_failure(storage: Storage, row: dict[str, Any]) -> None:
    storage.write(f"failures/{row['run_id']}.json", json.dumps(row, indent=1).encode())


def clear_failures(storage: Storage, run_ids: Iterable[str]) -> None:
    names = {f"{run_id}.json" for run_id in run_ids}
    for name in names.intersection(storage.names("failures", ".json")):
        storage.remove(f"failures/{name}")


def read_failures(storage: Storage) -> list[dict[str, Any]]:
    return _read_notes(storage, "failures")


def _read_notes(storage: Storage, folder: str) -> list[dict[str, Any]]:
    notes = []
    for name in storage.names(folder, ".json"):
        with contextlib.suppress(OSError, ValueError):  # the run then counts as missing
            notes.append(json.loads(storage.read(f"{folder}/{name}")))
    return notes
