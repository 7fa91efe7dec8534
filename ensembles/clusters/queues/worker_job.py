"""What a worker's job runs: Dask's worker command, stopped in time for its runs to save.

The job of a detached study outlives its driver, and joins the next one.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from tgpe.ensembles.clusters.queues.signals import ignore_warnings, listen_for_the_end
from tgpe.ensembles.clusters.queues.walltime import time_to_save

ADDRESS = "SCHEDULER"  # stands for the text of the address file
_SECONDS_WITHOUT_DRIVER = 300  # then the allocation is given back
_SECONDS_BETWEEN_LOOKS = 0.5


def _work(arguments: list[str], must_stop: Callable[[], bool]) -> int:
    command = [sys.executable, "-P", *arguments]  # -P keeps the working folder off the path
    with subprocess.Popen(command, preexec_fn=ignore_warnings) as workers:
        while workers.poll() is None:
            if must_stop():
                workers.terminate()
                workers.wait()
                return 0
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    return workers.returncode


def _address_in(file: Path) -> str | None:
    """Empty between two drivers, and None once the study is over."""
    try:
        return file.read_text()
    except FileNotFoundError:
        return None
    except OSError:  # a network disk, while the file is being replaced
        return ""


def _follow_drivers(arguments: list[str], file: Path, must_stop: Callable[[], bool]) -> int:
    last, alone_since = "", time.monotonic()
    while not must_stop() and time.monotonic() - alone_since < _SECONDS_WITHOUT_DRIVER:
        if (address := _address_in(file)) is None:
            print(f"There is no {file}: the study is over, or this node cannot see it.", flush=True)
            break
        if address in ("", last):
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            continue
        command = [address if word == ADDRESS else word for word in arguments]
        if status := _work(command, lambda: must_stop() or _address_in(file) != address):
            return status
        last, alone_since = address, time.monotonic()
    return 0


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--walltime", type=float)
    parser.add_argument("--address-file", type=Path)
    own = parser.parse_args(words[: words.index("-m")])
    arguments, deadline = words[words.index("-m") :], time_to_save(own.walltime)
    is_told = listen_for_the_end()

    def must_stop() -> bool:
        return is_told() or time.time() > deadline

    if own.address_file:
        return _follow_drivers(arguments, own.address_file, must_stop)
    return _work(arguments, must_stop)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
