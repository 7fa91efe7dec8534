"""A cluster that someone else has started, and that stays as it is."""

import contextlib
import os
from collections.abc import Iterator

import dask
from distributed import Client

from tgpe.common.local_workers import require_usable, unless_configured
from tgpe.common.waiting import Reason
from tgpe.common.wording import one_line
from tgpe.ensembles.clusters.base import Cluster, silenced
from tgpe.ensembles.clusters.kubernetes.pods import trouble_among
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan


class ExistingCluster(Cluster):
    def __init__(self, plan: Plan, target: Client | str, threads: int | None) -> None:
        super().__init__(plan, threads)
        if isinstance(target, str) and target.lower().startswith(("http://", "https://")):
            raise StudyError(
                f"{target} is a web page, perhaps Dask's dashboard. A scheduler's address reads "
                "tcp://HOST:8786."
            )
        self._target, self.description = target, f"the workers of {target}"

    def _why_no_worker(self) -> Reason:
        if selector := os.environ.get("TGPE_WORKER_PODS"):  # the Helm chart sets it
            return trouble_among(selector, None).reason
        target = self._target
        address = target if isinstance(target, str) else getattr(target.scheduler, "address", "")
        return Reason(
            f"The scheduler has none, and tgpe starts none for it: `dask worker {address}`."
        )

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        if not isinstance(self._target, str):
            require_usable(self._target, StudyError)
            yield self._target
            return
        patience = unless_configured({"distributed.comm.timeouts.connect": "10s"})
        with dask.config.set(patience), silenced():
            try:
                client = Client(self._target, set_as_default=False)
            except Exception as error:  # each transport has its own
                raise StudyError(
                    f"Cannot reach a scheduler at {self._target}: {one_line(error)}. "
                    "Check that it runs, and that this machine may connect to it. One with TLS "
                    "needs tls://, and its keys in Dask's configuration."
                ) from None
            with client:
                yield client
