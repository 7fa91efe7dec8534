"""How a run is watched from outside."""

import math
import threading

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints


class Stopped(BaseException):
    """The run was told to stop, and has saved its progress."""


class Supervision:
    """This one never stops a run, and saves nothing."""

    checkpoints: Checkpoints | None = None
    checkpoint_interval = math.inf
    threads = 1  # it may change with each heartbeat
    ending = threading.Event()  # set when the process is about to be killed

    def resumed(self, evaluations: int) -> None:
        """Told how far earlier attempts have come."""

    def heartbeat(self, evaluations: int) -> bool:
        """Told of the progress about once a second. Returns whether the run is still wanted."""
        return True
