"""A process that cancels the driver's jobs if the driver is killed.

Running workers end with their scheduler, but a pending job would keep its place in the queue.
This file also runs as that process, with the standard library alone.
"""

import contextlib
import json
import subprocess
import sys


class Guardian:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of Ctrl-C and of a closing terminal
        )

    def entrust(self, commands: list[list[str]]) -> None:
        """These replace the commands given before."""
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(commands).encode() + b"\n")
            self._process.stdin.flush()

    def close(self) -> None:
        """Run the commands now."""
        self._process.communicate()


def _guard() -> None:
    commands = []
    for line in sys.stdin:  # it ends when the driver does
        if line.endswith("\n"):
            commands = json.loads(line)
    for command in commands:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(command, timeout=60)


if __name__ == "__main__":
    _guard()
