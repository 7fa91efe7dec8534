"""Where runs are computed: on this machine, at a scheduler, through a queue or on Kubernetes."""

import os
import re
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tgpe.ensembles.clusters.base import Cluster
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

ClusterSource = str | os.PathLike[str] | Mapping[str, Any]
_ADDRESS = re.compile(r"\w+://.+|(\[[\w:]+\]|[\w.-]+):\d+")


def choose_cluster(
    plan: Plan,
    source: ClusterSource | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    threads: int | None = None,
) -> Cluster:
    """Checks all that can be checked, and starts nothing."""
    for name, count in (("workers", workers), ("threads", threads)):
        if count is not None and count not in range(1, 4097):
            raise StudyError(f"{name} = {count!r} must be a whole number, 1 or more.")
    if source is None and client is None:
        from tgpe.ensembles.clusters.local import LocalWorkers

        return LocalWorkers(plan, workers, threads)
    if source is not None and client is not None:
        raise StudyError("Give either a cluster or a client.")
    if source is not None and workers is not None:
        raise StudyError("workers counts local processes. A cluster file has maximum_jobs instead.")
    if source is None or (isinstance(source, str) and _ADDRESS.fullmatch(source.strip())):
        from tgpe.ensembles.clusters.existing import ExistingCluster

        return ExistingCluster(plan, client or str(source).strip(), threads)
    return _from_file(plan, source, threads)


def _from_file(plan: Plan, source: ClusterSource, threads: int | None) -> Cluster:
    from tgpe.ensembles.clusters.cluster_file import ClusterFile

    if not isinstance(source, str | os.PathLike | Mapping):
        raise StudyError("cluster is a file, a dict or an address. Pass Dask's own as client=.")
    file = ClusterFile(source if isinstance(source, Mapping) else Path(source))
    if file.kind == "kubernetes":
        from tgpe.ensembles.clusters.kubernetes.operator import KubernetesPods

        return KubernetesPods(plan, file, threads)
    # Importing dask-jobqueue makes Ctrl-C exit in silence, and with status 0.
    on_interrupt = signal.getsignal(signal.SIGINT)
    from tgpe.ensembles.clusters.queues.jobs import QueueJobs

    if signal.getsignal(signal.SIGINT) is not on_interrupt:
        signal.signal(signal.SIGINT, on_interrupt)
    return QueueJobs(plan, file, threads)
