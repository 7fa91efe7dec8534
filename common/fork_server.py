"""A process that imports what workers need while the driver plans, and then forks them.

So the imports are made once, however many workers there are. Only the `tgpe` command uses it: a
program's environment may change between its calls, and forked workers would not see that.
"""

import atexit
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from multiprocessing import resource_tracker

from tgpe.common.working_folder import own_folders_last, safe_for_new_processes

# As Dask sets them before it spawns a worker.
_VARIABLES = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_VARIABLES |= {"MALLOC_TRIM_THRESHOLD_": "65536", "PYTHONHASHSEED": "6640"}
_started = False


def start_fork_server(module: str) -> None:
    global _started
    # Other users could reach the server of Python 3.11.0, and macOS does not bear forking.
    if sys.platform != "linux" or sys.version_info < (3, 11, 1):
        return
    from multiprocessing import forkserver

    import psutil

    forkserver.set_forkserver_preload([module])
    # An OSError may be too long a TMPDIR.
    with (
        own_folders_last(),
        safe_for_new_processes(),
        interrupts_blocked(),
        contextlib.suppress(OSError),
    ):
        own = dict(os.environ)
        try:
            os.environ.update(_VARIABLES)
            before = set(psutil.Process().children())
            forkserver.ensure_running()
        finally:
            os.environ.clear()
            os.environ.update(own)
        for server in set(psutil.Process().children()) - before:
            atexit.register(_end, server.pid)
        _started = True


def has_fork_server() -> bool:
    return _started


def run_aside(job: Callable[[], None]) -> None:
    """In a process of the server's, if there is one. Nobody waits for it, not even at the end."""

    def start() -> None:  # it returns only once the server has made its imports
        with contextlib.suppress(OSError, EOFError):
            process.start()
            atexit.register(process.kill)

    if _started:
        process = multiprocessing.get_context("forkserver").Process(target=job, daemon=True)
        threading.Thread(target=start, daemon=True).start()


def _end(pid: int) -> None:
    """Or it would finish its imports first, and hold the command's output open."""
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGKILL)


@contextlib.contextmanager
def interrupts_blocked() -> Iterator[None]:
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
