"""The one folder of compiled code, which any processes, machines and releases may share.

An entry is named after all that its code depends on, so it never changes and never goes stale.
It is written whole and has a checksum. A folder that cannot be read or written costs only time.
"""

import contextlib
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import platformdirs

from tgpe.common.files import replacing

_PATIENCE = 120.0  # seconds to wait for another process, which may have been suspended


class CacheEntry:
    """`key` has all that the code depends on. `label` is for those who look into the folder."""

    def __init__(self, label: str, key: str) -> None:
        folder = os.environ.get("TGPE_CACHE_DIR") or platformdirs.user_cache_dir("tgpe")
        self._digest = hashlib.sha256(key.encode())
        self.path = Path(folder, f"{label}-{self._digest.hexdigest()[:32]}.bin")

    def read(self) -> bytes | None:
        """None if it is missing, or damaged: such code would crash the process."""
        with contextlib.suppress(OSError):
            stored = self.path.read_bytes()
            checksum, code = stored[:32], stored[32:]
            if checksum == self._checksum(code):
                return code
        return None

    def write(self, code: bytes) -> None:
        with contextlib.suppress(OSError), replacing(self.path) as draft:
            draft.write_bytes(self._checksum(code) + code)

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._digest.digest() + code).digest()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold this from `read` to `write`, and processes that start together compile only once.

        Nothing else rests on it: where there are no locks, each compiles and writes the same code.
        """
        lock = self.path.with_suffix(".lock")
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                if not self.path.exists():
                    lock.parent.mkdir(parents=True, exist_ok=True)
                    file = stack.enter_context(lock.open("ab"))
                    stack.callback(_remove, lock)
                    self._wait_for(file)
            yield

    def _wait_for(self, lock: BinaryIO) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline and not self.path.exists():
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            time.sleep(0.02)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
