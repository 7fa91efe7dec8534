"""Dask worker processes on this machine, and the settings that all our clusters share."""

import contextlib
import logging
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client

# Dask's watch over itself takes a few percent of a core from the runs.
_QUIET_SETTINGS = {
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


def quiet_settings() -> dict[str, object]:
    return unless_configured(_QUIET_SETTINGS)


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


@contextlib.contextmanager
def local_client(workers: int, slots: int = 1, memory: float | None = None) -> Iterator["Client"]:
    import dask
    from distributed import Client, LocalCluster

    with _main_module_hidden(), dask.config.set(quiet_settings()), contextlib.ExitStack() as stack:
        with _interrupts_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=slots,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=memory,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextlib.contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers inherit the block, so that Ctrl-C reaches only the driver, which shuts them down."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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
