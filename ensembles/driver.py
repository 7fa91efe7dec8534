"""Running studies: compute what is missing, and keep the catalog's books."""

import contextlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tgpe.catalog import records
from tgpe.catalog.index import append_rows, read_index
from tgpe.catalog.inputs import write_input
from tgpe.catalog.layout import create_catalog
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import Row
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.outcome import Outcome
from tgpe.ensembles.plan import Plan
from tgpe.ensembles.study import Study

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_BETWEEN_FRAGMENTS = 10


def local_workers(plan: Plan, requested: int | None) -> int:
    """A worker per core, but no more than there are runs or than the memory holds."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    if requested is not None and requested < 1:
        raise StudyError(f"workers = {requested} must be 1 or more.")
    plan.require_memory(MEMORY_LIMIT, "this machine")
    fitting = int(MEMORY_LIMIT // plan.memory) if plan.missing else 0
    return min(requested or CPU_COUNT, len(plan.missing), fitting)


def check_client(plan: Plan, client: "Client") -> None:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] for worker in workers]
    if limits and all(limits):  # workers may be yet to come, or have no limit
        plan.require_memory(max(limits), "the largest worker")


def run_plan(
    studies: Sequence[Study],
    plan: Plan,
    storage: Storage,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool = True,
    checkpoint_interval: float = 60.0,
) -> Outcome:
    if not checkpoint_interval > 0:
        raise StudyError(f"The checkpoint interval must be above 0 s, not {checkpoint_interval}.")
    if client is None:
        workers = local_workers(plan, workers)
    else:
        check_client(plan, client)
    create_catalog(storage)
    stored = read_index(storage, repair=True)["run_id"].to_pylist()
    records.clear_failures(storage, stored)
    for study, run_ids in zip(studies, plan.run_ids, strict=True):
        records.record_study(storage, study.name, run_ids, study.definition)
        for content_id, array in study.input_fields.items() if plan.missing else ():
            write_input(storage, content_id, array)
    if not plan.missing:
        return Outcome()

    from tgpe.ensembles.cluster import local_client

    with local_client(workers or 1) if client is None else contextlib.nullcontext(client) as active:
        return _collect(active, plan, storage, progress, checkpoint_interval)


def _collect(
    client: "Client", plan: Plan, storage: Storage, show_progress: bool, checkpoint_interval: float
) -> Outcome:
    from tgpe.ensembles.dispatch import dispatch
    from tgpe.ensembles.progress import Progress

    outcome, unindexed, indexed_at = Outcome(), list[Row](), time.monotonic()

    def index() -> None:
        append_rows(storage, unindexed)
        records.clear_failures(storage, [row["run_id"] for row in unindexed])
        unindexed.clear()

    with contextlib.ExitStack() as stack:
        stack.callback(index)
        progress = stack.enter_context(contextlib.closing(Progress(plan, visible=show_progress)))
        stack.enter_context(records.announcing(storage, progress.running))
        rows = dispatch(client, plan.missing, storage, progress, checkpoint_interval)
        for row in stack.enter_context(contextlib.closing(rows)):
            outcome.add(row)
            if "reason" in row:
                records.record_failure(storage, row)
            else:
                unindexed.append(row)
            if time.monotonic() - indexed_at > _SECONDS_BETWEEN_FRAGMENTS:
                index()
                indexed_at = time.monotonic()
    return outcome
