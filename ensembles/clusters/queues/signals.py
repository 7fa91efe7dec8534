"""How queues tell a job that it is about to be killed."""

import signal
from collections.abc import Callable

# SGE warns with the USR signals, and LSF with USR2 and INT. They reach all of a job's processes.
WARNINGS = (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


def listen_for_the_end() -> Callable[[], bool]:
    """Returns a function that says whether one of them has come."""
    heard: list[int] = []
    for number in (signal.SIGTERM, *WARNINGS):
        signal.signal(number, lambda number, _: heard.append(number))
    return lambda: bool(heard)


def ignore_warnings() -> None:
    for number in WARNINGS:
        signal.signal(number, signal.SIG_IGN)
