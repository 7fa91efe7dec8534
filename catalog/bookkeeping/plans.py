"""Which runs each study has asked for: a file for each distinct plan."""

import json
import time
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import tomli_w

from tgpe.catalog.errors import OutageError
from tgpe.catalog.identity import digest
from tgpe.catalog.index import tables
from tgpe.catalog.storage.own_files import PLANS
from tgpe.catalog.storage.storage import Storage

_MEMBERSHIP = pa.schema({"study": pa.string(), "run_id": pa.string()})


class Links(NamedTuple):
    """What chains need to know of runs that may not exist yet.

    `settings` are the grids and constants that children inherit. `setting_of` has the place of a
    run's in that list, unless it is the first.
    """

    parents: dict[str, str]
    settings: list[dict[str, Any]]
    setting_of: dict[str, int]

    def settings_of(self, run_ids: Iterable[str]) -> list[dict[str, Any]] | None:
        """None for a plan from before they were noted."""
        places = (self.setting_of.get(run_id, 0) for run_id in run_ids)
        return [self.settings[place] for place in places] if self.settings else None


NO_LINKS = Links({}, [], {})


class StoredPlan(NamedTuple):
    path: str
    study: str
    members: pa.Table  # study and run_id
    definition: dict[str, Any]
    planned_at: float
    links: Links

    @property
    def run_ids(self) -> list[str]:
        return self.members["run_id"].to_pylist()


def record_study(
    storage: Storage,
    name: str,
    run_ids: Sequence[str],
    definition: dict[str, Any],
    planned_at: float | None = None,
    links: Links = NO_LINKS,
) -> None:
    metadata = {
        "definition": json.dumps(definition, default=str),
        "planned_at": str(time.time() if planned_at is None else planned_at),
        "links": json.dumps(links),
    }
    columns = [pa.repeat(name, len(run_ids)), run_ids]
    table = pa.table(columns, schema=_MEMBERSHIP.with_metadata(metadata))
    storage.write(plan_path(name, run_ids), tables.to_parquet(table))


def plan_path(name: str, run_ids: Sequence[str]) -> str:
    """By a hash, so that any name is safe."""
    return f"studies/{digest(name, sorted(run_ids))}.parquet"


def read_plan(storage: Storage, path: str) -> StoredPlan | None:
    """None for a file that is damaged, or holds something else."""
    try:
        table = tables.from_parquet(storage.read(path))
        notes, members = table.schema.metadata, table.cast(_MEMBERSHIP)
        definition, planned_at = dict(json.loads(notes[b"definition"])), float(notes[b"planned_at"])
        links = Links(*json.loads(notes[b"links"])) if b"links" in notes else NO_LINKS
        links = links._replace(parents=dict(links.parents))
        return StoredPlan(path, members["study"][0].as_py(), members, definition, planned_at, links)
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
                record_part(storage, plan, kept)
            storage.remove(plan.path)


def record_part(storage: Storage, plan: StoredPlan, run_ids: Sequence[str]) -> None:
    """The plan with only these of its runs."""
    record_study(storage, plan.study, run_ids, plan.definition, plan.planned_at, plan.links)


def as_toml(definition: dict[str, Any]) -> str:
    """A study file again. TOML has no word for None, which stands for the default."""

    def given(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: given(item) for key, item in value.items() if item is not None}
        if isinstance(value, list):
            return ["auto" if item is None else given(item) for item in value]
        return value

    return tomli_w.dumps(given(definition))
