"""Running studies: compute what is missing, and keep the catalog's books."""

import contextlib
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tgpe.catalog.bookkeeping.declarations import record_declarations
from tgpe.catalog.bookkeeping.detached import forget_ended
from tgpe.catalog.bookkeeping.failures import Failure, clear_failures, record_failure
from tgpe.catalog.bookkeeping.inputs import write_input
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.bookkeeping.running import Activity, announcing
from tgpe.catalog.bookkeeping.sources import record_source
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import ANY_BOX, create_catalog, raise_format
from tgpe.catalog.index.fragments import append_rows, ids_in, read_index
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.leftovers import remove_leftovers
from tgpe.common.user_code.source_text import source_of
from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.clusters.choice import ClusterSource, choose_cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.declarations import declaration_of
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.planning.study_loading import StudySource
from tgpe.ensembles.planning.study_sets import plan_studies
from tgpe.ensembles.scheduling.detached_studies import require_not_detached
from tgpe.ensembles.scheduling.outcome import Success
from tgpe.ensembles.scheduling.summary import Summary

if TYPE_CHECKING:
    from distributed import Client

_SECONDS_BETWEEN_FRAGMENTS = 10


@dataclass(frozen=True)
class Driver:
    """Studies that are checked and ready. `notes` are for the user to hear before they run."""

    studies: list[Study]
    cluster: Cluster
    storage: Storage
    notes: list[str]
    checkpoint_interval: float

    @classmethod
    def prepare(
        cls,
        sources: Sequence[StudySource],
        catalog: str | os.PathLike[str],
        settings: Mapping[str, Any] | None,
        checkpoint_interval: float,
        cluster: ClusterSource | None,
        **where: Any,
    ) -> "Driver":
        """It writes nothing and starts nothing. `where` goes to `choose_cluster`."""
        if not checkpoint_interval > 0:
            raise StudyError(
                f"The checkpoint interval must be above 0 s, not {checkpoint_interval}."
            )
        studies, plan, notes = plan_studies(sources, storage := Storage(catalog), settings)
        chosen = choose_cluster(plan, cluster, **where)
        return cls(studies, chosen, storage, [*notes, *chosen.notes], checkpoint_interval)

    def run(self, *, progress: bool = True) -> Summary:
        require_not_detached(self.storage, {run.run_id for run in self.cluster.plan.missing})
        self.record()
        return self.compute(progress=progress)

    def record(self) -> None:
        """Enter the studies in the catalog."""
        storage, plan = self.storage, self.cluster.plan
        create_catalog(storage)
        if not all(study.has_only_cubes for study in self.studies):
            raise_format(storage, ANY_BOX)
        clear_failures(storage, ids_in(read_index(storage, repair=True)).to_pylist())
        record_declarations(storage, (declaration_of(study.kind) for study in self.studies))
        forget_ended(storage, [study.name for study in self.studies])
        remove_leftovers(storage, wanted={run.run_id for run in plan.missing})
        for study, run_ids in zip(self.studies, plan.run_ids, strict=True):
            record_study(storage, study.name, run_ids, study.definition, links=study.links(run_ids))
            if study.source_id is not None:
                source = source_of(study.kind, study.kind.name)
                record_source(storage, study.kind.name, study.source_id, source)
            for content_id, array in study.input_fields.items() if plan.missing else ():
                write_input(storage, content_id, array)

    def compute(self, *, progress: bool = True) -> Summary:
        if not self.cluster.plan.missing:
            return Summary(blocked=self.cluster.plan.blocked)
        with self.cluster.connected() as client:
            return self._collect(client, show_progress=progress)

    def _collect(self, client: "Client", *, show_progress: bool) -> Summary:
        from tgpe.ensembles.scheduling.dispatch import Dispatch
        from tgpe.ensembles.scheduling.progress import Progress

        storage, summary = self.storage, Summary(blocked=self.cluster.plan.blocked)
        unindexed, indexed_at = list[Row](), time.monotonic()

        def index() -> None:
            append_rows(storage, unindexed)
            clear_failures(storage, [row["run_id"] for row in unindexed])
            unindexed.clear()

        def activity() -> Activity:
            names, reason = [study.name for study in self.studies], self.cluster.waiting.reason
            why, left = (reason.text, None) if reason else (None, progress.seconds_left())
            jobs, is_detached = self.cluster.jobs(), self.cluster.is_detached
            return Activity(progress.running(), names, jobs, why, left, is_detached)

        with contextlib.ExitStack() as stack:
            progress = Progress(self.cluster.plan, visible=show_progress)
            stack.callback(progress.close)
            stack.enter_context(announcing(storage, activity))
            dispatch = Dispatch(client, self.cluster, storage, progress, self.checkpoint_interval)
            outcomes = dispatch.outcomes()
            try:
                for outcome in outcomes:
                    summary.add(outcome)
                    if isinstance(outcome, Failure):
                        record_failure(storage, outcome)
                    elif isinstance(outcome, Success):
                        unindexed.append(outcome.row)
                    if time.monotonic() - indexed_at > _SECONDS_BETWEEN_FRAGMENTS:
                        index()
                        indexed_at = time.monotonic()
            except CatalogError:  # it would only fail again, and the index is a cache
                unindexed.clear()
                raise
            finally:
                outcomes.close()
                if unindexed:
                    index()
        return summary
