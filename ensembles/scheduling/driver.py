"""Running studies: compute what is missing, and keep the catalog's books."""

import contextlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from tgpe.catalog.bookkeeping import records
from tgpe.catalog.bookkeeping.inputs import write_input
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import append_rows, read_index
from tgpe.catalog.run_store.stores import Row
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.scheduling.summary import Summary

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_BETWEEN_FRAGMENTS = 10


def run_plan(
    studies: Sequence[Study],
    cluster: Cluster,
    storage: Storage,
    *,
    progress: bool = True,
    checkpoint_interval: float = 60.0,
) -> Summary:
    if not checkpoint_interval > 0:
        raise StudyError(f"The checkpoint interval must be above 0 s, not {checkpoint_interval}.")
    plan = cluster.plan
    create_catalog(storage)
    stored = read_index(storage, repair=True)["run_id"].to_pylist()
    records.clear_failures(storage, stored)
    for study, run_ids in zip(studies, plan.run_ids, strict=True):
        records.record_study(storage, study.name, run_ids, study.definition)
        for content_id, array in study.input_fields.items() if plan.missing else ():
            write_input(storage, content_id, array)
    if not plan.missing:
        return Summary()
    with cluster.connected() as client:
        return _collect(client, cluster, storage, progress, checkpoint_interval)


def _collect(
    client: "Client",
    cluster: Cluster,
    storage: Storage,
    show_progress: bool,
    checkpoint_interval: float,
) -> Summary:
    from tgpe.ensembles.scheduling.dispatch import Dispatch
    from tgpe.ensembles.scheduling.progress import Progress

    outcome, unindexed, indexed_at = Summary(), list[Row](), time.monotonic()

    def index() -> None:
        append_rows(storage, unindexed)
        records.clear_failures(storage, [row["run_id"] for row in unindexed])
        unindexed.clear()

    with contextlib.ExitStack() as stack:
        progress = Progress(cluster.plan, visible=show_progress)
        stack.callback(progress.close)
        stack.enter_context(records.announcing(storage, progress.running))
        rows = Dispatch(client, cluster, storage, progress, checkpoint_interval).rows()
        try:
            for row in rows:
                outcome.add(row)
                if "reason" in row:
                    records.record_failure(storage, row)
                else:
                    unindexed.append(row)
                if time.monotonic() - indexed_at > _SECONDS_BETWEEN_FRAGMENTS:
                    index()
                    indexed_at = time.monotonic()
        except CatalogError:  # it would only fail again, and the index is a cache
            unindexed.clear()
            raise
        finally:
            rows.close()
            if unindexed:
                index()
    return outcome
