"""Dask worker processes on this machine, and the settings that all our clusters share."""

import contextlib
import logging
import multiprocessing
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tgpe.common.fork_server import has_fork_server, interrupts_blocked
from tgpe.common.waiting import Reason
from tgpe.common.wording import one_line
from tgpe.common.working_folder import own_folders_last, own_safe_path, safe_for_new_processes

if TYPE_CHECKING:
    from distributed import Client

_ROUNDS_OF_STARTS = 3
# Dask's web pages ask for no key, and show tasks and logs.
NO_PAGES: dict[str, object] = {
    f"distributed.{role}.http.routes": ["distributed.http.health"]
    for role in ("scheduler", "worker")
}
_RUN_SETTINGS = {
    # By default a busy worker is given runs ahead, and they wait there while other slots are idle.
    "distributed.scheduler.worker-saturation": 1.0,
    # Dask's watch over itself takes a few percent of a core from the runs.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


def unless_configured(settings: dict[str, object]) -> dict[str, object]:
    """Those of these Dask settings that the user has left at Dask's default."""
    import dask
    import distributed  # noqa: F401 (it registers its defaults)

    defaults = dask.config.merge(*dask.config.defaults)
    return {
        key: value
        for key, value in settings.items()
        if dask.config.get(key) == dask.config.get(key, config=defaults)
    }


def run_settings() -> dict[str, object]:
    return unless_configured(_RUN_SETTINGS)


def require_usable(client: Any, error: type[Exception]) -> None:
    """A user's `client`, or with None this process's right to start workers."""
    from distributed import Client

    if client is None:
        if multiprocessing.current_process().daemon:
            raise error(
                "A process of a multiprocessing.Pool cannot start workers. Call tgpe from the "
                "main program, which uses all cores by itself, or pass a client."
            )
    elif not isinstance(client, Client):
        raise error(f"client must be a Dask Client, not {type(client).__name__}.")
    elif client.asynchronous:
        raise error("tgpe cannot use an asynchronous Client: make one without asynchronous=True.")
    elif client.status != "running":
        raise error(f"The client is {client.status}: make a new one.")


class LocalPool:
    """Processes that are replaced when they die. Only holders of its fresh keys can connect."""

    def __init__(self, workers: int, error: type[Exception]) -> None:
        self._workers, self._error = workers, error
        self._failed_starts: list[str] = []  # since the last good one

    @contextlib.contextmanager
    def connected(self, slots: int = 1, memory: float | None = None) -> Iterator["Client"]:
        """It does not wait for the workers."""
        import dask
        from distributed import Client, LocalCluster, Security

        # Dask would give up a worker whose restart takes over 15 s.
        patience = {"distributed.deploy.lost-worker-timeout": "1000 days"}
        settings = run_settings() | unless_configured(NO_PAGES) | patience
        if has_fork_server() and unless_configured({"distributed.nanny.pre-spawn-environ": None}):
            settings |= unless_configured(
                {"distributed.worker.multiprocessing-method": "forkserver"}
            )
        with contextlib.ExitStack() as stack:
            stack.enter_context(own_folders_last())
            stack.enter_context(_main_module_hidden())
            stack.enter_context(dask.config.set(settings))
            stack.enter_context(needless_tracebacks_silenced())
            with safe_for_new_processes(), interrupts_blocked():
                self._dask = LocalCluster(
                    n_workers=0,
                    threads_per_worker=slots,
                    host="127.0.0.1",
                    security=Security.temporary(),
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    worker_class=self._nanny_class(),
                    env=own_safe_path(),
                    memory_limit=memory,
                    silence_logs=logging.CRITICAL,
                )
                stack.enter_context(self._dask)
            # The client comes first, or it would wait in silence for workers that are starting.
            client = stack.enter_context(Client(self._dask, set_as_default=False))
            self._dask.scale(self._workers)
            yield client

    def _nanny_class(self) -> type:
        from distributed import Nanny, Status

        failed = self._failed_starts

        class CountingNanny(Nanny):
            async def instantiate(self) -> Status:
                try:
                    with safe_for_new_processes():
                        status = await super().instantiate()
                except Exception as error:
                    failed.append(one_line(error.__cause__ or error))
                    raise
                if status == Status.running:
                    failed.clear()
                else:
                    failed.append("its process ended at once")
                return status

        return CountingNanny

    def tend(self, *, has_workers: bool) -> None:
        from distributed import Status

        if not has_workers and len(self._failed_starts) >= _ROUNDS_OF_STARTS * self._workers:
            raise self._error(
                f"No worker can start: {self._failed_starts[-1]}. See that this machine has free "
                "memory and disk, and check Dask's configuration."
            )
        nannies = self._dask.workers
        for name in [
            k for k, x in [*nannies.items()] if x.status in (Status.closed, Status.failed)
        ]:
            del nannies[name]
            self._dask.scale(self._workers)

    def why_no_worker(self) -> Reason:
        if self._failed_starts:
            return Reason(f"One has failed to start: {self._failed_starts[-1]}. It is tried again.")
        return Reason("Its process is still starting, as on a busy machine or a slow disk.")


@contextlib.contextmanager
def local_client(workers: int, slots: int = 1, memory: float | None = None) -> Iterator["Client"]:
    """With its workers ready."""
    with LocalPool(workers, RuntimeError).connected(slots, memory) as client:
        client.wait_for_workers(workers)
        yield client


@contextlib.contextmanager
def needless_tracebacks_silenced() -> Iterator[None]:
    """Tornado logs one for each start that fails, and for each stranger that it refuses.

    The scheduler logs one if it has news for a client that has just left, as after Ctrl-C.
    """
    from distributed.utils import silence_logging_cmgr

    def is_of_interest(record: logging.LogRecord) -> bool:
        return not str(record.msg).startswith("Closed comm")

    scheduler = logging.getLogger("distributed.scheduler")
    scheduler.addFilter(is_of_interest)
    try:
        with silence_logging_cmgr(logging.CRITICAL, "tornado"):
            yield
    finally:
        scheduler.removeFilter(is_of_interest)


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process runs its parent's script again, unless it cannot tell which that is.

    So a script can call `tgpe.run` without an `if __name__ == "__main__"` guard.
    """
    main: dict[str, Any] = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(saved))
    try:
        yield
    finally:
        main.update(saved)
